"""A GOMEA that learns its linkage from evaluations."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.algorithms.multi_objective import MultiObjectiveSearch
from torchgomea.algorithms.multistart import MultiStart
from torchgomea.algorithms.scheduler import metered
from torchgomea.algorithms.single_objective import SingleObjectiveSearch
from torchgomea.linkage.models import Groups, Linkage, Univariate
from torchgomea.linkage.probing import Interactions
from torchgomea.search.algorithm import Search
from torchgomea.search.requests import Request, Steps
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions

_GROWTH = 3  # of the evaluations between probes: some interactions show only near an optimum


class Relinking(Search):
    """Probes now and then. If the sets have changed, the populations start anew; the best stays.

    Args:
        search: Begun with univariate linkage.
        restart: Makes its populations for another linkage.
        best: Gives the `[k, dim]` points to probe around; by default the search's own best.
    """

    saved = ("interactions", "search", "spent", "due")

    def __init__(
        self,
        search: SingleObjectiveSearch | MultiObjectiveSearch,
        restart: Callable[[Linkage], MultiStart],
        interactions: Interactions,
        best: Callable[[], Tensor] | None = None,
    ) -> None:
        self.search, self.interactions = search, interactions
        self._restart, self._best, self._sets = restart, best, interactions.sets()
        self.spent = self.due = 0.0  # evaluations: so far, and at the next probe

    def generation(self) -> Steps[None]:
        def charge(request: Request) -> None:
            self.spent += len(request) * request.cost

        has_point = self._best is not None or self.search.best_scores() is not None
        is_due = has_point and self.spent >= self.due
        return metered(self._probe() if is_due else self.search.generation(), charge)

    def best_scores(self) -> Scores | None:
        return self.search.best_scores()

    def best_x(self) -> Tensor:
        return self.search.best_x()

    @property
    def converged(self) -> bool:
        return self.search.converged

    def choices(self) -> str:
        return self.interactions.summary() if self.interactions.probes else ""

    def metrics(self) -> dict[str, float]:
        return self.search.metrics()

    def adopt(self, populations: list[Solutions]) -> None:
        self.search.adopt(populations)

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        self.interactions.load(state["interactions"], device)
        self._relink()
        super().load(state, device)

    def _probe(self) -> Steps[None]:
        points = (self._best or self.search.best_x)()
        yield from self.interactions.probe(points[len(points) // 2][None].clone())
        self.due = _GROWTH * self.spent + 1
        self._relink()

    def _relink(self) -> None:
        if not np.array_equal(sets := self.interactions.sets(), self._sets):
            self._sets = sets
            linkage = Groups(sets) if self.interactions.has_blocks else Univariate()
            self.search.starts = self._restart(linkage)
