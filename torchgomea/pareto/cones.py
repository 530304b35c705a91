"""Niches as cones from the ideal point, for many objectives.

There dominance removes almost nothing, and on a grid the points far behind the front would fill
most cells for good.
"""

from typing import Self

import numpy as np
import torch

from torchgomea.host import Array
from torchgomea.pareto.niches import Niches

_ROWS_AT_ONCE = 256


class Cones(Niches):
    """Of two points in nearly one direction, the nearer stays. The parameter is that cosine."""

    @classmethod
    def holding(cls, points: Array, count: int) -> tuple[Self, Array]:
        directions, lengths = _polar(points, points)
        lengths[points.argmin(0)] = 0
        gone = np.zeros(len(points))  # -inf once removed
        neighbour, cosine = np.empty(len(points), int), np.empty(len(points))
        stale, limit = np.arange(len(points)), 1.0
        for _ in range(len(points) - max(count, 1)):
            for start in range(0, len(stale), _ROWS_AT_ONCE):
                rows = stale[start : start + _ROWS_AT_ONCE]
                cosines = _cosines(directions[rows], directions) + gone
                cosines[np.arange(len(rows)), rows] = -np.inf
                neighbour[rows], cosine[rows] = cosines.argmax(1), cosines.max(1)
            one = cosine.argmax()
            limit = cosine[one]
            loser = one if lengths[one] > lengths[neighbour[one]] else neighbour[one]
            gone[loser], cosine[loser], neighbour[loser] = -np.inf, -np.inf, -1
            stale = np.flatnonzero(neighbour == loser)
        stays = gone == 0
        stays[points.argmin(0)] = True
        return cls(np.array([limit])), stays

    def has_room(self, points: Array, members: Array) -> Array:
        return ~self._beaten(*_polar(points, members), *_polar(members, members))

    def survivors(self, points: Array, settled: int) -> Array:
        directions, lengths = _polar(points, points)
        new = directions[settled:], lengths[settled:]
        stays = ~self._beaten(directions, lengths, *new)
        stays[points.argmin(0)] = True
        return stays

    def _beaten(self, directions: Array, lengths: Array, others: Array, theirs: Array) -> Array:
        beaten = np.empty(len(lengths), bool)
        for start in range(0, len(lengths), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            close = _cosines(directions[rows], others) > self.parameters[0]
            beaten[rows] = (close & (theirs < lengths[rows, None])).any(1)
        return beaten


def _cosines(directions: Array, others: Array) -> Array:
    # NumPy's product would start a second thread pool, which fights torch's for the cores.
    return (torch.from_numpy(directions) @ torch.from_numpy(others).T).numpy()


def _polar(points: Array, front: Array) -> tuple[Array, Array]:
    """Unit directions and lengths from the front's ideal point, in units of its extent."""
    ideal = front.min(0)
    scale = front.max(0) - ideal
    offsets = (points - ideal).clip(0) / np.where(scale > 0, scale, np.inf)
    lengths = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
    return offsets / np.maximum(lengths, 1e-300)[:, None], lengths
