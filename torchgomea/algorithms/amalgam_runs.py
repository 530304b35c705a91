"""The generation of single-objective AMaLGaM, for one run per objective as a batch."""

import numpy as np
import torch
from torch import Tensor

from torchgomea.host import to_device, to_host
from torchgomea.mixing.gom import MEAN_SHIFT_LENGTH, SELECTED_SHARE
from torchgomea.problem.solutions import Solutions
from torchgomea.problem.task import Task
from torchgomea.sampling.mixture import Mixture
from torchgomea.state import Stateful


class AmalgamRuns(Stateful):
    """Run i minimises objective i on the i-th `size` rows, the first of which keeps its best."""

    saved = ("mixture", "stretches")

    def __init__(self, task: Task, model: str, size: int) -> None:
        self._task, self._size, self._runs = task, size, np.arange(task.objectives)
        self._selected = max(2, int(SELECTED_SHARE * size))
        self.mixture = Mixture(task, model, task.objectives)
        self.stretches = [0] * task.objectives  # generations without improvement
        self._labels = self._runs.repeat(size - 1)
        places = np.tile(np.arange(size - 1), task.objectives)
        self._shifts = MEAN_SHIFT_LENGTH * (places < self._selected // 2)
        self._varied = to_device(self._labels * size + places + 1, task.device)

    def propose(self, solutions: Solutions) -> Tensor:
        """Keep each run's best, and sample `[runs * (size - 1), dim]` points for the other rows."""
        order = self._own_fitness(solutions).argsort(stable=True)[:, : self._selected]
        order += torch.arange(0, len(solutions), self._size, device=order.device).unsqueeze(1)
        best = solutions[order[:, 0]]
        self.mixture.fit(solutions.x[order], best.x)
        solutions[:: self._size] = best
        return self.mixture.sample(self._labels, self._shifts)

    def learn(self, solutions: Solutions, offspring: Solutions) -> None:
        """Adapt to the evaluated proposals, and put them in the population."""
        improved = self._own_fitness(offspring) < self._own_fitness(solutions)[:, :1]
        succeeded = to_host(improved.any(1))
        at_rest = to_host(self.mixture.multipliers)[:, 0] <= 1
        stretches = np.where(succeeded, 0, self.stretches + at_rest)
        self.stretches = stretches.tolist()

        runs = to_device(self._runs[succeeded], self._task.device)
        weights = improved[runs].to(offspring.x).unsqueeze(1)
        x = offspring.x.unflatten(0, improved.shape)[runs]
        averages = (weights @ x)[:, 0] / weights.sum(-1)
        self.mixture.adapt(averages, self._runs[succeeded], stretches >= 25 + self._task.dim)
        replace_with_valid(solutions, self._varied, offspring)

    def _own_fitness(self, solutions: Solutions) -> Tensor:
        """`[runs, n]`, each run's rows in that run's objective."""
        return solutions.scores.fitness.unflatten(0, (len(self._runs), -1)).diagonal(0, 0, 2).T


def replace_with_valid(solutions: Solutions, rows: Tensor, offspring: Solutions) -> None:
    """Overwrite `rows`. Where the function gave no value, the old solution stays."""
    valid = offspring.scores.valid
    if not valid.all():
        rows, offspring = rows[valid], offspring[valid]
    solutions[rows] = offspring
