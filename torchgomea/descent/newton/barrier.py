"""A point within its bounds, with its multipliers, and the primal-dual Newton step from there.

Each inequality has a slack `s >= 0` with `c + s = 0`, and so has an equality with a tolerance. The
variables and the slacks together are `w`. Each finite bound on `w` has a *gap* and a *dual*.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from torchgomea.base.host import Array
from torchgomea.base.state import Stateful
from torchgomea.descent.newton.program import Point, Program
from torchgomea.descent.newton.units import Units
from torchgomea.search.requests import Steps

# These are Wächter and Biegler's. A bound without an opposite would push for ever but for a drag.
_DRAG, _DUAL_SPREAD = 1e-5, 1e10
_FIRST_SHIFT, _LEAST_SHIFT, _MOST_SHIFT = 1e-4, 1e-14, 1e30
_ROUNDINGS = 10  # in the least gap


@dataclass
class Move:
    w: Array
    y: Array
    duals: Array
    gaps: Array


@dataclass
class Trial:
    point: Point
    w: Array
    residuals: Array
    violation: float  # their sum, in their units
    potential: float  # the barrier, for `mu` 1


class Bounds:
    """Of `w`. Those of a variable that is fixed, or whole, are not among the `at`."""

    def __init__(self, program: Program) -> None:
        layout, band, task = program.layout, program.task.tolerance.slack, program.task
        lower, upper = program.bounds
        loose = (layout.first_link - layout.inequalities) * (band > 0)
        self.lower = np.r_[lower, np.zeros(layout.inequalities), np.full(loose, -band)]
        self.upper = np.r_[upper, np.full(layout.inequalities, inf), np.full(loose, band)]
        self.is_free = self.lower < self.upper
        self.is_free[: task.dim] &= program.is_real
        below = np.flatnonzero(self.is_free & (self.lower > -inf))
        above = np.flatnonzero(self.is_free & (self.upper < inf))
        self.at, self.ends = np.r_[below, above], np.r_[self.lower[below], self.upper[above]]
        self.sides = np.r_[np.ones(len(below)), -np.ones(len(above))]
        self.is_lone = np.isinf(self.upper - self.lower)[self.at]

    def __len__(self) -> int:
        return len(self.at)

    def inside(self, w: Array, distances: Array, share: float) -> Array:
        """The first of `w`, kept from their bounds by a share of these distances."""
        lower, upper = self.lower[: len(w)], self.upper[: len(w)]
        push = share * np.minimum(np.maximum(distances, 1e-6 * abs(w)), upper - lower)
        return np.where(self.is_free[: len(w)], w.clip(lower + push, upper - push), w)

    def gaps(self, w: Array) -> Array:
        gaps: Array = self.sides * (w[self.at] - self.ends)
        return gaps

    def spread(self, forces: Array) -> Array:
        """Like `w`: the sum of each one's forces, which point away from their bounds."""
        return np.bincount(self.at, self.sides * forces, len(self.lower))


