"""A solution set as one solution of a problem with one objective: minus its UHV."""

import torch
from torch import Tensor

from torchgomea.algorithms.uhv.indicator import (
    full_uhv,
    interior_uhv,
    nondominated_within,
    uhv_and_weights,
)
from torchgomea.algorithms.uhv.sweep import MOST_BATCHED_POINTS
from torchgomea.base.host import Array, to_host
from torchgomea.base.state import Stateful
from torchgomea.search.requests import Steps
from torchgomea.search.scores import Scores
from torchgomea.search.task import Task

# Finite stand-ins for an invalid point, so that a solution set with fewer ranks higher. The
# violations of the largest set still have a finite sum.
INVALID, _INVALID_VIOLATION = 1e100, 1e305
# A chosen reference lies this far behind the front, in its widths; `follow` says why.
_MARGIN, _LEAST_MARGIN, _MOST_MARGIN = 4.0, 2.0, 100.0


class UHVObjective(Stateful):
    """Scores solution sets from their points' values.

    Values are float64 `[N, points, columns]`: the minimised objectives, and after them the
    violation if the problem has constraints. A set's violation is the sum of its points'.

    Args:
        reference: In minimised signs. If None, it is chosen from the first valid points.
        paper: Whether uncrowded distances have the power m of eq. 2.1, and steps their own score.
    """

    saved = ("reference", "placed")

    def __init__(
        self, task: Task, points: int, reference: list[float] | None, *, paper: bool = False
    ) -> None:
        self.task, self.points, self.paper = task, points, paper
        self._power = task.objectives if paper else 2
        self.constrained = task.problem.constraints > 0
        self.given = self.placed = reference is not None
        self.reference = reference or [0.0] * task.objectives
        self.evaluated = 0  # points; only differences within a generation mean anything

    def evaluate(self, x: Tensor) -> Steps[Tensor]:
        """The values of `[N, k, dim]` points."""
        scores = yield from self.task.evaluate(x.flatten(0, 1))
        return self.values(scores, x.shape[0])

    def values(self, scores: Scores, count: int) -> Tensor:
        self.evaluated += scores.f.shape[0]
        # A point beyond the stand-ins is invalid as a whole: clamped, it would be reported falsely.
        beyond = (scores.f.double().abs() >= INVALID).any(1)
        values = scores.f.double().masked_fill(beyond.unsqueeze(1), INVALID)
        if not self.placed:
            self._place(values[values[:, 0] < INVALID])
        if scores.violation is not None:
            violation = scores.violation.double().clamp_max(_INVALID_VIOLATION)
            violation.masked_fill_(beyond, _INVALID_VIOLATION)
            values = torch.cat([values, violation.unsqueeze(1)], 1)
        return values.reshape(count, -1, values.shape[1])

    def objectives(self, values: Tensor) -> Tensor:
        return values[..., :-1] if self.constrained else values

    def feasible(self, values: Tensor) -> Tensor:
        """`[...]`, which points of `[..., columns]` are valid and feasible."""
        return values[..., -1] <= 0 if self.constrained else values[..., -1] < INVALID

    def feasible_vectors(self, values: Tensor) -> Array:
        """A `[k, m]` copy of the feasible points' objectives."""
        return to_host(self.objectives(values[self.feasible(values)]))

    def score(self, values: Tensor) -> Scores:
        """The `[N]` scores."""
        return self._scores(full_uhv(self.objectives(values), self.reference, self._power), values)

    def losses(self, values: Tensor) -> list[float]:
        """The sets' fitness, read back."""
        return self.score(values).fitness.view(-1).tolist()

    def interior_losses(self, values: Tensor) -> list[float]:
        """As `losses`, with distances to the interior boundary, where the gradient leads."""
        f = self.objectives(values)
        parts = f.split(1) if self.points > MOST_BATCHED_POINTS else [f]  # all pairs take memory
        uhv = torch.cat([interior_uhv(part, self.reference, self._power) for part in parts])
        return self._scores(uhv, values).fitness.view(-1).tolist()

    def score_and_weigh(self, values: Tensor) -> tuple[Scores, Tensor]:
        """`score`, and for each point the mix of its columns that should fall.

        It is divided by its length `W`, as in eq. 3.4 of Ha 2022.
        """
        uhv, weights = uhv_and_weights(self.objectives(values), self.reference, self._power)
        weights /= torch.linalg.vector_norm(weights, dim=2, keepdim=True).clamp_min_(1e-300)
        if self.constrained:
            infeasible = values[..., -1:] > 0
            weights = torch.cat([weights.masked_fill_(infeasible, 0), infeasible], 2)
        return self._scores(uhv, values), weights

    def follow(self, values: Tensor) -> bool:
        """Keep a chosen reference near the best set, `[points, columns]`. True if it moved.

        Too near, it cuts off the ends of the front. Too far, the volume behind the front drowns
        the differences between sets. It closes in only on a set whose points are all non-dominated.
        """
        if self.given or not self.feasible(values).all():
            return False
        f = self.objectives(values)
        front = f[nondominated_within(f[None])[0]]
        nadir, reference = front.amax(0), f.new_tensor(self.reference)
        width, margin = _widths(front), reference - nadir
        misplaced = margin <= _LEAST_MARGIN * (nadir - front.amin(0))
        if len(front) == len(f) > 1:
            misplaced |= margin > _MOST_MARGIN * width
        before = self.reference
        self.reference = torch.where(misplaced, nadir + _MARGIN * width, reference).tolist()
        return self.reference != before

    def _place(self, f: Tensor) -> None:
        if len(f):
            self.reference, self.placed = (f.amax(0) + _MARGIN * _widths(f)).tolist(), True

    def _scores(self, uhv: Tensor, values: Tensor) -> Scores:
        violation = values[..., -1].sum(1) if self.constrained else None
        return Scores(uhv.neg_().unsqueeze(1), violation)


def _widths(f: Tensor) -> Tensor:
    """The range of each column of `[n, m]`; where it has none, the size of its value."""
    low, high = f.aminmax(dim=0)
    return torch.where(high > low, high - low, high.abs().clamp_min(1))
