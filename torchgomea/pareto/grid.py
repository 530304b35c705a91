"""Niches as the cells of a grid, as in the papers."""

from typing import Self

import numpy as np

from torchgomea.arguments import MAX_OBJECTIVES
from torchgomea.host import Array
from torchgomea.pareto.niches import Niches

_LABELS = np.random.default_rng(0).integers(1 << 62, size=MAX_OBJECTIVES) * 2 + 1
_FINEST = 2.0**25
_BISECTIONS = 12


class Grid(Niches):
    """The first point in a cell keeps it. The parameters are `[2, m]`: origin and cell widths."""

    @classmethod
    def holding(cls, points: Array, count: int) -> tuple[Self, Array]:
        low, span = points.min(0), np.ptp(points, axis=0)
        span[span == 0] = np.inf
        coarse, fine = 0.5, _FINEST
        for _ in range(_BISECTIONS):
            middle = (coarse * fine) ** 0.5
            labels = np.sort(cls(np.stack([low, span / middle]))._cells(points))
            if np.count_nonzero(np.diff(labels)) < count:
                coarse = middle
            else:
                fine = middle
        grid = cls(np.stack([low, span / coarse]))
        return grid, grid.survivors(points, 0)

    def has_room(self, points: Array, members: Array) -> Array:
        own, labels = self._cells(points), self._cells(members)
        order = np.argsort(labels)
        mates = order[np.searchsorted(labels[order], own) % len(order)]
        return (labels[mates] != own) | (points <= members[mates]).all(1)

    def survivors(self, points: Array, settled: int) -> Array:
        extremes = points.argmin(0)
        order = np.concatenate([extremes, np.arange(len(points))])
        stays = np.zeros(len(points), bool)
        stays[order[np.unique(self._cells(points)[order], return_index=True)[1]]] = True
        stays[extremes] = True
        return stays

    def _cells(self, points: Array) -> Array:
        """A 64-bit label of each point's cell."""
        origin, widths = self.parameters
        places = np.floor((points - origin) / widths).clip(-(2.0**62), 2.0**62)
        return places.astype(np.int64) @ _LABELS[: points.shape[1]]
