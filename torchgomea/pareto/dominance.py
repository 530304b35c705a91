"""Pareto dominance between `[n, m]` minimised values, on the host and in little memory."""

import moocore
import numpy as np

from torchgomea.base.host import Array

_PAIRS_AT_ONCE = 1 << 18  # a block of comparisons stays in cache


def ranks(points: Array) -> Array:
    """0 for the non-dominated points, 1 for those that only they dominate, and so on."""
    return moocore.pareto_rank(points)


def nondominated(points: Array) -> Array:
    """Which points no other dominates. Of equal points only the first counts."""
    return moocore.is_nondominated(points)


def covered(points: Array, by: Array) -> Array:
    """Which points have one in `by` that is no worse in any objective."""
    if not len(by) or not len(points):
        return np.zeros(len(points), bool)
    if points.shape[1] == 2:
        by = by.take(np.argsort(by[:, 0]), 0)
        last = np.searchsorted(by[:, 0], points[:, 0], "right") - 1
        return (last >= 0) & (np.minimum.accumulate(by[:, 1])[last] <= points[:, 1])
    # The longer list runs along the fast axis.
    flipped = len(points) > len(by)
    rows, columns = (-by, -points) if flipped else (points, by)
    columns, step = np.ascontiguousarray(columns.T), max(1, _PAIRS_AT_ONCE // len(columns))
    result = np.zeros(len(points), bool)
    for start in range(0, len(rows), step):
        part = rows[start : start + step].T[..., None]
        pairs = columns[0] <= part[0]
        for column, values in zip(columns[1:], part[1:], strict=True):
            pairs &= column <= values
        if flipped:
            result |= pairs.any(0)
        else:
            result[start : start + step] = pairs.any(1)
    return result


def dominated(points: Array, by: Array) -> Array:
    """Which points one in `by` dominates, where `by` holds no point that dominates another."""
    result = covered(points, by)
    # Only a point that shares a first objective with one in `by` can be equal to it.
    suspects = np.flatnonzero(result & np.isin(points[:, 0], by[:, 0]))
    result[suspects] = ~covered(-points[suspects], -by)
    return result
