"""How far a sum that is updated by differences may be from the sum of its terms.

A huge term rounds the others away, and they do not come back when it leaves. `Solutions.drift`
holds what is needed to notice that.
"""

from functools import reduce

import torch
from torch import Tensor

# Relative errors that leave 5 and 12 digits, and that smooth problems seldom reach.
_TOLERANCE = {torch.float32: 2.0**-17, torch.float64: 2.0**-40}
# Where mending costs an evaluation, a sum may keep only about 5 and 11 digits.
_MOST_FALL = {torch.float32: 2.0**7, torch.float64: 2.0**14}


def is_slight(drift: Tensor) -> Tensor:
    """Where a relative error is mere rounding. NaN is not."""
    return drift <= _TOLERANCE[drift.dtype]


def measured(running: Tensor, true: Tensor) -> Tensor:
    """`[n]`, the largest relative error in each row of `[n, ...]`."""
    return _largest((running - true).abs_().div_(_size(true)))


def estimated(drift: Tensor, before: Tensor, after: Tensor, replaced: Tensor) -> Tensor:
    """`[n]`, the drift once sums of `[n, ...]` have lost some of the terms `[n, s, ...]`.

    New terms do not count: while they are there, a full evaluation rounds as coarsely.
    """
    size, before = _size(after).nan_to_num_(0, 0), before.abs()  # no overflow is slight
    passed = torch.maximum(replaced.amax(1), replaced.amin(1).neg_()).clamp_min_(before)
    added = _largest(passed.div_(size)).mul_(torch.finfo(drift.dtype).eps)
    return torch.hypot(_largest(before.div_(size)).mul_(drift), added)


def magnitudes_after(
    magnitudes: Tensor, before: Tensor, after: Tensor, rows: Tensor, old: Tensor, new: Tensor
) -> Tensor:
    """For `[n, b]` sums whose terms are not kept, when `rows` of `[k]` swap the terms `[k, b]`.

    `magnitudes` is `[n, 2, b]`: a lower bound on the sum of the terms' absolute values, and its
    peak since the last full evaluation. The sums themselves will not do, as they may pass zero.
    """
    lost, gained = (torch.zeros_like(before).index_add_(0, rows, t.abs()) for t in (old, new))
    earlier = torch.maximum(magnitudes[:, 0], before.abs()).clamp_min_(lost)
    present = (earlier - lost).add_(gained).clamp_min_(after.abs())
    return torch.stack([present, earlier.clamp_min_(magnitudes[:, 1])], 1)


def restarted(magnitudes: Tensor) -> Tensor:
    """After a full evaluation: no peak yet, and the lower bound less its own rounding."""
    present, peak = magnitudes.unbind(1)
    sure = (present - _TOLERANCE[peak.dtype] * peak).nan_to_num_(0, 0, 0)
    return torch.stack([sure.clamp_min_(0), torch.zeros_like(peak)], 1)


def have_fallen(drift: list[Tensor]) -> Tensor:
    """`[n]`, whether the rounding of terms that are gone may show where no terms are kept."""
    falls = (_largest(m[:, 1] / _size(m[:, 0]).nan_to_num_(0, 0)) for m in drift[1:])
    fall = reduce(torch.maximum, falls, torch.zeros_like(drift[0]))
    return ~(fall <= _MOST_FALL[fall.dtype])


def _size(values: Tensor) -> Tensor:
    return values.abs().clamp_min_(torch.finfo(values.dtype).tiny)


def _largest(values: Tensor) -> Tensor:
    return values if values.ndim == 1 else values.flatten(1).amax(1)
