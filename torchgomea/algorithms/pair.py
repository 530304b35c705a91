"""Two searches for one objective that share the evaluations, when either might be the right one."""

from torch import Tensor

from torchgomea.algorithms.scheduler import Scheduler
from torchgomea.algorithms.single_objective import SingleObjectiveSearch
from torchgomea.search.algorithm import Search
from torchgomea.search.requests import Steps
from torchgomea.search.scores import Scores

_OPENING_WEIGHT = 3  # a separable problem is solved before the second search has cost much


class Pair(Search):
    """The two spend alike, except that the first gets three parts of four during its `opening`."""

    saved = ("searches", "scheduler")

    def __init__(
        self, first: SingleObjectiveSearch, second: SingleObjectiveSearch, opening: int
    ) -> None:
        self.searches, self._opening = [first, second], opening
        self.scheduler = Scheduler({"first": 1, "second": 1})

    def generation(self) -> Steps[None]:
        scheduler, searches = (
            self.scheduler,
            dict(zip(self.scheduler.names, self.searches, strict=True)),
        )
        weights = {"first": _OPENING_WEIGHT if scheduler["first"].work < self._opening else 1}
        live = {name: weights.get(name, 1) for name in searches if not searches[name].converged}
        yield from scheduler.meter(
            searches[scheduler.member or scheduler.choose(live)].generation()
        )
        scheduler.settle(0)

    def best_scores(self) -> Scores | None:
        return self._leader().best_scores()

    def best_x(self) -> Tensor:
        return self._leader().best_x()

    @property
    def converged(self) -> bool:
        return all(search.converged for search in self.searches)

    def metrics(self) -> dict[str, float]:
        return self._leader().metrics()

    def _leader(self) -> SingleObjectiveSearch:
        first, second = (search.best_scores() for search in self.searches)
        behind = second is not None and (first is None or bool(second.fitness < first.fitness))
        return self.searches[behind]
