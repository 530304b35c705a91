"""Bounds for a method that samples without them."""

import torch
from torch import Tensor

from torchgomea.search.task import Task

_MARGIN = 0.01  # of the start range: narrow, as a stiff valley that enters it is bent
_HEADROOM = 1e-6  # of the largest number: no sample may overflow, even down an endless slope


class Folding:
    """A smooth map from all of space into the bounds, in float64.

    It mirrors just outside each bound, and is a parabola within a margin of it. So an optimum on a
    bound is an ordinary minimum, where clipping would leave a plateau on which a model drifts.
    """

    def __init__(self, task: Task) -> None:
        self._task, self._lower, self._upper = task, task.lower.double(), task.upper.double()
        half = self._upper / 2 - self._lower / 2
        largest = _HEADROOM * torch.finfo(task.dtype).max
        self._margin = torch.minimum(_MARGIN * task.widths(task.near_range()).double(), half)
        self._bend = (4 * self._margin).clamp_min(torch.finfo(torch.float64).tiny)
        self._mirrors = self._lower - self._margin, self._upper + self._margin
        self._knees = self._lower + self._margin, self._upper - self._margin
        self.limits = self._mirrors[0].clamp_min(-largest), self._mirrors[1].clamp_max(largest)
        self.widest = half.clamp_max(largest)  # a deviation beyond which the folds repeat
        if task.kinds is not None:
            period = task.kinds.periods().to(task.device)
            self.widest = self.widest.minimum(period / 2)

    def fold(self, y: Tensor) -> Tensor:
        """Points of the problem, in the run's dtype."""
        if not self._task.bounded:
            return y.to(self._task.dtype)
        low, high = self._mirrors
        y = torch.maximum(y, 2 * low - y)
        y = torch.minimum(y, 2 * high - y).clamp_(low, high)
        below, above = (self._knees[0] - y).clamp_min_(0), (y - self._knees[1]).clamp_min_(0)
        y.addcmul_(below, below / self._bend).addcmul_(above, above / self._bend, value=-1)
        return self._task.clip(y.to(self._task.dtype))

    def unfold(self, x: Tensor) -> Tensor:
        """The nearest points that fold onto these."""
        x, root = x.double(), self._margin.sqrt()
        gaps = x - self._lower, self._upper - x
        below, above = ((root - gap.sqrt()).clamp_min_(0).square_() for gap in gaps)
        return x - below + above
