"""From a place to look at, by one fit, to some new points."""

from dataclasses import dataclass

import numpy as np

from torchgomea.base.host import Array
from torchgomea.hybrid.surrogate.acquisition import Acquisition
from torchgomea.hybrid.surrogate.process import Process, squared_distances
from torchgomea.hybrid.surrogate.samples import Samples
from torchgomea.hybrid.surrogate.space import Space
from torchgomea.search.scores import INFEASIBLE

# A fit takes the points within so many radii, but at least so many for each feature.
_RADII, _LEAST_FOR_EACH, _MOST_FITTED = 6, 3, 100
_CANDIDATES, _MORE_IF_MIXED = 40, 4
_MARGIN = 0.5  # deviations, by which a point is expected to meet its constraints
_CELL, _SAME = 0.1, 1e-4  # of the radius
_POLISH_EVERY = 4  # of the points of one fit, since it takes most of the time


@dataclass
class Focus:
    centres: Array  # rows of the samples
    radius: float
    hopes: tuple[float, ...]  # the deviations by which objectives may beat their means
    is_wide: bool = False  # if so, a crowd of points counts as one
    holds_labels: bool = False  # and whole numbers
    jump: float = 0.0  # if not 0, one variable starts anywhere, with this radius


class Proposals:
    """Features are taken from one of the centres.

    Args:
        metric: `[k, k]`, in which the radius is measured.
    """

    def __init__(
        self,
        space: Space,
        samples: Samples,
        metric: Array,
        focus: Focus,
        random: np.random.Generator,
    ) -> None:
        self._space, self._samples, self._metric = space, samples, metric
        self._focus, self._random = focus, random
        self._origin = space.features(samples.x[random.choice(focus.centres, 1)])
        self._axes = _unit_ball(metric, len(space.ordered))
        is_real = len(space.reals) == len(space.ordered)
        self._real_axes = self._axes if is_real else _unit_ball(metric, len(space.reals))

    def make(self, process: Process, count: int, out: Array) -> Array:
        """`[count, dim]`, away from each other and from the points that are `out`."""
        samples, focus, rows = self._samples, self._focus, self._neighbours()
        y, objectives = samples.outputs(rows), samples.fitness.shape[1]
        origins = np.r_[y[:, :objectives].min(0), np.zeros(y.shape[1] - objectives)]
        posterior = process.fit(self._features(samples.x[rows]), y, origins)
        front = posterior.warp(samples.y[focus.centres])[:, :objectives]
        front = front if samples.fitness[focus.centres[0], 0] < INFEASIBLE else front[:0]
        centres = samples.x[np.intersect1d(focus.centres, rows)]
        points: list[Array] = []
        for made in range(count):
            if len(u := self._features(points[-1] if points else out)):
                if objectives > 1 and len(front):
                    front = np.r_[front, posterior.predict(u)[0][:, :objectives]]
                posterior = posterior.expecting(u)
            doubts = np.full(y.shape[1], _MARGIN)
            doubts[:objectives] = -focus.hopes[self._random.integers(len(focus.hopes))]
            acquisition = Acquisition(posterior, front, doubts)
            points.append(self._best(acquisition, centres, polish=not made % _POLISH_EVERY))
            if objectives == 1 and not made:
                centres = np.r_[centres, points[0]]
        return np.concatenate(points)

    def _features(self, x: Array) -> Array:
        features: Array = self._space.features(x) - self._origin
        return features

    def _neighbours(self) -> Array:
        u, radius = self._features(self._samples.x), self._focus.radius
        gaps = np.linalg.norm(u @ self._metric, axis=1)
        rows = np.lexsort([self._samples.fitness[:, 0], gaps])
        if self._focus.is_wide:
            cells = np.round(u[rows] / (_CELL * radius)) @ self._random.random(u.shape[1])
            rows = rows[np.sort(np.unique(cells, return_index=True)[1])]
        count = max((gaps[rows] < _RADII * radius).sum(), _LEAST_FOR_EACH * u.shape[1])
        return rows[: min(count, _MOST_FITTED)]

    def _best(self, acquisition: Acquisition, centres: Array, *, polish: bool) -> Array:
        """`[1, dim]`: the best of some candidates."""
        space, reals = self._space, self._space.reals
        radius = self._focus.jump or self._focus.radius
        centres, x = self._candidates(centres, radius)
        excess, losses = acquisition.losses(u := self._features(x))
        if (is_old := self._is_old(u, acquisition)).all():
            return space.anywhere(1, self._random)
        row = np.lexsort([losses, excess, is_old])[0]
        if polish and len(reals):
            centre = self._features(centres[[row]])[0]
            middle, widths = centres[row, reals], space.widths[reals]
            lower, upper = ((side[reals] - middle) / widths for side in (space.lower, space.upper))
            axes, scale = radius * self._real_axes, 4 * losses.std() + 1e-12
            better = acquisition.polished(u[row], centre, axes, lower, upper, scale)
            if not self._is_old(better[None], acquisition)[0]:
                x[row, reals] = middle + (better - centre)[: len(reals)] * widths
        return x[[row]].clip(space.lower, space.upper)

    def _candidates(self, centres: Array, radius: float) -> tuple[Array, Array]:
        """Their centres, and the points."""
        space, random, focus = self._space, self._random, self._focus
        is_plain = len(space.reals) == space.size and len(focus.centres) == 1
        count = _CANDIDATES * (1 if is_plain else _MORE_IF_MIXED)
        centres = centres[random.integers(len(centres), size=count)]
        if focus.jump:
            variable = random.integers(centres.shape[1])
            centres[:, variable] = space.anywhere(1, random)[0, variable]
        steps = random.standard_normal((count, len(space.ordered)))
        steps *= random.random((count, 1)) / np.linalg.norm(steps, axis=1, keepdims=True).clip(1e-9)
        moved = space.moved(centres, radius * steps @ self._axes, random)
        if not focus.holds_labels:
            return centres, moved
        x = centres.copy()
        x[:, space.reals] = moved[:, space.reals]
        return centres, x

    def _is_old(self, u: Array, acquisition: Acquisition) -> Array:
        gaps = squared_distances(u @ self._metric, acquisition.posterior.points @ self._metric)
        is_old: Array = gaps.min(1) <= (_SAME * self._focus.radius) ** 2
        return is_old


def _unit_ball(metric: Array, count: int) -> Array:
    """Its axes in the first features, at the volume of a plain one."""
    squares, axes = np.linalg.eigh((metric @ metric)[:count, :count])
    logs = np.log(squares.clip(1e-14))
    lengths: Array = np.exp((logs.sum() / max(count, 1) - logs) / 2)
    return lengths[:, None] * axes.T
