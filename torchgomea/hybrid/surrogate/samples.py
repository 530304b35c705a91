"""The points that a model may be fitted to, on the host."""

import numpy as np

from torchgomea.base.host import Array
from torchgomea.base.state import Stateful
from torchgomea.pareto.dominance import nondominated
from torchgomea.search.scores import INFEASIBLE
from torchgomea.search.task import Task

_LARGEST = 1e100  # of an output, so that its square exists


class Samples(Stateful):
    saved = ("x", "y", "fitness")

    def __init__(self, task: Task) -> None:
        self.x = np.empty((0, task.dim))
        self.y = np.empty((0, task.objectives + task.problem.constraints))  # minimised, or NaN
        self.fitness = np.empty((0, task.objectives))

    def __len__(self) -> int:
        return len(self.x)

    @property
    def valid(self) -> Array:
        return np.flatnonzero(self.fitness[:, 0] < np.inf)

    @property
    def is_feasible(self) -> bool:
        return bool(self.fitness.min(initial=np.inf) < INFEASIBLE)

    def best(self) -> Array:
        """The rows of the front, or of the best point, or none."""
        rows = self.valid
        if self.fitness.shape[1] > 1 and self.is_feasible:
            return rows[nondominated(self.fitness[rows])]
        return self.fitness.argmin(0)[:1] if len(rows) else rows

    def append(self, x: Array, y: Array, fitness: Array) -> None:
        y = np.where(np.isfinite(y), y.clip(-_LARGEST, _LARGEST), np.nan)
        tables = zip((self.x, self.y, self.fitness), (x, y, fitness), strict=True)
        self.x, self.y, self.fitness = map(np.concatenate, tables)

    def keep(self, rows: Array) -> None:
        self.x, self.y, self.fitness = self.x[rows], self.y[rows], self.fitness[rows]

    def outputs(self, rows: Array) -> Array:
        """`[n, m + c]`, in which one that has failed is as bad as the worst."""
        y = self.y[rows]
        return np.where(np.isnan(y), np.nan_to_num(np.fmax.reduce(y)), y)
