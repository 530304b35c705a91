"""Well-spread points from which the reference fronts are built."""

from collections.abc import Callable

import numpy as np

from torchgomea_problems._parts import Array

CURVE_POINTS = 5_000
_FINE_GRID = 1_000_001


def along_curve(start: float = 0, stop: float = 1) -> Array:
    return np.linspace(start, stop, CURVE_POINTS)


def non_dominated_values(cost: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """A map that spreads [0, 1] evenly over the `u` whose cost no smaller `u` in [0, 1] matches.

    These are the pieces of a disconnected front.
    """
    grid = np.linspace(0, 1, _FINE_GRID)
    costs = cost(grid)
    kept = grid[costs < np.minimum.accumulate(np.concatenate([[np.inf], costs[:-1]]))]
    return lambda share: kept[np.rint(share * (len(kept) - 1)).astype(int)]
