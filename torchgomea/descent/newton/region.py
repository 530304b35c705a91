"""The least of a quadratic model within a trust region, and within the bounds."""

from math import inf

import numpy as np

from torchgomea.base.host import Array
from torchgomea.base.state import Stateful
from torchgomea.descent.newton.program import Program
from torchgomea.descent.newton.units import Units

_NEAR_ENOUGH = 0.7, 1.25  # shares of the radius
_SLOW = 1e-3  # of the value: with less gain, what Gauss and Newton leave out may set the pace
_LEAST_EFFECT = 1e-2  # of the mean one of a unit
_FIRST_DAMPING = 1e-4
_DEAR = 1e7  # flops: such a factorisation is not repeated just to fit the radius
_MOST_FACTORISATIONS, _MOST_HOLDS = 12, 4


class Region(Stateful):
    """Lengths are in a metric in which every variable has about the same effect."""

    saved = ("metric", "radius", "damping", "last_length", "is_exact", "slow")

    def __init__(self, program: Program) -> None:
        self._program = program
        self.metric = np.empty(0)  # [dim], the largest curvature that each variable has had
        self.radius, self.damping, self.last_length = inf, 0.0, 0.0
        self.is_exact = False  # whether a loss gets its true Hessian
        self.slow = _SLOW
        self.promise = inf  # the model's whole gain, if it has a least value

    def centre(self, z: Array, links: Array) -> None:
        """After new derivatives, with these multipliers of the links."""
        program, system, dim = self._program, self._program.system, self._program.task.dim
        (lower, upper), linked = program.bounds, program.layout.linked
        self._z = z
        self._gradient = system.gradient + system.pull(links) if len(links) else system.gradient
        self._is_held = np.where(self._gradient > 0, z <= lower, z >= upper)
        self._is_held[:dim] |= ~program.is_real
        bends = abs(system.bends)
        bends = (bends + system.column_squares(bends[linked]))[:dim] if len(links) else bends
        if not len(self.metric):
            units = Units(program).begin(z[:dim])
            typical = np.mean(bends * units**2 + abs(self._gradient[:dim]) * units) or 1.0
            # A variable that has next to no effect yet must not run off for that.
            self.metric = typical * np.where(bends > 0, _LEAST_EFFECT, 1) / units**2
            self.radius = (np.maximum(self.metric, bends) @ units**2) ** 0.5
        self.metric, self.promise = np.maximum(self.metric, bends), inf
        self._scale = np.concatenate([self.metric**-0.5, np.zeros(2 * len(links))])
        if len(links):
            sums = system.row_sizes(self._scale[: len(z)], np.hypot)
            sums[sums == 0] = 1
            self._scale[dim:] = np.concatenate([sums, 1 / sums])

    def doubt_exact(self) -> bool:
        """Go back to Gauss and Newton's Hessian, and say so, if a loss has its true one."""
        if is_exact := self.is_exact and self._program.has_rest:
            self.is_exact, self.slow = False, self.slow / 10
            self._program.assemble(exact=False)
        return is_exact

    def length(self, move: Array) -> float:
        return float(self.metric @ np.square(move[: len(self.metric)])) ** 0.5

    def move(self) -> Array | None:
        """Variables that it would take beyond a bound stop there, and the others adapt."""
        system, (lower, upper), z = self._program.system, self._program.bounds, self._z
        held, fixed = self._is_held, np.zeros(len(z))
        right = own = np.concatenate([-self._gradient, np.zeros(system.count)])
        for holds in range(_MOST_HOLDS):
            if (move := self._within_radius(right, held, is_whole=not holds)) is None:
                return None
            move += fixed
            if not (beyond := (inside := move.clip(lower - z, upper - z)) != move).any():
                break
            held, fixed = held | beyond, np.where(beyond, inside, fixed)
            right = own - np.concatenate(system.along(fixed))
        return inside

    def moved(self, move: Array) -> tuple[Array, float]:
        """Where it leads, exactly onto any bound that it reaches, and the model's gain there."""
        system, (lower, upper), z = self._program.system, self._program.bounds, self._z
        there = np.where(move <= lower - z, lower, np.where(move >= upper - z, upper, z + move))
        bent, strayed = system.along(move := there - z)
        if system.count:
            move[self._program.layout.linked] += strayed
            bent = system.along(move)[0]
        return there, float(-(self._gradient + bent / 2) @ move)

    def against(self, pull: Array) -> Array:
        """What the last move would have besides, had this been added to the gradient."""
        system = self._program.system
        right = np.concatenate([pull, np.zeros(system.count)])
        return -system.solve(right, refined=False)[: len(pull)]

    def _within_radius(self, right: Array, held: Array, *, is_whole: bool) -> Array | None:
        """With the least damping that makes the model convex, and its minimum near enough."""
        system, scale = self._program.system, self._scale.copy()
        scale[: len(held)][held] = 0
        nothing, last = np.zeros(system.count), self.damping
        metric = np.concatenate([self.metric, nothing])
        # From the last damping, which falls somewhat faster than the length grows.
        guess = last * (self.last_length / self.radius) ** 1.5 if system.flops > _DEAR else -1
        damping, low, high, move, length = max(guess, 0.0), 0.0, inf, None, inf
        for _ in range(_MOST_FACTORISATIONS):
            if not system.factorise(damping * metric, nothing, scale):
                if not self.doubt_exact():
                    low = damping
                    damping = min(max(10 * low, last / 3, _FIRST_DAMPING), (low + high) / 2)
                continue
            move = system.solve(right, refined=bool(system.count))[: len(held)]
            self.damping, length = damping, self.length(move)
            self.last_length = length
            if (is_whole and length < self.radius / 2) or (is_whole and not damping):
                self.promise = float(right[: len(move)] @ move) / 2
            if damping == guess and 0.1 <= length / self.radius <= 2:
                return move
            if length <= _NEAR_ENOUGH[1] * self.radius:
                if length >= _NEAR_ENOUGH[0] * self.radius or damping <= 4 * low:
                    break
                high = damping
            # Hebden's step: the inverse of the length is nearly linear in the damping.
            pulled = np.concatenate([metric * move, nothing])
            if not (rate := pulled @ system.solve(pulled, refined=False)) > 0:
                break
            damping = max(damping + (length / self.radius - 1) * length**2 / rate, 2 * low)
        if move is None or not np.isfinite(length):
            return None
        return move * min(1, _NEAR_ENOUGH[1] * self.radius / (length or 1))
