"""The point of a trust region that a model expects most of."""

from dataclasses import dataclass

import numpy as np
import scipy

from torchgomea.base.host import Array
from torchgomea.hybrid.surrogate.process import Posterior

_STEPS, _TOLERANCE = 10, 1e-4  # of the polish: the model is no more exact than that
_ALL_COUNT = 0.02  # the weight of the objectives' sum, without which a front's ends drift off


@dataclass
class Acquisition:
    """A point's *gain* is how far its hoped-for objectives lie beyond the front, in the worst case.

    For one objective that is the lower confidence bound. Without a front it is the constraints
    that are minimised.
    """

    posterior: Posterior
    front: Array  # [n, m], warped; it has no rows while no point is feasible
    doubts: Array  # [m + c], the deviations that are added to each mean

    def __post_init__(self) -> None:
        self._objectives = self.front.shape[1]
        self._limits = self.posterior.warp(self.posterior.origins)[self._objectives :]
        # A front of few points has no extent to go by.
        self._units = np.ptp(self.front, axis=0) + 0.3 if len(self.front) else np.ones(1)

    def losses(self, u: Array) -> tuple[Array, Array]:
        """Of `[n, k]` features: how far they violate the constraints, and their gains negated."""
        means, deviations = self.posterior.predict(u)
        f, g = np.hsplit(means + self.doubts * deviations, [self._objectives])
        excess = (g - self._limits).max(1, initial=-np.inf)
        if not len(self.front):
            return np.zeros(len(u)), excess
        gains = ((self.front - f[:, None]) / self._units).max(2).min(1)
        return excess.clip(0), _ALL_COUNT * (f / self._units).sum(1) - gains

    def polished(
        self, u: Array, centre: Array, axes: Array, lower: Array, upper: Array, scale: float
    ) -> Array:
        """`[k]` with better real features, which come first, within bounds and an ellipsoid.

        Args:
            u: The features to start from.
            centre: `[k]`, of the ellipsoid.
            axes: Its `[r, r]` axes.
            lower: `[r]`, from the centre.
            upper: `[r]`.
            scale: How much the losses vary within it.
        """
        count, u, (aims, targets, weights) = len(axes), u.copy(), self._aims(u)
        limits = self._objectives + np.arange(len(self._limits) if len(self.front) else 0)
        sides, room = np.r_[axes.T, -axes.T], np.r_[-lower, upper]
        lengths = np.linalg.norm(sides, axis=1)
        is_near = room < lengths
        sides, room = (sides / lengths[:, None])[is_near], (room / lengths)[is_near]
        # The variables are a point of the unit ball, and the worst of the aims.
        rows = np.r_[aims, limits]
        factors = -np.r_[weights[aims], np.ones(len(limits))] / scale
        targets = np.r_[targets, self._limits[: len(limits)]]
        jacobian = np.zeros((len(rows) + len(room) + 1, count + 1))
        jacobian[: len(aims), -1], jacobian[len(rows) : -1, :-1] = 1, sides
        latest: dict[bytes, tuple[Array, Array]] = {}

        def model(v: Array) -> tuple[Array, Array]:
            if (key := v[:-1].tobytes()) not in latest:
                u[:count] = centre[:count] + v[:-1] @ axes
                values, slopes = self.posterior.bounds_at(u, self.doubts)
                latest[key] = values, slopes[:, :count] @ axes.T
            return latest[key]

        def loss(v: Array) -> tuple[float, Array]:
            values, slopes = model(v)
            shares = _ALL_COUNT / scale * weights
            return v[-1] + shares @ values, np.append(shares @ slopes, 1)

        def slack(v: Array) -> Array:
            own = factors * (model(v)[0][rows] - targets)
            own[: len(aims)] += v[-1]
            return np.concatenate([own, room + sides @ v[:-1], [1 - v[:-1] @ v[:-1]]])

        def slopes(v: Array) -> Array:
            jacobian[: len(rows), :-1] = factors[:, None] * model(v)[1][rows]
            jacobian[-1, :-1] = -2 * v[:-1]
            return jacobian

        start = np.append(np.linalg.solve(axes.T, (u - centre)[:count]), 0)
        start[-1] = -slack(start)[: len(aims)].min()
        end = scipy.optimize.minimize(
            loss,
            start,
            jac=True,
            method="SLSQP",
            constraints={"type": "ineq", "fun": slack, "jac": slopes},
            options={"maxiter": _STEPS, "ftol": _TOLERANCE},
        ).x[:-1]
        end = np.nan_to_num(end)
        u[:count] = centre[:count] + (end / max(1, np.linalg.norm(end)) @ axes).clip(lower, upper)
        return u

    def _aims(self, u: Array) -> tuple[Array, Array, Array]:
        """The outputs that bound this point's gain, what each must beat, and `[m + c]` weights."""
        count, weights = self._objectives, np.zeros(len(self.doubts))
        if not len(self.front):
            weights[count:] = 1
            return np.arange(count, len(weights)), self._limits, weights
        weights[:count] = 1 / self._units
        f = self.posterior.bounds_at(u, self.doubts)[0][:count]
        beaten_in = ((self.front - f) / self._units).argmax(1)
        aims = np.unique(beaten_in)
        return aims, np.array([self.front[beaten_in == i, i].min() for i in aims]), weights
