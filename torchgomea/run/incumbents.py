"""The points that a run returns: choosing them, and confirming those of a gray box."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.pareto.dominance import covered, nondominated
from torchgomea.pareto.thinning import thinned
from torchgomea.search.scores import Scores
from torchgomea.search.task import Task

# To bound memory: the most variables that one call of the closing evaluation reads.
_CHUNK_NUMBERS = 1 << 20
_TRIES = 4  # of a closing evaluation, which may fail by chance
# With more, few points dominate others, and finding them all takes as long as the search.
MOST_SORTED_OBJECTIVES = 3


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

    def merged(self, other: "Incumbents | None", most: int) -> "Incumbents":
        """The best of both. If they are over `most`, the other's only replace ours, or are ends."""
        if other is None:
            return self
        scores, most = Scores.cat([self.scores, other.scores]), max(most, len(self.x))
        rows = _merged_rows(to_host(scores.fitness), len(self.x), most)
        if np.array_equal(rows, np.arange(len(self.x))):
            return self
        index, ours = to_device(rows, self.x.device), int((rows < len(self.x)).sum())
        x = torch.cat([self.x[index[:ours]], other.x[index[ours:] - len(self.x)]])
        return Incumbents(x, scores[index])

    def some(self, most: int) -> "Incumbents":
        """At most so many of the non-dominated, evenly spread."""
        best = self.nondominated()
        return best._take(to_device(thinned(to_host(best.scores.f), most), self.x.device))

    def confirmed(self, task: Task, batches: list[list[Tensor]]) -> "Incumbents | None":
        """With scores from full evaluations, and without the points that these show to be worse.

        The evaluations are added to `batches`. A point that fails is tried again.
        """
        parts = []
        for x in self.x.split(max(1, _CHUNK_NUMBERS // task.dim)):
            scores, failed = None, torch.arange(len(x), device=x.device)
            for _ in range(_TRIES):
                points = x if scores is None else x[failed]
                answer = [output.detach() for output in task.problem._confirm(points)]
                batches.append([points, answer[0], *map(task.problem._in_given_order, answer[1:])])
                if scores is None:
                    scores = task.score(answer).clone()
                else:
                    scores[failed] = task.score(answer)
                if not len(failed := (~scores.valid).nonzero()[:, 0]):
                    break
            assert scores is not None
            parts.append(scores)
        valid = Incumbents(self.x, Scores.cat(parts)).valid()
        return valid and valid.nondominated()

    def _take(self, rows: Tensor) -> "Incumbents":
        return Incumbents(self.x[rows], self.scores[rows])


def _merged_rows(fitness: Array, ours: int, most: int) -> Array:
    """Rising rows of `[k, m]`, of which the first are `ours`. Of equals, the first is taken."""
    rows = np.arange(len(fitness))
    if fitness.shape[1] == 1:
        return fitness.argmin(0)
    if fitness.shape[1] <= MOST_SORTED_OBJECTIVES or len(rows) <= 2 * most:
        rows = rows[nondominated(fitness)]
        if len(rows) <= most:
            return rows
    # The least in lexical order, from each objective on, is an end that nothing dominates.
    ties = [rows[column == column.min()] for column in fitness[rows].T]
    ends = [tie[np.lexsort(fitness[tie].T)[0]] for tie in ties]
    rows = rows[covered(-fitness[rows], -fitness[:ours])]
    rows = rows[nondominated(fitness[rows])]
    beaten = np.setdiff1d(np.arange(ours), rows)
    heirs = [rows[(fitness[rows] <= fitness[row]).all(1).argmax()] for row in beaten]
    wanted = dict.fromkeys([*rows[rows < ours], *heirs, *ends])
    chosen = np.sort(list(wanted)[:most])
    return chosen[nondominated(fitness[chosen])]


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
