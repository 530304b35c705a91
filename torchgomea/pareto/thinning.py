"""Choosing the few points that best stand for a front.

Both aims are one problem: each of many *targets* is served by the chosen point that costs it least.
For an even spread the targets are the front's own points, and the cost is distance. For hypervolume
they are rays from the reference point, and the cost is the volume that a point lacks along the ray.
"""

import numpy as np

from torchgomea.base.host import Array
from torchgomea.pareto.clustering import scattered
from torchgomea.pareto.outliers import normalised

_MOST_POINTS = 4096  # bounds the table of costs. Of more, scattered ones take part
_RAYS, _MOST_RAYS = 4096, 16384  # measured: for each dimension of the front, and in all
_WEIGHT_OF_WORSE = 2  # measured on DTLZ: IGD and hypervolume are then both near their best
_SAMPLED_ROWS = 100  # enough to say how far a chosen point's neighbourhood reaches
_MOST_ROUNDS = 20  # bounds the time. Swaps have all but ended by then


def thinned(f: Array, count: int, corner: Array | None = None) -> Array:
    """The rising rows of `count` of the finite, minimised `[k, m]` values.

    They are evenly spread and hold the best in each objective, or have about the most hypervolume
    up to the `corner`.
    """
    if len(f) <= count:
        return np.arange(len(f))
    if corner is not None:
        inside = (f < corner).all(1)
        if inside.sum() <= count:  # these have all the volume, and the rest may as well be spread
            return _spread(f, count, np.flatnonzero(inside))
        sides = corner / 2 - f[inside].astype(np.float64) / 2  # halves, which cannot overflow
        return np.flatnonzero(inside)[_most_volume(sides / sides.max(0), count)]
    # Of several that are best in an objective, any will do, so one may serve two objectives.
    ends, open_ = [], f == f.min(0)
    while open_.any():
        ends.append(int(open_.sum(1).argmax()))
        open_ = open_ & ~open_[ends[-1]]
    return _spread(f, count, np.array(ends if len(ends) <= count else [], int))


def _spread(f: Array, count: int, fixed: Array) -> Array:
    points, wanted = normalised(f)
    wanted[fixed] = True
    if wanted.sum() < count:  # outliers only fill the room that is left
        fixed, wanted = np.flatnonzero(wanted), np.ones_like(wanted)
    rows = _candidates(points, count, fixed, wanted)
    if len(rows) > count:
        rows = rows[_cheapest(_stand_in_costs(points[rows], count), count, len(fixed))]
    return np.sort(rows)


def _stand_in_costs(points: Array, count: int) -> Array:
    """`[k, k]`, how badly each point is stood for by each other.

    By distance alone, points behind the front would do as well as any, and none would be chosen on
    its edges. So the part of the distance in which a point is worse counts for more. And a
    point counts for less where it has many neighbours, or the chosen would crowd there too.
    """
    worse = np.zeros((len(points), len(points)), np.float32)
    for values in points.T.astype(np.float32):
        gaps = values - values[:, None]
        worse += np.square(np.maximum(gaps, 0, out=gaps), out=gaps)
    apart = worse + worse.T
    crowds = (apart <= np.quantile(apart[:: -(-len(apart) // _SAMPLED_ROWS)], 1 / count)).sum(0)
    costs = np.square(np.sqrt(apart) + _WEIGHT_OF_WORSE * np.sqrt(worse))
    crowds = np.maximum(crowds, np.median(crowds))  # strays get no more
    return costs / crowds.astype(np.float32)[:, None]


def _most_volume(sides: Array, count: int) -> Array:
    """A box reaches along a ray until its first side ends, and volume grows with that length."""
    rows = _candidates(sides, count, np.empty(0, int), np.ones(len(sides), bool))
    if len(rows) > count:
        objectives = sides.shape[1]
        draws = min(_RAYS * max(objectives - 1, 1), _MOST_RAYS)
        rays = abs(np.random.default_rng(0).standard_normal((objectives, draws)))
        if objectives == 2:
            angles = (np.arange(draws) + 0.5) * (np.pi / 2 / draws)
            rays = np.stack([np.cos(angles), np.sin(angles)])
        lengths = (np.linalg.norm(rays, axis=0) / rays).astype(np.float32)
        reach = np.full((draws, len(rows)), np.inf, np.float32)
        for side, length in zip(sides[rows].T.astype(np.float32), lengths, strict=True):
            np.minimum(reach, np.outer(length, side), out=reach)
        reach /= reach.max()
        volumes = reach**objectives
        rows = rows[_cheapest(volumes.max(1, keepdims=True) - volumes, count, 0)]
    return np.sort(rows)


def _candidates(points: Array, count: int, fixed: Array, wanted: Array) -> Array:
    """The `fixed` rows, and then the other `wanted` ones that take part."""
    rows = np.concatenate([fixed, np.setdiff1d(np.flatnonzero(wanted), fixed)])
    most = max(_MOST_POINTS, count)
    if len(rows) <= most:
        return rows
    others = scattered(points[rows], most - len(fixed), np.random.default_rng(0), len(fixed))
    return np.concatenate([fixed, rows[others]])


def _cheapest(costs: Array, count: int, fixed: int) -> Array:
    """Columns of `[targets, points]`, the first `fixed` among them: greedily, and then by swaps."""
    chosen = list(range(fixed)) or [int(costs.sum(0).argmin())]
    bill = _Bill(costs, costs[:, chosen].min(1))
    taken = np.zeros(costs.shape[1])
    taken[chosen] = np.inf
    while len(chosen) < count:
        chosen.append(point := int((bill.changes + taken).argmin()))
        bill.pay(np.minimum(bill.paid, costs[:, point]))
        taken[point] = np.inf
    points = np.array(chosen)
    for _ in range(_MOST_ROUNDS if fixed < count > 1 else 0):
        if not _swap(bill, points, fixed):
            break
    return points


class _Bill:
    """What each target pays, and how adding each point would change the total: never upwards."""

    def __init__(self, costs: Array, paid: Array) -> None:
        self.costs, self.paid = costs, paid
        self.changes = np.minimum(costs - paid[:, None], 0).sum(0, dtype=float)

    def pay(self, paid: Array) -> Array:
        """Returns the targets for which that is a change."""
        moved = np.flatnonzero(paid != self.paid)
        offers, before, after = self.costs[moved], self.paid[moved, None], paid[moved, None]
        differences = np.minimum(offers - after, 0) - np.minimum(offers - before, 0)
        self.changes += differences.sum(0, dtype=float)
        self.paid = paid
        return moved


def _swap(bill: _Bill, chosen: Array, fixed: int) -> bool:
    """Replace each chosen point, in place, by the best there is without it. Says if any was."""
    costs, swapped = bill.costs, False
    owner = (table := costs[:, chosen]).argmin(1)
    for place in range(fixed, len(chosen)):
        own = np.flatnonzero(owner == place)
        others, paid = table[own], bill.paid[own, None]
        others[:, place] = np.inf
        rest = others.min(1, keepdims=True)
        changes = bill.changes + (np.minimum(np.maximum(costs[own], paid), rest) - paid).sum(0)
        changes[chosen] = np.inf
        if changes[point := int(changes.argmin())] >= 0:
            continue
        after = bill.paid.copy()
        after[own] = rest[:, 0]
        np.minimum(after, costs[:, point], out=after)
        if after.sum(dtype=float) < bill.paid.sum(dtype=float):  # and not just by rounding
            chosen[place], table[:, place], swapped = point, costs[:, point], True
            moved = np.union1d(bill.pay(after), own)
            owner[moved] = table[moved].argmin(1)
    return swapped
