"""The papers' methods for several objectives, as members."""

import numpy as np

from torchgomea.algorithms.gomea import default_linkage
from torchgomea.algorithms.mamalgam import MAMaLGaM
from torchgomea.algorithms.mo_rv_gomea import MORVGOMEA
from torchgomea.algorithms.multi_objective import MultiObjectiveSearch
from torchgomea.hybrid.front.board import FrontBoard
from torchgomea.hybrid.learning import learning_gomea
from torchgomea.hybrid.member import Member
from torchgomea.linkage.models import Full
from torchgomea.pareto.archive import Archive
from torchgomea.search.algorithm import Search
from torchgomea.search.requests import Steps
from torchgomea.search.solutions import Solutions

_MOST_STRATEGY_VARIABLES = 100  # with more, its matrices are never learned
# Where a `total` makes a full evaluation this cheap, changing a few variables saves nothing, so a
# mixture samples them all. Its populations would fill the memory beyond this many.
_CHEAP_IN_FULL, _MOST_MIXTURE_VARIABLES = 0.1, 10_000
_MIXTURE_STARTS = 10  # it has an archive of its own, and so needs some of the user's points


class _Populations(Member[FrontBoard]):
    saved = ("search",)
    search: Search

    def step(self) -> Steps[None]:
        return self.search.generation()

    def adopt(self, populations: list[Solutions]) -> None:
        self.search.adopt(populations)


class FrontEvolution(_Populations):
    """MO-RV-GOMEA. It meets the user's points in the archive, as it meets everyone's."""

    name = "evolution"

    def __init__(self, board: FrontBoard) -> None:
        super().__init__(board)
        task, linkage = board.task.starting_from(None), default_linkage(board.task)
        if task.structure is None and not task.problem.noisy:  # in noise, all seem to interact
            self.search = learning_gomea(task, archive=board.archive)
        else:
            starts = MORVGOMEA(linkage)._multistart(task, linkage, board.archive)
            self.search = MultiObjectiveSearch(starts, board.archive)

    @property
    def least_turn_cost(self) -> float:
        return self.effort.generation(50)

    def choices(self) -> str:
        return self.search.choices()

    def metrics(self) -> dict[str, float]:
        return self.search.metrics()


class _Apart(_Populations):
    """With an archive of its own, whose better points it hands on."""

    search: MultiObjectiveSearch

    @property
    def least_turn_cost(self) -> float:
        return self.effort.descent

    def step(self) -> Steps[None]:
        yield from self.search.generation()
        own, shared = self.search.archive, self.board.archive
        if len(new := np.flatnonzero(shared.admits(own.fitness))):
            if self.task.structure is None:
                shared.offer(own[new])
            yield from self.board.confirm(own.points(new))


class FrontStrategy(_Apart):
    """A full covariance matrix for each cluster. Greedy members would draw it to a local front."""

    name = "strategy"

    def __init__(self, board: FrontBoard) -> None:
        super().__init__(board)
        task = board.task.starting_from(None)
        board.side_archives.append(archive := Archive(task.objectives, budget=task.budget))
        # Few clusters at first: one for each end of the front, and one for the rest.
        gomea = MORVGOMEA(sampler="cma", clusters=task.objectives + 1)
        self.search = MultiObjectiveSearch(gomea._multistart(task, Full(), archive), archive)

    @classmethod
    def applies(cls, board: FrontBoard) -> bool:
        """In noise, an archive of lucky draws would teach it nothing."""
        task = board.task
        fits = 1 < task.dim <= _MOST_STRATEGY_VARIABLES
        return fits and task.structure is None and not task.problem.noisy


class FrontMixture(_Apart):
    """Univariate MAMaLGaM, whose solutions have no terms."""

    name = "mixture"

    def __init__(self, board: FrontBoard) -> None:
        super().__init__(board)
        x0 = self.task.x0
        few = None if x0 is None else x0[:: -(-len(x0) // _MIXTURE_STARTS)]
        self.search = MAMaLGaM("univariate").start(self.task.starting_from(few))

    @classmethod
    def applies(cls, board: FrontBoard) -> bool:
        return board.effort.in_full < _CHEAP_IN_FULL and board.task.dim <= _MOST_MIXTURE_VARIABLES
