"""The UHV and its weights for large solution sets: one set at a time, on the host.

`indicator.py` pairs all points of all sets in a few torch calls. This sorts and sweeps, and pairs
only the points behind the front with its corners. The values agree to within rounding.
"""

from bisect import bisect_right

import moocore
import numpy as np
from torch import Tensor

from torchgomea.algorithms.uhv.staircase import Reference
from torchgomea.base.host import Array, to_device, to_host
from torchgomea.pareto.dominance import nondominated

MOST_BATCHED_POINTS = 100  # about where a sweep for each set becomes the faster
_PAIRS_AT_ONCE = 1 << 15  # a block of distances stays in cache


def full_uhv(f: Tensor, reference: Reference, power: int = 2) -> Tensor:
    """The `[N]` values of finite `[N, points, m]`."""
    values = [_SweptSet(points, reference, power).uhv() for points in to_host(f)]
    return f.new_tensor(values)


def uhv_and_weights(f: Tensor, reference: Reference, power: int = 2) -> tuple[Tensor, Tensor]:
    """`full_uhv`, and `[N, points, m]` weights: the gain as each objective value falls."""
    swept = [_SweptSet(points, reference, power) for points in to_host(f)]
    weights = np.stack([one.weights() for one in swept])
    return f.new_tensor([one.uhv() for one in swept]), to_device(weights, f.device, f.dtype)


class _SweptSet:
    def __init__(self, f: Array, reference: Reference, power: int) -> None:
        self._reference, self._power = np.array(reference, float), power
        # Of identical points, only the last counts.
        self._on_front = nondominated(f[::-1])[::-1] & (f < self._reference).all(1)
        self._front, self._behind = f[self._on_front], f[~self._on_front]
        self._corners = self._reference[None]
        if len(self._front) and len(self._behind):
            self._corners = _sweep(self._front, self._reference)[0]

    def uhv(self) -> float:
        volume = moocore.hypervolume(self._front, ref=self._reference) if len(self._front) else 0
        offsets = self._behind - _nearest(self._behind, self._corners)
        penalties = np.square(offsets.clip(0))
        if self._power != 2:
            penalties = penalties.sum(1) ** (self._power / 2)
        return float(volume - penalties.sum() / len(self._on_front))

    def weights(self) -> Array:
        front, corners, objectives = self._front, self._corners, len(self._reference)
        weights = np.empty((len(self._on_front), objectives))
        if len(front):
            corners = np.minimum(corners, front.max(0))
            for axis in range(objectives):
                shift = objectives - 1 - axis  # brings this objective to the last place
                turned = np.roll(front, shift, 1), np.roll(self._reference, shift)
                weights[self._on_front, axis] = _sweep(*turned)[1]
        offsets = self._behind - _nearest(self._behind, corners)
        # A front of one point has no interior, and draws the others straight to itself.
        offsets = offsets if len(front) == 1 else offsets.clip(0)
        offsets *= np.linalg.norm(offsets, axis=1, keepdims=True) ** (self._power - 2)
        weights[~self._on_front] = offsets * (self._power / len(weights))
        return weights


def _sweep(front: Array, reference: Array) -> tuple[Array, Array]:
    """The `[corners, m]` of a front, and each point's exposed face in the last objective."""
    order, faces = np.argsort(front[:, -1], kind="stable"), np.empty(len(front))
    if len(reference) == 2:
        right = np.append(reference[0], front[order, 0])
        faces[order] = -np.diff(right)
        return np.stack([right, np.append(front[order, 1], reference[1])], 1), faces
    # The staircase of the points so far, by its corners from left to right. A point closes those
    # that it is below, and opens two.
    rights, tops, corners, areas = [float(reference[0])], [float(reference[1])], [], []
    for x, y, z in front[order].tolist():
        first = last = bisect_right(rights, x)
        left, area = x, 0.0
        while last < len(tops) and tops[last] > y:
            corners.append((rights[last], tops[last], z))
            area += (rights[last] - left) * (tops[last] - y)
            left, last = rights[last], last + 1
        rights[first:last], tops[first:last] = [x, left], [tops[first], y]
        areas.append(area)
    faces[order] = areas
    corners += [(right, top, reference[2]) for right, top in zip(rights, tops, strict=True)]
    return np.array(corners), faces


def _nearest(points: Array, corners: Array) -> Array:
    """For each point, the corner whose region below is nearest."""
    columns, step = np.ascontiguousarray(corners.T), max(1, _PAIRS_AT_ONCE // len(corners))
    nearest = np.empty(len(points), int)
    for start in range(0, len(points), step):
        part = points[start : start + step].T[..., None]
        squares = sum(np.maximum(v - c, 0) ** 2 for v, c in zip(part, columns, strict=True))
        nearest[start : start + step] = np.argmin(squares, 1)
    return corners[nearest]
