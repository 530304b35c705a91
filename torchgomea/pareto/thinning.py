"""Choosing the few points that best stand for a front.

Both aims are one problem: each of many *targets* is served by the chosen point that costs it least.
For an even spread the targets are the front's own points, and the cost is distance. For hypervolume
they are rays from the reference point, and the cost is the volume that a point lacks along the ray.
"""

import heapq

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
    """`[k, k]`, how badly each point stands for each other.

    By distance alone, points behind the front would do as well as any, and none would be chosen on
    its edges. So the part of the distance in which a point is worse counts for more. And a
    point counts for less where it has many neighbours, or the chosen would crowd there too.
    """
    apart, worse = np.zeros((2, len(points), len(points)), np.float32)
    for values in points.T.astype(np.float32):
        gaps = values[:, None] - values
        apart += gaps * gaps
        worse += np.square(np.maximum(gaps, 0, out=gaps), out=gaps)
    crowds = (apart <= np.quantile(apart[:: -(-len(apart) // _SAMPLED_ROWS)], 1 / count)).sum(0)
    costs = np.square(np.sqrt(apart) + _WEIGHT_OF_WORSE * np.sqrt(worse))
    return costs / np.maximum(crowds, np.median(crowds)).astype(np.float32)  # strays get no more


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
        reach = np.full((len(rows), draws), np.inf, np.float32)
        for side, length in zip(sides[rows].T.astype(np.float32), lengths, strict=True):
            np.minimum(reach, np.outer(side, length), out=reach)
        reach /= reach.max()
        volumes = reach**objectives
        rows = rows[_cheapest(volumes.max(0) - volumes, count, 0)]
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
    """Rows of `[points, targets]`, the first `fixed` among them: greedily, and then by swaps."""
    chosen = _greedy(costs, count, fixed)
    for _ in range(_MOST_ROUNDS if fixed < count > 1 else 0):
        if not _swap(costs, chosen, fixed):
            break
    return chosen


def _greedy(costs: Array, count: int, fixed: int) -> Array:
    """A point's gain only falls as others are chosen, so an old one is a bound on it."""
    chosen = list(range(fixed)) or [int(costs.sum(1).argmin())]
    paid = costs[chosen].min(0)
    changes = _savings(costs, paid).tolist()
    queue = [(changes[row], row) for row in set(range(len(costs))) - set(chosen)]
    heapq.heapify(queue)
    while len(chosen) < count:
        row = heapq.heappop(queue)[1]
        change = float(_savings(costs[row], paid))
        if queue and change > queue[0][0]:
            heapq.heappush(queue, (change, row))
        else:
            chosen.append(row)
            paid = np.minimum(paid, costs[row])
    return np.array(chosen)


def _swap(costs: Array, chosen: Array, fixed: int) -> bool:
    """Replace each chosen point, in place, by the best there is without it. Says if any was."""
    table, swapped = costs[chosen], False
    owner, paid = table.argmin(0), table.min(0)
    gains = _savings(costs, paid)
    for place in range(fixed, len(chosen)):
        own = np.flatnonzero(owner == place)
        rest, offers = np.delete(table[:, own], place, 0).min(0), costs[:, own]
        changes = gains + (offers.clip(paid[own], rest) - paid[own]).sum(1)
        changes[chosen] = np.inf
        row, without = int(changes.argmin()), paid.copy()
        without[own] = rest
        after = np.minimum(without, costs[row])
        if after.sum(dtype=float) < paid.sum(dtype=float):
            moved = np.flatnonzero(after != paid)
            offers = costs[:, moved]
            gains += _savings(offers, after[moved]) - _savings(offers, paid[moved])
            chosen[place], table[place], paid, swapped = row, costs[row], after, True
            owner[moved] = table[:, moved].argmin(0)
    return swapped


def _savings(costs: Array, paid: Array) -> Array:
    """How adding each point would change the total: never upwards."""
    return np.minimum(costs - paid, 0).sum(-1)
