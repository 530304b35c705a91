"""The step of sequential quadratic programming: a small, dense, convex problem, on the host.

It is turned into finding the point of a polyhedron that is nearest to the origin, and that into
non-negative least squares (Lawson and Hanson, *Solving Least Squares Problems*, chapter 23).
"""

from dataclasses import dataclass

import numpy as np
import scipy

from torchgomea.base.host import Array

_NO_RESIDUAL = 1e-13  # one this small is rounding, and means that the polyhedron is empty
# Where the constraints contradict each other, a step removes only such a share of violations.
_SHARES_MET = (1.0, 0.5, 0.1, 0.01, 0.0)
_DEPENDENT = 1e-7  # an angle between planes: slopes by differences are no more exact


@dataclass
class Step:
    move: Array  # [dim]
    multipliers: Array  # [k]


@dataclass
class QuadraticProgram:
    """Least `gradient·d + d·hessian·d / 2` with `normals @ d <= room` and `low <= d <= high`.

    The rows that are `equal` hold with equality, and their multipliers have either sign.
    """

    hessian: Array  # [dim, dim], positive definite
    gradient: Array  # [dim]
    normals: Array  # [k, dim]
    room: Array  # [k]
    low: Array  # [dim], at most 0
    high: Array  # [dim], at least 0
    equal: Array | bool = False  # [k]

    def solve(self) -> Step | None:
        """None if rounding has spoilt the Hessian, or the step overflows."""
        try:
            for share in _SHARES_MET:
                if step := self._within(
                    self.room * np.where((self.room < 0) | self.equal, share, 1)
                ):
                    return step if np.isfinite(np.r_[step.move, step.multipliers]).all() else None
        except (np.linalg.LinAlgError, RuntimeError, ValueError):
            return None
        return None

    def _within(self, room: Array) -> Step | None:
        """Variables on a bound are held there until they pull away, which is quicker."""
        movable = self.low < self.high
        held = (self.low == 0) | (self.high == 0)
        while True:
            if (step := self._of_variables(~held, room, strict=(held & movable).any())) is None:
                freed = held & movable
            else:
                slope = self.gradient + self.hessian @ step.move + step.multipliers @ self.normals
                freed = held & np.where(slope < 0, self.high > 0, (slope > 0) & (self.low < 0))
            if not freed.any():
                return step
            held &= ~freed

    def _of_variables(self, free: Array, room: Array, *, strict: bool) -> Step | None:
        """If `strict`, no equality may depend on the others."""
        step, count = Step(np.zeros(len(free)), np.zeros(len(room))), int(free.sum())
        normals = np.vstack([self.normals[:, free], np.eye(count), -np.eye(count)])
        limits = np.concatenate([room, self.high[free], -self.low[free]])
        equal = np.r_[np.broadcast_to(self.equal, len(room)), np.zeros(2 * count, bool)]
        if ((flat := ~normals.any(1)) & np.where(equal, strict, limits < 0)).any():
            return None
        if not count:
            return step
        rows = np.flatnonzero(~flat & (limits < np.inf))
        root = scipy.linalg.cholesky(self.hessian[np.ix_(free, free)], lower=True)
        pull = scipy.linalg.solve_triangular(root, self.gradient[free], lower=True)
        planes = scipy.linalg.solve_triangular(root, normals[rows].T, lower=True).T
        peaks = abs(planes).max(1)  # taken out, since their squares may overflow or vanish
        lengths = peaks * np.linalg.norm(planes / peaks[:, None], axis=1)
        planes, limits[rows] = planes / lengths[:, None], limits[rows] / lengths
        if (nearest := _nearest_within(planes, limits[rows], pull, equal[rows], strict)) is None:
            return None
        multipliers = np.zeros(len(limits))
        multipliers[rows] = nearest.multipliers / lengths
        move = scipy.linalg.solve_triangular(root, nearest.move, lower=True, trans="T")
        low, high = self.low[free], self.high[free]
        at_high, at_low = multipliers[len(room) :].reshape(2, -1) > 0
        step.move[free] = np.where(at_high, high, np.where(at_low, low, move.clip(low, high)))
        step.multipliers = multipliers[: len(room)]
        return step


def _nearest_within(
    planes: Array, limits: Array, pull: Array, equal: Array, strict: bool
) -> Step | None:
    """As `_nearest`, in the space that the `equal` planes leave."""
    if not equal.any():
        return _nearest(planes, limits, pull)
    axes, triangle, order = scipy.linalg.qr(planes[equal].T, pivoting=True)
    rank = int((abs(triangle.diagonal()) > _DEPENDENT).sum())
    if strict and rank < equal.sum():
        return None
    across, along, triangle = axes[:, :rank], axes[:, rank:], triangle[:rank, :rank]
    basic, others = np.flatnonzero(equal)[order[:rank]], np.flatnonzero(~equal)
    u = across @ scipy.linalg.solve_triangular(triangle, limits[basic], trans="T")
    traces, left = planes[others] @ along, limits[others] - planes[others] @ u
    lengths = np.linalg.norm(traces, axis=1)
    if (left[~(cuts := lengths > _DEPENDENT)] < -_DEPENDENT * np.linalg.norm(u)).any():
        return None
    lengths = lengths[cuts]
    within = _nearest(traces[cuts] / lengths[:, None], left[cuts] / lengths, pull @ along)
    if within is None:
        return None
    forces = np.zeros(len(limits))
    forces[others[cuts]] = within.multipliers / lengths
    u = u + along @ within.move
    forces[basic] = -scipy.linalg.solve_triangular(triangle, (u + pull + forces @ planes) @ across)
    return Step(u, forces)


def _nearest(planes: Array, limits: Array, pull: Array) -> Step | None:
    """The `u` with `planes @ u <= limits` that is nearest to `-pull`. The rows have length 1."""
    beyond = -(planes @ pull) - limits
    if (scale := beyond.max(initial=0)) <= 0:
        return Step(-pull, np.zeros(len(limits)))
    system = np.vstack([-planes.T, beyond / scale])
    weights, _ = scipy.optimize.nnls(
        system, np.eye(1, len(system), len(pull))[0], maxiter=10 * sum(system.shape)
    )
    if (residual := 1 - system[-1] @ weights) < _NO_RESIDUAL:
        return None
    forces, active = weights * (scale / residual), weights > 0
    u = -pull - forces @ planes
    # That was a difference of large numbers, so put it back on its planes.
    u += np.linalg.lstsq(planes[active], limits[active] - planes[active] @ u, rcond=None)[0]
    return Step(u, forces)
