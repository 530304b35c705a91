"""A function's slopes and bends along groups of variables, each over a step that suits it.

The search for a step is that of Gill, Murray, Saunders and Wright, *Computing Forward-Difference
Intervals for Numerical Optimization*: a second difference must be local, yet clear of the noise.
"""

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.descent.differences import sizes_of
from torchgomea.descent.noise import uneven_shares
from torchgomea.search.requests import Points, Steps
from torchgomea.search.task import Task

# In deviations of the noise: a second difference is aimed at the middle one, and taken between.
_LEAST_BEND, _WANTED_BEND, _MOST_BEND = 30.0, 500.0, 1e7
_LONG_RISE = 1e10  # likewise: a bend that is still unseen is of no account
_LOCAL = 0.1  # of a noisy value: neither may be more
_STRAIGHT = 1e-2  # a step is short enough anyway if it bends by this share of its rise
_COARSEST = 1e-5  # of a value: more noise is that of a value near 0, and sets no first step
_MOST_ROUNDS, _MOST_GROWTH = 6, 1e3
_ROUNDINGS = 16  # of a variable, in the shortest step
MOST_NUMBERS = 1 << 20  # of one batch, and of the table of slopes


def slopes_and_bends(
    task: Task, x: Tensor, groups: Array, value: Array, noise: Array
) -> Steps[tuple[Array, Array]]:
    """`[groups, k]` sizes of the first outputs' derivatives at `[1, dim]`, in units of `sizes_of`.

    Args:
        groups: `[dim]`, numbered from 0; -1 for a variable that stays.
        value: `[k]`, those outputs at `x`.
        noise: `[k]`, their deviations.
    """
    members, crowd = to_device(groups, task.device), np.bincount(groups[groups >= 0])
    up, down = task.upper - x[0], x[0] - task.lower
    # A group moves by one unit in all. Moving as one might leave its differences unchanged.
    size = to_device(crowd[groups], task.device, task.dtype)
    line = sizes_of(task, x)[0] * (uneven_shares(task) * (3 / size).sqrt()).where(size > 1, 1)
    line = line.where(up >= down, -line)

    def in_steps(lengths: Tensor, pick: np.ufunc, start: float) -> Array:
        found = np.full(len(crowd) + 1, start)
        pick.at(found, groups, to_host(lengths / line.abs()).astype(float))
        return found[:-1]

    room, wide = (in_steps(t / 2, np.minimum, np.inf) for t in (up.maximum(down), task.widths()))
    finest = in_steps(_ROUNDINGS * task.precision * x[0].abs(), np.maximum, 0)
    share = np.nan_to_num(noise / abs(value).clip(1e-300)).clip(task.precision, _COARSEST).max()
    h = np.minimum(share ** (1 / 3) * np.sqrt(crowd), room).clip(finest)
    slopes, bends = np.zeros((2, len(crowd), len(value)))
    sought, at_once = np.arange(len(crowd)), max(task.least_rows, MOST_NUMBERS // task.dim, 2) // 2
    for _ in range(_MOST_ROUNDS):
        found = []
        for some in np.split(sought, range(at_once, len(sought), at_once)):
            moves = to_device(h[some, None], task.device, task.dtype) * line
            moves = (x + moves * (members == to_device(some[:, None], task.device))) - x
            answer = yield Points(task.clip(torch.cat([x + moves, x + 2 * moves])))
            values = to_host(torch.cat(answer, 1)[:, : len(value)]).astype(float)
            found.append(values.reshape(2, len(some), -1))
        step = h[sought]
        with np.errstate(all="ignore"):
            rise, bend, factor = _judged(
                value, np.concatenate(found, 1), noise, task.precision, share
            )
            slope, bend = rise / step[:, None], bend / step[:, None] ** 2
        # Near 0 there is next to no noise. A bend that a shorter step confirms was local after all.
        is_new = ~(bend.any(1) & ((bend == 0) | (abs(bend - bends[sought]) <= bend / 2)).all(1))
        slopes[sought[is_new]], bends[sought[is_new]] = slope[is_new], bend[is_new]
        # A variable without any effect is not sent beyond the start range.
        limit = np.where(rise.any(1), room[sought], np.minimum(room, wide)[sought])
        h[sought] = np.minimum(step * factor, np.maximum(limit, step)).clip(finest[sought])
        if not len(sought := sought[is_new & (h[sought] != step)]):
            break
    return slopes, bends


def _judged(
    value: Array, ahead: Array, noise: Array, precision: float, share: float
) -> tuple[Array, Array, Array]:
    """From values one and two steps `ahead`: the clear rises and bends, and each step's factor."""
    (near, far), largest = ahead, abs(ahead).max(0)
    growth = np.nan_to_num(largest / abs(value), nan=1).clip(1, _MOST_GROWTH)  # as rounding does
    errors = np.maximum(noise * growth, precision * largest) + 1e-300
    rise, bend = abs(2 * near - far / 2 - 1.5 * value), abs(far - 2 * near + value)
    is_lost = ~(np.isfinite(bend) & np.isfinite(value)).any(1)
    rise, bend = (np.nan_to_num(t * (t > _LEAST_BEND * errors), posinf=0) for t in (rise, bend))
    excess = np.nan_to_num(bend * (bend > _STRAIGHT * rise) / errors).max(1)
    factor = np.where(excess > min(_MOST_BEND, _LOCAL / share), np.sqrt(_WANTED_BEND / excess), 1)
    top = np.nan_to_num(rise / errors).max(1)
    enough = min(_LONG_RISE, _LOCAL / share)
    longer = np.minimum(min(_MOST_GROWTH, share**-0.25), 3 * enough / top)
    factor = np.where(~bend.any(1) & (top < enough), longer, factor)
    return rise, bend, np.where(is_lost, 1 / _MOST_GROWTH, factor)
