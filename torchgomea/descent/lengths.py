"""The arithmetic of `Scales`: from slopes and bends to lengths, sizes and units."""

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_host
from torchgomea.search.task import Task

_LEAST_SIZE = 1e4  # of an output, in noises: a length is then far longer than a step
_FAR_OFF = 100.0  # the start range serves as units, unless it is wrong by this between variables


def groups_of_like_size(task: Task, x: Tensor, *, each: bool, at_most: int) -> Array:
    """`[dim]`, numbered from 0; -1 for a variable that a descent cannot move."""
    has_room = task.lower < task.upper
    moves = to_host(has_room if task.real is None else has_room & task.real)
    keys = np.arange(task.dim)
    if not each:
        decades = torch.stack([x[0].abs(), task.widths()]).double().log10().clamp(-400, 400)
        alike = np.array([1, 1000]) @ to_host(decades.round())
        # Of a 0 without bounds, nothing tells the scale.
        is_blank = to_host((x[0] == 0) & (task.upper - task.lower > task.widths()))
        keys = np.where(is_blank & (is_blank.sum() <= at_most), keys + 0.5, alike)
    groups = np.full(task.dim, -1)
    groups[moves] = np.unique(keys[moves], return_inverse=True)[1]
    return groups


def least_sizes(task: Task, slopes: Array, bends: Array, value: Array, noise: Array) -> Array:
    """`[k]`. An objective may be at its own minimum, and yet have far to go to be feasible."""
    count, least = task.objectives, _LEAST_SIZE * noise
    g = np.nan_to_num(value[count:], posinf=0, neginf=0)
    least[count:] = np.maximum(least[count:], abs(g))
    is_equality = np.arange(len(g)) >= task.problem.constraints - task.problem.equalities
    if (violations := np.where(is_equality, abs(g), g.clip(0))).any():
        ways = lengths_and_sizes(slopes[:, count:], bends[:, count:], least[count:], violations)[0][
            :, None
        ]
        effects = (slopes + bends * ways / 2) * ways
        for objective, own in enumerate(effects.T[:count]):
            if (own > 0).any():
                least[objective] = max(least[objective], np.median(own[own > 0]))
    return least


def lengths_and_sizes(
    slopes: Array, bends: Array, least: Array, if_straight: Array | float = 0.0
) -> tuple[Array, Array]:
    """The `[groups]` lengths, or NaN, and the `[k]` sizes, or 0.

    A curved output's size is what a Newton step along one group would change it by, for most
    groups at most. A straight one has none of its own, and takes it from the others' lengths.
    """
    curved, gains = (
        (bends > 0).sum(0),
        np.sort(np.where(bends > 0, slopes**2 / bends / 2, np.inf), 0),
    )
    # One group may be at its own minimum, and another where it has no bend.
    middle, outputs = (np.maximum(curved, 1) - 1) * 2 / 3, np.arange(len(least))
    low, high = (gains[side(middle).astype(int), outputs] for side in (np.floor, np.ceil))
    typical = np.where(low > 0, np.sqrt(low) * np.sqrt(high), high)
    sizes = np.where(curved > 0, np.maximum(typical, least), if_straight)
    each = 2 * sizes / (slopes + np.hypot(slopes, np.sqrt(2 * bends) * np.sqrt(sizes)))
    lengths = np.where(each > 0, each, np.inf).min(1)
    known = np.isfinite(lengths)
    sizes = np.where(sizes > 0, sizes, (slopes[known] * lengths[known, None]).max(0, initial=0))
    rest = np.nan_to_num(sizes / slopes, posinf=0).max(1)
    return np.where(known, lengths, np.where(rest > 0, rest, np.nan)), sizes


def fitting_units(task: Task, x: Tensor, lengths: Tensor) -> Tensor | None:
    """Lengths are rough, so the start range or one unit for all is better, if either fits them."""
    if not (known := lengths > 0).any():
        return task.widths_at(x)
    guesses = [task.widths_at(x), task.widths(), lengths[known].log().mean().exp().expand(task.dim)]
    ratios = [(lengths / units)[known] for units in guesses]
    misfits = [float(ratio.max() / ratio.min()) for ratio in ratios]
    return guesses[misfits.index(min(misfits))] if min(misfits) <= _FAR_OFF else None
