"""A point's constraints as SQP sees them, and their slopes."""

from math import inf

import numpy as np
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.state import Stateful
from torchgomea.descent.parts import Derivatives
from torchgomea.descent.sources import DerivativeSource, Notice
from torchgomea.search.requests import Answer, Points, Steps

ROUNDINGS = 8  # of a constraint, by which steps aim inside it
_PARALLEL = 1e-6  # of two normals, and of their distances: differences are no more exact


class Point(Stateful):
    """Its `k` *sides* are the inequalities, and each equality as two."""

    saved = ("x", "f", "g", "slopes", "value")

    def __init__(self) -> None:
        self.x = self.f = self.g = np.empty(0)  # [dim], [m] and [c]
        self.loss = inf  # the objective, or the distance along a ray; inf if there is none
        self.excess = self.x  # [k], at most 0 if feasible
        self.slopes = self.x  # [1 + k, dim], of the loss and the excesses
        self.twins = self.x  # [k], the opposite side that leaves each no inside, or -1
        self.value = inf  # the merit
        self.multipliers: Array | None = None  # [k], of a step from which there is more to learn


class Linearisation(Derivatives[Point]):
    saved = (*Derivatives.saved, "units", "extra_margins")

    def __init__(self, source: DerivativeSource, notice: Notice) -> None:
        super().__init__(source, notice)
        task, count, equalities = (
            self.task,
            self.task.problem.constraints,
            self.task.problem.equalities,
        )
        self.ranges, self.lower, self.upper = (
            to_host(table).astype(float) for table in (task.widths(), task.lower, task.upper)
        )
        self.units, self.real = self.ranges, True if task.real is None else to_host(task.real)
        self._columns = np.r_[:count, count - equalities : count]
        self._signs = np.r_[np.ones(count), -np.ones(equalities)]
        self.is_equality = self._columns >= count - equalities
        self.bands = task.tolerance.slack * self.is_equality
        self.extra_margins = np.zeros(len(self._columns))  # beyond those for rounding

    def evaluate(self, x: Array, near: Point | None = None) -> Steps[Point]:
        """The slopes of a point `near` it tell the rounding of the sides that have no inside."""
        # A constraint may leave a variable nothing but its bound, as a switch that is off does.
        rounding = ROUNDINGS * self.task.precision * self.units.clip(max=abs(x).max())
        for bound in (self.lower, self.upper):
            x = np.where(abs(x - bound) <= rounding, bound, x)
        outputs, point = (yield Points(self.on_device(x))), Point()
        point.x, point.f, point.g = x, *(to_host(output)[0].astype(float) for output in outputs)
        self.judge(point)
        if near is None:
            self.notice(self.on_device(x), outputs)
        else:
            self._report(point, near)
        return point

    def judge(self, point: Point) -> None:
        loss = float(self.merit.of_objectives(self.on_device(point.f))[0])
        point.loss = loss if abs(loss) < inf else inf
        point.excess = (point.g[self._columns] * self._signs - self.bands).clip(-1e300)

    def afresh(self, point: Point) -> Steps[None]:
        """Give it slopes, in the units of the latest scales."""
        if point.loss < inf:
            yield from self.source.prepare(self.on_device(point.x), self.outputs(point))
        units = self.scales.units
        self.units = self.ranges if units is None else to_host(units).astype(float)
        yield from self._measure(point)

    def complete(self, here: Point, there: Point) -> Steps[None]:
        if here.loss == inf > there.loss:
            yield from self.afresh(there)
            return
        if self.stencil == "forward" and self.source.is_noisy and self._is_drowned(here, there):
            # The change in the slopes will be the old differences' error.
            self.stencil, there.multipliers = "central", None
        yield from self._measure(there)

    def find_twins(self, point: Point) -> None:
        task, normals, excess = self.task, point.slopes[1:], point.excess
        equalities = task.problem.equalities
        twins, first = np.full(len(excess), -1), task.problem.constraints - equalities
        if not task.tolerance.is_given:
            twins[first:] = np.roll(np.arange(first, len(twins)), equalities)
        peaks = abs(normals[:first]).max(1, initial=0)
        rows = np.flatnonzero((peaks > 0) & np.isfinite(excess[:first]))
        units, gaps = normals[rows] / peaks[rows, None], excess[rows] / peaks[rows]
        # Opposite sides are neighbours in the order of any function that is even.
        order = abs(units @ np.cos(np.arange(task.dim)) + gaps).argsort()
        a, b = order[:-1], order[1:]
        if (opposed := (abs(units[a] + units[b]) <= _PARALLEL).all(1)).any():
            blur = _PARALLEL * abs(gaps[a]) + (self.margins(point)[rows] / peaks[rows])[a]
            opposed &= abs(gaps[a] + gaps[b]) <= blur
        for one, other in zip(rows[a[opposed]], rows[b[opposed]], strict=True):
            if twins[one] < 0:
                twins[one], twins[other] = other, one
        point.twins = twins

    def margins(self, point: Point) -> Array:
        sizes = abs(point.slopes[1:]) @ abs(point.x / self.units) + abs(point.excess)
        margins = self.extra_margins + ROUNDINGS * self.task.precision * sizes
        return np.where(self.is_equality, np.minimum(margins, self.bands / 2), margins)

    def by_column(self, multipliers: Array) -> Array:
        """`[c]`, from those of the sides."""
        return np.bincount(self._columns, multipliers * self._signs)

    def is_feasible(self, point: Point) -> bool:
        return bool((self.task.tolerance.excess(self.on_device(point.g)) <= 0).all())

    def weights(self, point: Point) -> Tensor:
        """`[1, m]`, the loss's derivatives by the objectives."""
        return self.merit.of_objectives(self.on_device(point.f))[1]

    def outputs(self, point: Point) -> Answer:
        return [self.on_device(point.f), self.on_device(point.g)]

    def on_device(self, values: Array) -> Tensor:
        return to_device(values[None], self.task.device, self.task.dtype)

    def _measure(self, point: Point) -> Steps[None]:
        x, outputs, central = (
            self.on_device(point.x),
            self.outputs(point),
            self.stencil != "forward",
        )
        h, weights = self.scales.steps(x, outputs, 1 / (2 + central)), self.weights(point)
        found = yield from self.source.jacobian(
            x, outputs, weights.nan_to_num(0), h, central=central
        )
        slopes = np.nan_to_num(raw := to_host(found).astype(float), nan=0, posinf=0, neginf=0)
        if point.loss < inf and np.isnan(raw[0]).any():
            # The objective is undefined just outside: keep further in than differences reach.
            self.extra_margins = 2 * (abs(slopes[1:]) * to_host(h)).max(1)[self._columns]
        slopes *= self.units * self.real
        point.slopes = np.vstack([slopes[0], slopes[1:][self._columns] * self._signs[:, None]])
        self.find_twins(point)
        if (point.twins >= 0).any():
            self._report(point, point)

    def _is_drowned(self, here: Point, there: Point) -> bool:
        """Whether the Lagrangian's gradient is too small for one-sided differences."""
        assert there.multipliers is not None
        gradient = self.on_device(np.r_[1, there.multipliers] @ here.slopes / self.units)
        forces = self.on_device(np.bincount(self._columns, abs(there.multipliers)))
        return self.scales.drowns(gradient, self.outputs(there), [self.weights(there), forces])

    def _report(self, point: Point, near: Point) -> None:
        """Have a point noticed, once the rounding of its tight sides is known."""
        task, count, outputs = self.task, len(point.g), self.outputs(point)
        sizes = self.on_device(abs(near.slopes[1 : 1 + count]) @ abs(point.x / self.units))[0]
        tight = to_device(near.twins[:count] >= 0, task.device)
        noise = self.own_scales.noise_of_constraints()
        task.tolerance.measure(outputs[1][0], sizes, noise, tight, point.loss)
        self.notice(self.on_device(point.x), outputs)
