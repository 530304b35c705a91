"""Quality indicators of a set of objective vectors: IGD and hypervolume."""

import warnings
from collections.abc import Sequence
from math import comb

import moocore
import numpy as np
import scipy
import torch

from torchgomea.base.arguments import Numeric, read_maximize, real_tensor
from torchgomea.base.host import Array, to_host
from torchgomea.pareto import boxes

# Exact hypervolume takes time exponential in the objectives, so past these it is estimated.
MOST_EXACT_OBJECTIVES = 4
_MOST_EXACT_WORK = 10**8
_DIRECTIONS = 1 << 17  # many, since a user's call is rare and wants accuracy
_MOST_MOOCORE_OBJECTIVES = 31  # it refuses more
# With more, few directions meet the volume. At 31, a thousand of them found a third of it.
_MOST_OBJECTIVES_BY_DIRECTIONS = 15
# A k-d tree pays only for many points in few objectives.
_TREE_POINTS, _MOST_TREE_OBJECTIVES = 64, 4
_PAIRS_AT_ONCE = 1 << 16  # a block of distances that stays in cache


def igd(f: Numeric, front: Numeric) -> float:
    """Inverted generational distance: how far a reference front is from the points found.

    Args:
        f: Objective values `[k, m]`. Rows that are not finite are left out.
        front: The reference front `[r, m]`.

    Returns:
        The mean Euclidean distance from each point of `front` to the nearest of `f`. It is infinite
            if `f` has no finite row.

    Raises:
        ValueError: If the shapes do not fit, or `front` is empty or not finite.

    Example:
        >>> import torchgomea as tg
        >>> tg.igd([[0, 0]], front=[[0, 1], [3, 4]])
        3.0
    """
    points, targets = _read_points("f", f), _read_points("front", front)
    if not len(targets) or not np.isfinite(targets).all():
        raise ValueError("front must hold at least one point, and only finite values")
    if points.shape[1] != targets.shape[1]:
        raise ValueError(f"f has {points.shape[1]} objectives, but front has {targets.shape[1]}")
    return mean_distance(points[np.isfinite(points).all(1)], targets)


def hypervolume(
    f: Numeric,
    reference: Numeric,
    *,
    maximize: bool | Sequence[bool] = False,
    exact: bool | None = None,
) -> float:
    """The volume that a set of points dominates, up to a reference point.

    Args:
        f: Objective values `[k, m]`. Rows that are not finite, or that lie beyond the reference,
            add nothing.
        reference: The reference point `[m]`, or one number for all objectives.
        maximize: Whether objectives are maximised: one bool, or one per objective.
        exact: If false, the result is a deterministic Monte Carlo estimate. By default it is
            exact unless that would take very long, and then a warning says that it is estimated.

    Returns:
        The volume, which is 0 if no point dominates the reference.

    Raises:
        ValueError: If the shapes do not fit, or `reference` is not finite.

    Example:
        >>> import torchgomea as tg
        >>> tg.hypervolume([[1, 2], [2, 1]], reference=[3, 3])
        3.0
    """
    points = _read_points("f", f)
    objectives = points.shape[1]
    corner = read_reference(reference, objectives)
    signs = np.where(read_maximize(maximize, objectives), -1.0, 1.0)
    points, corner = points[np.isfinite(points).all(1)] * signs, corner * signs
    if exact is None:
        exact = _is_affordable(int((points < corner).all(1).sum()), objectives)
        if not exact:
            warnings.warn(
                f"the hypervolume of {len(points)} points in {objectives} objectives is an "
                "estimate; pass exact=False to accept that, or exact=True to wait for the value",
                stacklevel=2,
            )
    return dominated_volume(points, corner, None if exact else _DIRECTIONS)


def mean_distance(points: Array, targets: Array) -> float:
    """`igd` of finite arrays, unchecked."""
    if not len(points):
        return np.inf
    if len(points) < _TREE_POINTS:
        return float(moocore.igd(points, targets))
    if points.shape[1] <= _MOST_TREE_OBJECTIVES:
        return float(scipy.spatial.KDTree(points, balanced_tree=False).query(targets)[0].mean())
    # A matrix product finds the nearest point. Its distance is then taken without cancellation.
    centre = targets.mean(0)
    columns = torch.from_numpy(points - centre).T
    lengths = columns.square().sum(0)
    blocks = torch.from_numpy(targets - centre).split(max(1, _PAIRS_AT_ONCE // len(points)))
    nearest = [to_host(lengths.addmm(rows, columns, alpha=-2)).argmin(1) for rows in blocks]
    return float(np.linalg.norm(points[np.concatenate(nearest)] - targets, axis=1).mean())


def dominated_volume(points: Array, corner: Array, directions: int | None = None) -> float:
    """`hypervolume` of finite, minimised arrays: exact, or estimated from some samples."""
    points = points[(points < corner).all(1)]
    if not len(points):
        return 0.0
    if directions is None and len(corner) > _MOST_MOOCORE_OBJECTIVES:
        return boxes.exact_union(corner - points)
    if directions is not None and len(corner) > _MOST_OBJECTIVES_BY_DIRECTIONS:
        return boxes.estimated_union(corner - points, directions)
    if directions is None or len(corner) == 1:
        return float(moocore.hypervolume(points, ref=corner))
    # The estimate is poor in a box whose sides differ much, so make it a cube.
    sides = corner - points.min(0)
    volume = moocore.hv_approx((points - corner) / sides, ref=0 * corner, nsamples=directions)
    return float(volume * sides.prod())


def read_reference(reference: object, objectives: int) -> Array:
    corner = to_host(real_tensor("reference", reference))
    if corner.shape not in ((), (objectives,)) or not np.isfinite(corner).all():
        raise ValueError(
            f"reference must be {objectives} finite numbers, one per objective, "
            f"not {corner.tolist()}"
        )
    return np.broadcast_to(corner, objectives).copy()


def _read_points(name: str, value: Numeric) -> Array:
    points = to_host(real_tensor(name, value))
    if points.ndim != 2 or not points.shape[1]:
        raise ValueError(f"{name} must have shape [k, objectives], not {list(points.shape)}")
    return points


def _is_affordable(count: int, objectives: int) -> bool:
    """Each objective above four nests one more sweep over the points."""
    sweeps = objectives - MOST_EXACT_OBJECTIVES
    return sweeps <= 0 or count <= 12 or count * comb(count + sweeps, sweeps) <= _MOST_EXACT_WORK
