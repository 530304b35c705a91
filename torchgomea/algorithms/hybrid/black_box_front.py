"""The hybrid for several objectives, on a black box."""

import numpy as np
from torch import Tensor

from torchgomea.algorithms.allocation import with_outlooks
from torchgomea.algorithms.hybrid.breeding import children
from torchgomea.algorithms.hybrid.device_rays import placed
from torchgomea.algorithms.hybrid.effort import Effort
from torchgomea.algorithms.hybrid.front_search import FrontSearch
from torchgomea.algorithms.hybrid.scans import BATCH_NUMBERS
from torchgomea.algorithms.mo_rv_gomea import MORVGOMEA
from torchgomea.algorithms.multi_objective import MultiObjectiveSearch
from torchgomea.linkage.models import Full
from torchgomea.pareto.archive import Archive
from torchgomea.search.requests import Answer, Steps
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

# Ours: a population trails the archive for long before it gains, so it has a weight beforehand.
_FOR_POPULATIONS, _FOR_OUTLOOKS = 0.7, 0.5
# Ours: breeding pays first. Its weight has halved after so many evaluations a variable.
_FOR_BREEDING, _BREEDING_FADES = 0.5, 50
# Ours: every cluster has a matrix of its own to learn. So the strategy has this part of that weight
# up to so many variables times objectives, less beyond, and none above so many variables.
_STRATEGY_PART, _EASILY_LEARNED, _MOST_STRATEGY_VARIABLES = 0.85, 25, 100
# Ours: the part of a gain that lasts. The populations would soon have made the rest anyway.
_LASTING = {"descent": 0.1, "filling": 0.02}
_BATCH_SHARE, _MOST_ROWS = 0.03, 300  # Ours: of the run so far, so that batches start small


class BlackBoxFront(FrontSearch):
    """Evolution learns its linkage, and two more members explore: the strategy, and breeding.

    The strategy is MO-RV-GOMEA with a full covariance matrix for each cluster. It has an archive of
    its own, since the others' greed would draw it to the first local front.
    """

    saved = (*FrontSearch.saved, "strategy")

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.strategy: MultiObjectiveSearch | None = None
        if "strategy" in self.allocator.names:
            cold, archive = task.starting_from(None), Archive(task.objectives, budget=task.budget)
            # Few clusters at first: one for each end of the front, and one for the rest.
            gomea = MORVGOMEA(sampler="cma", clusters=task.objectives + 1)
            self.strategy = MultiObjectiveSearch(gomea._multistart(cold, Full(), archive), archive)

    @staticmethod
    def _lumps(task: Task, effort: Effort) -> dict[str, float]:
        lumps = FrontSearch._lumps(task, effort) | {"breeding": effort.call}
        # In noise, an archive of lucky draws would teach the strategy nothing.
        if 1 < task.dim <= _MOST_STRATEGY_VARIABLES and not task.problem.noisy:
            lumps["strategy"] = effort.descent
        return lumps

    def _begin(self, x: Tensor) -> Steps[Answer]:
        outputs = yield from super()._begin(x)
        if self.strategy is not None:
            self.strategy.archive.offer(Solutions(x, self.task.score(outputs)))
        return outputs

    def _weights(self) -> dict[str, float]:
        if self.slopes.source == "autograd" or not len(self._archive):
            weights = super()._weights()
            del weights["breeding"]
            return weights
        task, allocator = self.task, self.allocator
        part = _STRATEGY_PART * min(1, _EASILY_LEARNED / (task.dim * task.objectives))
        strategy = _FOR_POPULATIONS * part * (self.strategy is not None)
        bets = {"strategy": strategy, "evolution": _FOR_POPULATIONS - strategy}
        bets["breeding"] = _FOR_BREEDING / (
            1 + allocator.evaluations / (_BREEDING_FADES * task.dim)
        )
        outlooks = {
            name: allocator.outlook(name) * _LASTING.get(name, 1) for name in allocator.names
        }
        return with_outlooks(bets, outlooks, _FOR_OUTLOOKS)

    def _advance(self, member: str) -> Steps[None]:
        own = {"strategy": self._adapt, "breeding": self._breed}
        return own[member]() if member in own else super()._advance(member)

    def _adapt(self) -> Steps[None]:
        assert self.strategy is not None
        yield from self.strategy.generation()
        own = self.strategy.archive
        if len(new := np.flatnonzero(self._archive.admits(own.fitness))):
            self._archive.offer(own[new])

    def _breed(self) -> Steps[None]:
        """Parents are the best on random rays, and their mates are any of the archive."""
        archive, front, random = self._archive, self._archive.front, self.task.host_random()
        rows = self._batch_rows()
        rays = placed(self.frame.rays(front, rows, random), self.task)
        parents = archive.points(rays.nearest(front)[0])
        mates = archive.points(random.integers(len(front), size=2 * rows)).chunk(2)
        archive.offer((yield from self._mixer.evaluate(children(self.task, parents, *mates))))

    def _batch_rows(self) -> int:
        rows = int(_BATCH_SHARE * self.allocator.evaluations + self.effort.call / 4)
        return max(super()._batch_rows(), min(rows, _MOST_ROWS, BATCH_NUMBERS // self.task.dim))
