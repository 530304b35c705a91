"""The grid in objective space that keeps an archive small, with one point to a cell."""

import numpy as np

from torchgomea.arguments import MAX_OBJECTIVES
from torchgomea.host import Array

_LABELS = np.random.default_rng(0).integers(1 << 62, size=MAX_OBJECTIVES) * 2 + 1
_FINEST = 2.0**25
_BISECTIONS = 12


def cells(points: Array, grid: Array) -> Array:
    """A 64-bit label of each point's cell. `grid` is `[2, m]`: the origin and the cell widths."""
    places = np.floor((points - grid[0]) / grid[1]).clip(-(2.0**62), 2.0**62)
    return places.astype(np.int64) @ _LABELS[: points.shape[1]]


def one_per_cell(points: Array, grid: Array) -> Array:
    """Which points stay: the best in each objective, and otherwise the first in each cell."""
    extremes = points.argmin(0)
    order = np.concatenate([extremes, np.arange(len(points))])
    stays = np.zeros(len(points), bool)
    stays[order[np.unique(cells(points, grid)[order], return_index=True)[1]]] = True
    stays[extremes] = True
    return stays


def grid_for(points: Array, count: int) -> Array:
    """About the finest grid on which the points fill at most `count` cells."""
    low, span = points.min(0), np.ptp(points, axis=0)
    span[span == 0] = np.inf
    coarse, fine = 0.5, _FINEST
    for _ in range(_BISECTIONS):
        middle = (coarse * fine) ** 0.5
        labels = np.sort(cells(points, np.stack([low, span / middle])))
        if np.count_nonzero(np.diff(labels)) < count:
            coarse = middle
        else:
            fine = middle
    return np.stack([low, span / coarse])
