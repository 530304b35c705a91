"""Two searches for one objective that share the evaluations, when either might be the right one."""

from torch import Tensor

from torchgomea.algorithms.allocation import metered
from torchgomea.algorithms.single_objective import SingleObjectiveSearch
from torchgomea.search.algorithm import Search
from torchgomea.search.requests import Request, Steps
from torchgomea.search.scores import Scores

_OPENING_SHARE = 3  # Ours: a separable problem is solved before the second search has cost much


class Portfolio(Search):
    """The two spend alike, except that the first gets three parts of four during its `opening`."""

    saved = ("searches", "spent")

    def __init__(
        self, first: SingleObjectiveSearch, second: SingleObjectiveSearch, opening: int
    ) -> None:
        self.searches, self._opening = [first, second], opening
        self.spent = [0.0, 0.0]  # evaluations

    def generation(self) -> Steps[None]:
        waived = min(self.spent[0], self._opening) * (1 - 1 / _OPENING_SHARE)
        turn = int(self.spent[0] - waived > self.spent[1])

        def charge(request: Request) -> None:
            self.spent[turn] += len(request) * request.cost

        return metered(self.searches[turn].generation(), charge)

    def best_scores(self) -> Scores | None:
        return self._leader().best_scores()

    def best_x(self) -> Tensor:
        return self._leader().best_x()

    def metrics(self) -> dict[str, float]:
        return self._leader().metrics()

    def _leader(self) -> SingleObjectiveSearch:
        first, second = (search.best_scores() for search in self.searches)
        behind = first is not None and second is not None and second.fitness < first.fitness
        return self.searches[bool(behind)]
