"""RV-GOMEA as a member."""

from math import inf
from typing import Any

import torch
from torch import Tensor

from torchgomea.algorithms.rv_gomea import RVGOMEA
from torchgomea.hybrid.learning import learning_gomea
from torchgomea.hybrid.point.board import PointBoard, PointMember
from torchgomea.search.algorithm import Search
from torchgomea.search.requests import Steps
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions

_SET_UP = 30  # measured: colouring a gray box takes about as long as so many evaluations
_KEEPING_UP = 1.0  # its weight besides, at most
_MISLED = 0.05  # the trust in slopes when half of the trials are refused


class Evolution(PointMember):
    """It is shown nothing of the others, whose ends lie far ahead and would collapse it."""

    name = "evolution"
    saved = ("search", "last_loss")

    def __init__(self, board: PointBoard) -> None:
        super().__init__(board)
        self._own_task = board.task.starting_from(None)
        self.search: Search | None = None  # until its first turn, as setting it up is costly
        self.last_loss: float | None = inf  # None within a generation; it spares a read-back

    @property
    def least_turn_cost(self) -> float:
        return self.effort.generation(10) + _SET_UP * (self.task.structure is not None)

    @property
    def starts_from_best(self) -> bool:  # type: ignore[override]
        """On a gray box, its quick gains far behind the best say nothing of what it will find."""
        return self.task.structure is not None

    def weight(self, prior: float) -> float | None:
        """On a gray box it gets more while it has kept up with the run, or slopes have misled."""
        board = self.board
        if self.task.structure is None:
            return prior
        work = board.scheduler[self.name].work
        pace = min(board.work_to_reach(self.loss) / work, 1) if work else 0
        return prior + _KEEPING_UP * max(pace**2, board.trust < _MISLED)

    @property
    def loss(self) -> float:
        if self.last_loss is not None:
            return self.last_loss
        return inf if (scores := self.best_scores()) is None else float(scores.fitness)

    def best_scores(self) -> Scores | None:
        return None if self.search is None else self.search.best_scores()

    def best_x(self) -> Tensor:
        return self._started().best_x()

    def step(self) -> Steps[None]:
        board, search, self.last_loss = self.board, self._started(), None
        if self.task.x0 is not None:  # the user's best, as far as descents have taken it
            self._own_task.x0 = board.descended.best.x
        if board.interactions and board.source.is_noisy and board.source.scales:
            board.interactions.allow_for(float(board.source.scales.relative.max()))
        yield from search.generation()
        self.last_loss = self.loss

    def adopt(self, populations: list[Solutions]) -> None:
        if populations:
            self._started().adopt(populations)
            self.last_loss = None

    def choices(self) -> str:
        return self.search.choices() if self.search else ""

    def metrics(self) -> dict[str, float]:
        return self.search.metrics() if self.search else {}

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        if state["search"] is not None:
            self._started()
        super().load(state, device)

    def _started(self) -> Search:
        if self.search is None and self.task.structure is None:
            self.search = search = learning_gomea(self._own_task, self.board.best_x)
            self.board.interactions = search.interactions
        self.search = self.search or RVGOMEA().start(self._own_task)
        return self.search
