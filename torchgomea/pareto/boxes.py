"""The volume of a union of boxes that share a corner: hypervolume, in any number of objectives.

Boxes are given by their positive `[k, m]` sides. A volume beyond a float's range is infinite.
"""

from math import prod

import numpy as np

from torchgomea.base.host import Array
from torchgomea.pareto.dominance import nondominated

_MOST_SAMPLES = 1 << 14  # an error of about a percent, within seconds
_PAIRS_AT_ONCE = 1 << 18  # a block of comparisons stays in cache


def exact_union(sides: Array) -> float:
    """In time that can double with every box."""
    powers = np.frexp(sides.max(0))[1]  # scaling by these is exact, and no product overflows
    with np.errstate(over="ignore"):
        return float(np.ldexp(_add_one_by_one(np.ldexp(sides, -powers)), powers.sum()))


def estimated_union(sides: Array, samples: int) -> float:
    """From points drawn inside the boxes, each counting as one over the boxes that hold it.

    So no sample misses, however small the union is in the space around it. The draws are fixed.
    """
    samples = min(samples, _MOST_SAMPLES)
    logs = np.log(sides).sum(1)
    order = np.argsort(-logs, kind="stable")
    sides, ends = sides[order], np.exp(logs[order] - logs.max()).cumsum()
    owners = np.searchsorted(ends, (np.arange(samples) + 0.5) * (ends[-1] / samples))
    points = sides[owners] * np.random.default_rng(0).random((samples, sides.shape[1]))
    columns, shares = np.ascontiguousarray(sides.T), 0.0
    step = max(1, _PAIRS_AT_ONCE // len(sides))
    for start in range(0, samples, step):
        part = points[start : start + step].T[..., None]
        holds = part[0] <= columns[0]
        for values, column in zip(part[1:], columns[1:], strict=True):
            holds &= values <= column
        shares += (1 / holds.sum(1)).sum()
    with np.errstate(over="ignore"):
        return float(np.exp(logs.max()) * ends[-1] * shares / samples)


def _add_one_by_one(sides: Array) -> float:
    """Each box adds its volume, less what it shares with those before it."""
    if len(sides) > 2:
        sides = sides[nondominated(-sides)]
    volume: float = sum(map(prod, sides.tolist()))
    for row in range(1, len(sides)):
        volume -= _add_one_by_one(np.minimum(sides[:row], sides[row]))
    return volume
