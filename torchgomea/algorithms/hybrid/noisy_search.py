"""The hybrid for one noisy objective."""

import numpy as np
from torch import Tensor

from torchgomea.algorithms.hybrid.strategy import (
    GLOBAL_REACH,
    UNKNOWN_REACH,
    doubled,
    first_size,
    middle,
)
from torchgomea.sampling.cma_es import CMAES
from torchgomea.search.algorithm import Search
from torchgomea.search.requests import Steps
from torchgomea.search.scores import Scores
from torchgomea.search.task import Task

_LEAST_TREND = 2  # Ours, in standard deviations of a rank correlation: less may be chance
_WIDENING = 3  # Ours: noise shrinks the deviations by chance, and wider samples differ by more


class NoisySearch(Search):
    """The strategy alone: differences are mostly noise, and elitists are mostly luck.

    Its best is its mean, an average of many samples. When the values stop falling, the population
    doubles. It runs within `Assessed`, which finds the value of that point.
    """

    saved = ("model", "medians")

    def __init__(self, task: Task) -> None:
        self._task, self.model = task, CMAES(task)
        self.medians: list[float] = []  # of the losses, since the trend was last judged

    def generation(self) -> Steps[None]:
        task, model = self._task, self.model
        if not model.size:
            yield from self._start()
        scores = yield from task.evaluate(model.sample())
        losses, order = scores.fitness[:, 0].sort(stable=True)
        model.update(order)
        self.medians.append(float(losses[len(losses) // 2]))
        if model.is_spent:
            model.start(task.start_points(1), GLOBAL_REACH, doubled(task, model.size))
            self.medians = []
        elif len(self.medians) >= 15 + 20 * task.dim // model.size:
            if not _falls(self.medians):
                model.size = doubled(task, model.size)
                model.widen(_WIDENING)
            self.medians = []

    def best_scores(self) -> Scores | None:
        """The mean has no value of its own."""
        return Scores(self._task.lower.new_zeros(1, 1)) if self.model.size else None

    def best_x(self) -> Tensor:
        return self.model.centre

    def choices(self) -> str:
        return "strategy 100%, for noise"

    def metrics(self) -> dict[str, float]:
        return {"population_size": self.model.size}

    def _start(self) -> Steps[None]:
        task = self._task
        x, reach = middle(task), GLOBAL_REACH
        if task.x0 is not None:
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
