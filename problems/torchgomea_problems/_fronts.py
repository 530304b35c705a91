"""Well-spread points from which the reference fronts are built."""

from collections.abc import Callable
from itertools import combinations
from math import comb

import numpy as np

from torchgomea_problems._parts import Array

_CURVE_POINTS = 5_000
_POINTS_PER_OBJECTIVE = 1_000
_FINE_GRID = 1_000_001


def front_size(objectives: int) -> int:
    return _CURVE_POINTS if objectives == 2 else _POINTS_PER_OBJECTIVE * objectives


def along_curve(start: float = 0, stop: float = 1) -> Array:
    return np.linspace(start, stop, _CURVE_POINTS)


def non_dominated_values(cost: Callable[[Array], Array]) -> Array:
    """The `u` of a fine grid on [0, 1] that cost less than all smaller ones: a front's pieces."""
    grid = np.linspace(0, 1, _FINE_GRID)
    costs = cost(grid)
    return grid[costs < np.minimum.accumulate(np.concatenate([[np.inf], costs[:-1]]))]


def quantiles(rising: Array, shares: Array) -> Array:
    """The members of `rising` at `shares` of its length. Interpolating would bridge its gaps."""
    return rising[np.rint(shares * (len(rising) - 1)).astype(int)]


def on_simplex(objectives: int, most: int | None = None) -> Array:
    """Up to `most` points that sum to 1: the lattice of Das and Dennis.

    A lattice too coarse to have inner points gets a second, half as wide, as in NSGA-III.
    """
    most = most or front_size(objectives)
    steps = _finest_lattice(objectives, most)
    points = _lattice(objectives, steps)
    if steps < objectives and (inner := _finest_lattice(objectives, most - len(points))):
        points = np.concatenate([points, (_lattice(objectives, inner) + 1 / objectives) / 2])
    return points


def on_sphere(objectives: int) -> Array:
    points = on_simplex(objectives)
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


def in_cube(sides: int, count: int) -> Array:
    """`[count, sides]` in [0, 1]."""
    if sides == 1:
        return np.linspace(0, 1, count)[:, None]
    from scipy.stats.qmc import Sobol

    return Sobol(sides, scramble=False).random_base2(count.bit_length())[:count]


def _finest_lattice(objectives: int, most: int) -> int:
    steps = 0
    while comb(steps + objectives, objectives - 1) <= most:
        steps += 1
    return steps


def _lattice(objectives: int, steps: int) -> Array:
    slots = steps + objectives - 1
    dividers = np.array(list(combinations(range(slots), objectives - 1)))
    return (np.diff(dividers, prepend=-1, append=slots) - 1) / steps
