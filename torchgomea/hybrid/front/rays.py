"""Rays through a front, which say where to search and what a turn has gained."""

from dataclasses import dataclass, field

import numpy as np

from torchgomea.base.host import Array
from torchgomea.base.state import Stateful

_GAIN_RAYS = 32  # gains are averaged over several turns, so a few rays in each will do
_FIRST_TRAVEL = 10  # in spreads of the start points: the front is far from where they are
_MARGIN, _OUTWARD_MARGIN = 0.1, 1.0  # units below the ideal point, so that the ends count too
_MEMORY = 1.5  # the knee is noted each time that the work has grown by this factor


@dataclass
class Rays:
    origin: Array  # [m]
    directions: Array  # [count, m]
    # A front and its lengths, which both searches of `crossings` need.
    _measured: tuple[Array, Array] | None = field(default=None, init=False, repr=False)

    def lengths(self, points: Array) -> Array:
        """`[count, k]`, where on each ray a point begins to dominate: its Tchebycheff distance."""
        offsets, weights = (points - self.origin).T, 1 / self.directions.T[..., None]
        lengths = offsets[0] * weights[0]
        for offset, weight in zip(offsets[1:], weights[1:], strict=True):
            np.maximum(lengths, offset * weight, out=lengths)
        return lengths

    def nearest(
        self, front: Array, below: tuple[Array, Array] | None = None
    ) -> tuple[Array, Array]:
        """Each ray's best point and its length. `below` bounds one objective for each ray."""
        if self._measured is None or self._measured[0] is not front:
            self._measured = front, self.lengths(front)
        lengths = self._measured[1]
        if below is not None:
            self._measured = None
            lengths[front.T[below[0]] >= below[1][:, None]] = np.inf
        points = lengths.argmin(1)
        return points, lengths[np.arange(len(points)), points]

    def crossings(self, front: Array) -> tuple[Array, Array, Array]:
        """For each ray two points on either side of it, and the share of the way between them."""
        near, each = self.nearest(front)[0], np.arange(len(self.directions))
        scaled = (front[near] - self.origin) / self.directions
        worst = scaled.argmax(1)
        far, length = self.nearest(front, (worst, front[near, worst]))
        far = np.where(length < np.inf, far, near)
        other = (front[far] - self.origin) / self.directions
        second = other.argmax(1)
        here, there = (s[each, worst] - s[each, second] for s in (scaled, other))
        return near, far, here / np.maximum(here - there, 1e-300)


class Frame(Stateful):
    """Where rays start, and the unit of each objective.

    A front's own extent is no guide while the front moves by far more than that. So rays start
    below the ideal point by as much as the knee has lately travelled.
    """

    saved = ("knees", "work")

    def __init__(self) -> None:
        self.knees: list[list[float]] = []  # the last two that were noted
        self.work = 0.0  # at the later one

    def follow(self, front: Array, spread: Array, work: float) -> None:
        if not self.knees:
            self.knees = [(_knee(front) + _FIRST_TRAVEL * spread).tolist()] * 2
            self.work = work
        if work >= _MEMORY * self.work:
            self.knees, self.work = [self.knees[1], _knee(front).tolist()], work

    def rays(
        self,
        front: Array,
        count: int,
        random: np.random.Generator,
        *,
        outward: bool = False,
        even: bool = False,
        least_unit: Array | float = 0.0,
    ) -> Rays:
        """Spread around the knee of a `[k, m]` front, so that one far end does not skew them.

        Many `outward` rays pass beyond the front's ends, so that following them extends it.
        Of a few random ones, none may lie near some end; of `even` ones, one does.
        """
        ideal, knee = front.min(0), _knee(front)
        travel = abs(np.array(self.knees[0]) - knee)
        unit = np.maximum(knee - ideal + travel, np.spacing(abs(knee) + 1e-30))
        unit = np.maximum(unit, least_unit)
        strata = random.permuted(np.tile(np.arange(count), (len(unit), 1)), axis=1).T
        if even:
            strata = (np.arange(count)[:, None] + np.arange(len(unit)) * count // len(unit)) % count
        # Exponential draws, in proportion, are uniform on the simplex.
        draws = 1e-9 - np.log1p(-(strata + random.random(strata.shape)) / count)
        draws, margin = (draws**2, _OUTWARD_MARGIN) if outward else (draws, _MARGIN)
        return Rays(ideal - travel - margin * unit, unit * draws / draws.max(1, keepdims=True))

    def gain(self, before: Array, after: Array, random: np.random.Generator) -> float:
        """By how many units the rays to a front have shortened, on average."""
        if np.array_equal(before, after):
            return 0.0
        rays = self.rays(after, _GAIN_RAYS, random)
        old, new = (rays.lengths(front).min(1) for front in (before, after))
        return float((old - new).clip(0).mean())


def _knee(front: Array) -> Array:
    """Where the diagonal of a front's box meets the region that it dominates."""
    ideal, extent = front.min(0), np.ptp(front, axis=0)
    return ideal + extent * ((front - ideal) / np.where(extent > 0, extent, 1)).max(1).min()
