"""Knowing a function again, by the values that a checkpoint holds of it."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from torchgomea.descent.differences import sizes_of
from torchgomea.search.requests import Answer
from torchgomea.search.task import Task

_ROUNDINGS = 64  # of a value, which another batch or machine may lose
# A point that disagrees is drawn again, moved by so many roundings in float32. That shows how far
# noise moves the values, or the rounding inside a function of fewer digits.
_SHIFTS = (-2.0, -1.0, 1.0, 2.0)
_SPREADS = 10  # by so many ranges of those draws, chance alone seldom differs


@dataclass
class Sample:
    """Saved points, and their saved outputs side by side."""

    x: Tensor  # [k, dim]
    values: Tensor  # [k, columns]
    columns: Callable[[Answer], Tensor]  # the same of an answer


def disagreement(
    task: Task, sample: Sample, evaluate: Callable[[Tensor], Answer]
) -> tuple[float, float] | None:
    """A saved value, and what the function now gives for it, unless that is rounding or noise."""
    saved, now = sample.values, sample.columns(evaluate(sample.x))
    is_single = saved.float() == saved
    rounding = _ROUNDINGS * torch.where(is_single, torch.finfo(torch.float32).eps, task.precision)
    allowed = (rounding * saved.abs()).nan_to_num_(0, 0, 0)
    differs = ~(((now - saved).abs() <= allowed) | (now == saved) | (now.isnan() & saved.isnan()))
    shifts = torch.finfo(torch.float32).eps * sample.x.new_tensor(_SHIFTS)[:, None]
    for row in differs.any(1).nonzero()[:, 0].tolist():
        x = sample.x[row][None]
        again = sample.columns(evaluate(task.clip(x + shifts * sizes_of(task, x))))
        draws = torch.cat([now[row][None], again])
        low = draws.where(draws.isfinite(), torch.inf).amin(0)
        high = draws.where(draws.isfinite(), -torch.inf).amax(0)
        if task.problem.noisy and (high <= low).all():  # equal draws are chance, and prove nothing
            continue
        room = allowed[row] + _SPREADS * (high - low).clamp_min(0)
        explained = (low - room <= saved[row]) & (saved[row] <= high + room)
        if len(changed := (differs[row] & ~explained).nonzero()[:, 0]):
            return float(saved[row, changed[0]]), float(now[row, changed[0]])
    return None
