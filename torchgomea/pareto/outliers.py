"""A scale for a front's objectives that its outliers do not set.

An outlier is far worse than the rest in one objective for next to no gain in the others, so that
nothing dominates it. Distance alone would not tell it from the thinly covered end of a front.
"""

import numpy as np

from torchgomea.base.host import Array
from torchgomea.pareto.dominance import nondominated

_TRADE_OFF = 20  # a loss of this many times its gain is no real trade-off
_MARGIN = 2  # times the reach of real trade-offs, which leaves room for a steep end
_BULK = 0.6  # inliers are more than this share, and not just the middle of a very convex front
_MOST_LOSS = 1e12  # its square fits in float32


def normalised(f: Array) -> tuple[Array, Array]:
    """Finite, minimised `[k, m]` values, from 0 to 1 over the inliers; and which rows those are."""
    halves = f.astype(np.float64) / 2  # whose differences cannot overflow
    losses = halves - halves.min(0)
    inliers = (losses / _MARGIN <= _reach(losses)).all(1)
    bulk = losses[inliers]
    # If the others gain more than the bulk spans, they are the front, and it is a crowd at one end.
    if len(bulk) <= max(2, _BULK * len(f)) or (bulk.min(0) > np.ptp(bulk, axis=0)).any():
        inliers[:] = True
    return _in_units(halves - halves[inliers].min(0), np.ptp(halves[inliers], axis=0)), inliers


def _reach(losses: Array) -> Array:
    """How far real trade-offs go in each objective: from the median, out as far as they lead."""
    worst, reach = losses.max(0), np.quantile(losses, 0.5, axis=0, method="higher")
    while True:
        # Where no point lies far out, the whole extent stands.
        reach = np.where((reach > 0) & (reach < worst / _TRADE_OFF), reach, worst)
        if (reach == worst).all():
            return reach
        scaled = _in_units(losses, reach)
        # Alpha-dominance: each objective takes on a share of the others.
        further = losses[nondominated(scaled + scaled.sum(1, keepdims=True) / _TRADE_OFF)].max(0)
        if (further <= reach).all():
            return reach
        reach = np.maximum(reach, further)


def _in_units(losses: Array, units: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.minimum(losses / np.where(units > 0, units, 1), _MOST_LOSS)
