"""The points that a run returns: choosing them, and confirming those of a gray box."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.pareto.dominance import nondominated
from torchgomea.search.requests import Answer, Points
from torchgomea.search.scores import Scores
from torchgomea.search.task import Task

# Ours, to bound memory: the most variables that one call of the closing evaluation reads.
_CHUNK_NUMBERS = 1 << 20


@dataclass
class Incumbents:
    x: Tensor  # [k, dim]
    scores: Scores  # [k]

    def valid(self) -> "Incumbents | None":
        """Without invalid points; None if no point is left."""
        valid = self.scores.valid
        count = int(valid.sum())
        return None if not count else self if count == len(valid) else self._take(valid)

    def nondominated(self) -> "Incumbents":
        fitness = to_host(self.scores.fitness)
        if fitness.shape[1] == 1:
            keep = np.arange(len(fitness)) == fitness.argmin()
        else:
            keep = nondominated(fitness)
        return self if keep.all() else self._take(to_device(keep, self.x.device))

    def merged(self, other: "Incumbents | None") -> "Incumbents":
        if other is None:
            return self
        both = Incumbents(torch.cat([self.x, other.x]), Scores.cat([self.scores, other.scores]))
        return both.nondominated()

    def confirmed(
        self, task: Task, batches: list[tuple[Points, Answer]] | None = None
    ) -> "Incumbents | None":
        """With scores from full evaluations, and without the points that these show to be worse.

        The evaluations are added to `batches`.
        """
        parts = []
        for request in map(Points, self.x.split(max(1, _CHUNK_NUMBERS // task.dim))):
            answer = request.evaluate(task.problem)
            parts.append(task.score(answer))
            if batches is not None:
                batches.append((request, answer))
        scores = Scores.cat(parts)
        valid = Incumbents(self.x, scores).valid()
        return valid and valid.nondominated()

    def _take(self, rows: Tensor) -> "Incumbents":
        return Incumbents(self.x[rows], self.scores[rows])


def feasible_values(scores: Scores | None, objectives: int) -> Array:
    """A `[k, m]` float64 copy of the feasible points' minimised objectives."""
    if scores is None:
        return np.empty((0, objectives))
    f = to_host(scores.f)
    feasible = f[:, 0] < np.inf if scores.violation is None else to_host(scores.violation) <= 0
    return f[feasible].astype(np.float64, copy=False)


def least_violation(scores: Scores | None) -> float:
    if scores is None or scores.violation is None or not len(scores):
        return np.inf
    return float(scores.violation.min())
