"""The one member for a noisy objective."""

import numpy as np
from torch import Tensor

from torchgomea.hybrid.point.board import PointBoard
from torchgomea.hybrid.point.strategy import (
    GLOBAL_REACH,
    UNKNOWN_REACH,
    SteadyCMAES,
    doubled,
    first_size,
    middle,
)
from torchgomea.search.requests import Answer, Points, Steps
from torchgomea.search.scores import Scores

_LEAST_TREND = 2  # in standard deviations of a rank correlation: less may be chance
_WIDENING = 3  # noise shrinks the deviations by chance, and wider samples differ by more

_GENERATIONS = 200  # a population grows towards `batch_size` once the run has cost so many of it


class NoisyCMAES(SteadyCMAES):
    """Its best is its mean, an average of many samples, whose value `Assessed` finds.

    When the values stop falling, the population doubles.
    """

    saved = ("model", "answered", "medians")

    def __init__(self, board: PointBoard) -> None:
        super().__init__(board)
        self.medians: list[float] = []  # of the losses, since the trend was last judged

    @classmethod
    def applies(cls, board: PointBoard) -> bool:
        return board.task.problem.noisy

    @property
    def least_turn_cost(self) -> float:
        return first_size(self.task)

    def step(self) -> Steps[None]:
        if not self.model.size:
            yield from self._start()
        x = self.model.sample()
        self.learn(x, (yield Points(x)))

    def notice(self, x: Tensor, outputs: Answer) -> None:
        """The best draws are only the luckiest."""

    def propose(self, count: int) -> Tensor:
        if not self.model.size:
            x0 = self.task.x0
            x, reach = (middle(self.task), GLOBAL_REACH) if x0 is None else (x0[:1], UNKNOWN_REACH)
            self.model.start(x, reach, first_size(self.task))
        return self.model.sample(count)

    def update(self, x: Tensor, outputs: Answer) -> None:
        task, model = self.task, self.model
        losses, order = task.score(outputs).fitness[:, 0].sort(stable=True)
        model.update(x, order)
        self.medians.append(float(losses[len(losses) // 2]))
        if model.is_spent:
            model.start(task.start_points(1), GLOBAL_REACH, doubled(task, model.size))
            self.medians = []
            self.forget()
        elif len(self.medians) >= 15 + 20 * task.dim // model.size:
            if not _falls(self.medians):
                model.size = doubled(task, model.size)
                model.widen(_WIDENING)
            self.medians = []
        grown = min(2 * model.size, task.full_batch)
        if model.size < grown <= self.board.scheduler.evaluations / _GENERATIONS:
            model.size = grown

    def best_scores(self) -> Scores | None:
        """The mean has no value of its own."""
        return Scores(self.task.lower.new_zeros(1, 1)) if self.model.size else None

    def best_x(self) -> Tensor:
        return self.model.centre

    def choices(self) -> str:
        return "for noise"

    def metrics(self) -> dict[str, float]:
        return {"population_size": self.model.size}

    def _start(self) -> Steps[None]:
        task = self.task
        x, reach = middle(task), GLOBAL_REACH
        if len(earlier := self.board.descended.best):
            x, reach = earlier.x, UNKNOWN_REACH
        elif task.x0 is not None:
            order = (yield from task.evaluate(task.x0)).fitness[:, 0].argsort(stable=True)
            best = task.x0[order[: min(first_size(task), -(-len(order) // 2))]]
            x = best.mean(0, keepdim=True)
            spread = float(((best - x) / task.widths()).square().mean().sqrt())
            reach = min(max(spread, UNKNOWN_REACH), GLOBAL_REACH)
        self.model.start(task.clip(x), reach, first_size(task))


def _falls(values: list[float]) -> bool:
    """By Spearman's correlation with time. Ties count as rising."""
    ranks = np.argsort(values, kind="stable").argsort()
    correlation = np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]
    return correlation * (len(ranks) - 1) ** 0.5 < -_LEAST_TREND
