"""How many of a function's digits are good, after Moré and Wild, *Estimating Computational Noise*.

Along a short line a smooth function is a parabola, so what a fitted one leaves over is noise.
"""

from functools import cache
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device
from torchgomea.search.requests import Answer, Points, Steps
from torchgomea.search.task import Task

# Uneven, since at even steps the rounding of a straight line may be one too.
_PLACES = (0, 11, 37, 79, 101, 163, 223)
_GOLDEN = (5**0.5 - 1) / 2
_FINEST, _COARSEST, _SPACINGS = 16.0, 1e-4, 6  # in roundings of a variable; as a share of it
# Powers of the precision: a step, and the most that it moves a function with all its digits.
_GLANCE, _JUMP = 0.7, 0.45
_LEAST_ROUNDINGS = 8  # of an output over that step: a one-sided difference then has four digits


def has_all_digits(task: Task, x: Tensor, outputs: Answer) -> Steps[bool]:
    """From one evaluation: whether a very short step changes each output, and only a little."""
    values = torch.cat(outputs, 1)
    near = task.clip(x + task.precision**_GLANCE * _line(task, x))
    change = (torch.cat((yield Points(near)), 1) - values).abs()
    shows = change > _LEAST_ROUNDINGS * task.precision * values.abs()
    jumps = (change > task.precision**_JUMP * values.abs())[:, : task.objectives]
    return bool((shows | ~values.isfinite()).all() & ~jumps.any())  # a constraint may be near 0


def measure_noise(task: Task, x: Tensor, outputs: Answer) -> Steps[Tensor]:
    """The `[m + c]` deviations at `[1, dim]`, each from the shortest line along which it moves."""
    values, line = torch.cat(outputs, 1), _line(task, x)
    noise, unmoved = torch.zeros_like(values[0]), values[0].isfinite()
    places = to_device(np.array(_PLACES[2:])[:, None], task.device, task.dtype)
    spacings = np.geomspace(_FINEST * task.precision, _COARSEST, _SPACINGS).tolist()
    for shorter, spacing in pairwise([0.0, *spacings]):
        step = (x + spacing * line) - x  # or the points' own rounding would pass for noise
        first = torch.cat((yield Points(task.clip(x + _PLACES[1] * step))), 1)
        if not (moved := unmoved & (first != values)[0]).any():
            continue
        rest = torch.cat((yield Points(task.clip(x + places * step))), 1)
        rises = torch.cat([first, rest]) - values
        left = to_device(_residuals(), task.device, task.dtype) @ rises
        # What the shorter step did not show is lost in rounding, even if these happen to line up.
        found = left.abs().amax(0).maximum(rises[0].abs() * (shorter / spacing))
        noise = found.nan_to_num_(0, 0, 0).where(moved, noise)
        if not (unmoved := unmoved & ~moved).any():
            break
    return noise


def uneven_shares(task: Task) -> Tensor:
    """`[dim]` from 0.1 to 1. Not random, so that measuring leaves a seed's draws as they are."""
    places = torch.arange(task.dim, device=task.device, dtype=torch.float64)
    return (0.1 + 0.9 * (places * _GOLDEN).frac_()).to(task.dtype)


def _line(task: Task, x: Tensor) -> Tensor:
    """About each real variable's own size, towards its roomier side."""
    size = x.abs().where(x != 0, task.widths().clamp_max(1)).minimum(task.upper - task.lower)
    size = size.maximum(task.precision**0.1 * x.abs()).where(task.lower < task.upper, 0)
    shares = (1 + uneven_shares(task)) / 2
    line = (size * shares).where(task.upper - x >= x - task.lower, -size * shares)
    return line if task.real is None else line * task.real


@cache
def _residuals() -> Array:
    """From the rises after the first place, to what a parabola leaves, in units of the noise."""
    basis = np.linalg.svd(np.vander(_PLACES, 3))[0]
    return np.ascontiguousarray(basis[1:, 3:].T)