class Barrier(Stateful):
    """Each step calls `linearise`, then `factorise`, and then any of the others."""

    saved = ("here", "slacks", "y", "duals", "mu", "shift", "units")

    def __init__(self, program: Program) -> None:
        self.program, self.units, self.here = program, Units(program), Point()
        self.slacks = self.y = self.duals = np.empty(0)  # `y` are the rows' multipliers
        self.mu = 0.0
        self.shift = 0.0  # of the Hessian, when it last needed one
        self.is_shifted = False

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.program)

    def centre(self, mu: float) -> None:
        """With the duals of the central path."""
        self.mu, self.duals = mu, mu / self.bounds.gaps(np.concatenate([self.here.z, self.slacks]))

    def take_duals(self) -> None:
        """A row with a slack has that slack's dual as its multiplier, which keeps its sign."""
        self.y[: len(self.slacks)] = self.bounds.spread(self.duals)[len(self.here.z) :]

    def linearise(self, weight: float = 1.0) -> None:
        """After new derivatives, for the Lagrangian with this `weight` on the objective."""
        program, bounds, units, count = self.program, self.bounds, self.units, len(self.slacks)
        self.w_units = np.concatenate([units.z, units.rows[:count]])
        self._drag = _DRAG * bounds.is_lone / self.w_units[bounds.at]
        self.start = self._judged(self.here, np.concatenate([self.here.z, self.slacks]))
        self.gaps = bounds.gaps(self.start.w)
        pull = weight * program.system.gradient + program.system.pull(self.y)
        self.pull = np.concatenate([pull, self.y[:count]])  # its gradient, without the bounds
        program.units = units.z, units.rows
        self.rounding = program.task.precision * program.sizes(self.here.z)  # of each row
        own = np.concatenate([program.task.precision * abs(self.here.z), self.rounding[:count]])
        # Their products with the duals are kept above this, or the gaps would be all rounding.
        self.least_products = _ROUNDINGS * own[bounds.at] * self.duals

    def factorise(self, softness: Array | float = 0.0, least: float = 0.0) -> bool:
        """With the least shift of the Hessian that gives a minimum. Soft rows need not hold."""
        bounds, units, n = self.bounds, self.units, len(self.here.z)
        self._stiffness = np.bincount(bounds.at, self.duals / self.gaps, len(bounds.lower))
        soft = np.zeros(len(self.y)) + softness * units.rows**2 / units.size
        soft[: len(self.slacks)] += 1 / self._stiffness[n:]
        metric, root, shift = units.size / units.z**2, units.size**0.5, least
        metric[self.program.layout.linked] = 0
        scale = np.concatenate([bounds.is_free[:n] * units.z / root, root / units.rows])
        while not self.program.system.factorise(self._stiffness[:n] + shift * metric, soft, scale):
            if shift > _MOST_SHIFT:
                return False
            first = max(self.shift / 3, _LEAST_SHIFT) if self.shift else _FIRST_SHIFT
            shift = shift * (8 if self.shift else 100) if shift >= first else first
        self.shift, self.is_shifted = shift or self.shift, shift > 0
        return True

    def move(self, residuals: Array, products: Array | float, *, refined: bool = True) -> Move:
        """To remove the `residuals`, and bring each gap times its dual to its product."""
        forces = np.maximum(products, self.least_products) if np.isscalar(products) else products
        forces = forces / self.gaps
        right = self.bounds.spread(forces - self.mu * self._drag) - self.pull
        w, y = self.solve(right, residuals, refined=refined)
        changes = self.bounds.sides * w[self.bounds.at]
        return Move(w, y, forces - self.duals * (1 + changes / self.gaps), changes)

    def solve(self, right: Array, residuals: Array, *, refined: bool = True) -> tuple[Array, Array]:
        """The changes of `w` and `y`. The slacks are eliminated first."""
        n, count, rows = len(self.here.z), len(self.slacks), -residuals
        rows[:count] -= right[n:] / self._stiffness[n:]
        both = self.program.system.solve(np.concatenate([right[:n], rows]), refined=refined)
        slacks = (right[n:] - both[n : n + count]) / self._stiffness[n:]
        return np.concatenate([both[:n], slacks]), both[n:]

    def slope(self, move: Move) -> float:
        """Of the barrier along it, times `mu`."""
        return float(self.mu * (self._drag - 1 / self.gaps) @ move.gaps)

    def curvature(self, move: Move) -> float:
        """The size of the model's along it, as a shift."""
        z, units = move.w[: len(self.here.z)], self.units
        bend = z @ self.program.system.along(z)[0] + self._stiffness @ move.w**2
        return float(abs(bend) / (units.size * np.square(z / units.z).sum() or 1))

    def longest(self, move: Move, share: float = 1.0) -> tuple[float, float]:
        """The primal and dual lengths that use at most this share of any gap or dual."""
        primal = (move.gaps / self.gaps).min(initial=0)
        dual = (move.duals / self.duals).min(initial=0)
        return share / max(share, -primal), share / max(share, -dual)

    def residual(self, trial: Trial) -> float:
        """Its largest, in the rows' units."""
        return float((abs(trial.residuals) / self.units.rows).max(initial=0))

    def dual_error(self) -> float:
        """The largest force that is left over, as a share of the largest there is."""
        units, forces = self.units, self.bounds.spread(self.duals)
        errors = abs(self.pull - forces) * self.w_units * self.bounds.is_free
        sizes = self.program.system.gradient * units.z, self.y * units.rows, forces * self.w_units
        return float(errors.max() / (abs(np.concatenate(sizes)).max() + 1e-6 * units.size))

    def excess_products(self, gaps: Array) -> Array:
        """What each bound's barrier keeps the value from its optimum by, beyond rounding."""
        excess: Array = (gaps * self.duals - 2 * self.least_products).clip(0)
        return excess

    def attempt(self, move: Array) -> Steps[Trial]:
        w, bounds, n = self.start.w + move, self.bounds, len(self.here.z)
        rounded = bounds.at[bounds.gaps(w) <= 0]
        w[rounded] = self.start.w[rounded]
        point = yield from self.program.evaluate(w[:n])
        if point.f == inf:
            return Trial(point, w, point.c, inf, inf)
        count = self.program.layout.inequalities
        # Where a constraint has about as much to spare, its bends need not count as a violation.
        slacks, spare = w[n : n + count], -point.c[:count]
        w[:n], slacks[:] = point.z, np.where(spare > slacks / 2, spare, slacks)
        return self._judged(point, w)

    def go_to(self, trial: Trial, duals: Array) -> None:
        self.here, self.slacks = trial.point, trial.w[len(trial.point.z) :]
        central = self.mu / self.bounds.gaps(trial.w)
        self.duals = duals.clip(central / _DUAL_SPREAD, central * _DUAL_SPREAD)

    def _judged(self, point: Point, w: Array) -> Trial:
        residuals, gaps = point.c.copy(), self.bounds.gaps(w)
        residuals[: len(self.slacks)] += w[len(point.z) :]
        violation = float((abs(residuals) / self.units.rows).sum())
        return Trial(point, w, residuals, violation, float(self._drag @ gaps - np.log(gaps).sum()))
