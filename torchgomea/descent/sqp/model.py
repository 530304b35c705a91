"""The direction of SQP: the minimum of a damped BFGS model, within the linearised constraints."""

from dataclasses import dataclass
from math import hypot, inf

import numpy as np

from torchgomea.base.host import Array
from torchgomea.descent.parts import Direction
from torchgomea.descent.sqp.linearisation import Linearisation, Point
from torchgomea.descent.sqp.quadratic import QuadraticProgram, Step

_DAMPING = 0.2  # Powell's: the least share of its curvature that the model keeps along a step
_MOST_SOFTENING = 0.1  # of the whole model, in one step
_FIRST_REACH = 0.1  # of the units
_PENALTY_FACTOR = 1.5  # a violation must cost more than its multiplier
_OUTGROWN = 100.0  # the factor by which the multipliers have then fallen


@dataclass
class Proposal:
    """A step, and the merit that it is meant to lower. The arrays are of `[k]` sides."""

    step: Step
    expected: float  # the change in the merit
    penalties: Array
    margins: Array
    twins: Array
    equal: Array

    def merit(self, point: Point, origin: Point) -> float:
        """While the `origin` has no loss to go by, the violations alone count."""
        loss = point.loss if origin.loss < inf else 0
        value = loss + self.penalties @ (point.excess + self.margins).clip(0)
        return float(value) if value == value else inf


class QuadraticModel(Direction[Point, Proposal | None]):
    saved = ("hessian", "penalties", "multipliers")

    def __init__(self, sides: Linearisation) -> None:
        self._sides = sides
        self.hessian = np.empty(0)  # [dim, dim]
        self.penalties = np.zeros(len(sides.bands))  # on the violations, in the merit
        self.multipliers = np.empty(0)  # [k], of the last proposal

    def propose(self, here: Point, tolerance: float) -> Proposal | None:
        sides, slopes = self._sides, here.slopes
        if not np.isfinite(here.excess).all():
            return None
        twins = here.twins
        margins = sides.margins(here) * (twins < 0)
        room = -here.excess - margins
        reach = np.where(
            sides.real, (np.stack([sides.lower, sides.upper]) - here.x) / sides.units, 0
        )
        # Of two sides that leave no inside, the first is an equality, and the second adds nothing.
        is_second = (twins >= 0) & (twins < np.arange(len(twins)))
        equal, limits = (twins >= 0) & ~is_second, np.where(is_second, inf, room)
        program = QuadraticProgram(
            self.hessian, slopes[0], slopes[1:], limits, reach[0], reach[1], equal
        )
        if (step := program.solve()) is None:
            return None
        self.multipliers = step.multipliers
        wanted, peaks = _PENALTY_FACTOR * abs(step.multipliers), abs(slopes[1:]).max(1)
        wanted[is_second] = np.nan_to_num((wanted * peaks)[twins] / peaks)[is_second]
        if equal.any() and self.penalties.max() > _OUTGROWN * wanted.max() > 0:
            # Far from the equalities multipliers are huge, and the model has kept their bends.
            self.penalties = 0 * wanted
            self.reset(here)
            return self.propose(here, tolerance)
        self.penalties, rates = (
            np.maximum(wanted, (self.penalties + wanted) / 2),
            slopes @ step.move,
        )
        expected = rates[0] + self.penalties @ ((rates[1:] - room).clip(0) - (-room).clip(0))
        proposal = Proposal(step, expected, self.penalties, margins, twins, equal)
        here.value = proposal.merit(here, here)
        is_done = -expected <= tolerance * abs(here.loss) and sides.is_feasible(here)
        return None if is_done else proposal

    def learn(self, here: Point, there: Point) -> None:
        """Powell's damped BFGS update, which keeps the Hessian positive definite."""
        if here.loss == inf > there.loss:
            self.reset(there)
            return
        if there.multipliers is None:
            return
        s = (there.x - here.x) / self._sides.units
        y = np.r_[1, there.multipliers] @ (there.slopes - here.slopes)
        # Oren and Luenberger's scaling: updates soon mend a flat model, but a stiff one slowly.
        if 0 < s @ y < (modelled := s @ self.hessian @ s):
            self.hessian = self.hessian * max(s @ y / modelled, _MOST_SOFTENING)
        pushed = self.hessian @ s
        if not (modelled := s @ pushed) > 0:
            return
        if s @ y < _DAMPING * modelled:
            y = pushed + (1 - _DAMPING) * modelled / (modelled - s @ y) * (y - pushed)
        self.hessian = self.hessian + np.outer(y, y / (s @ y)) - np.outer(pushed, pushed / modelled)

    def reset(self, here: Point) -> None:
        """Without the curvature that it has learned."""
        sides, dim = self._sides, len(here.x)
        length = hypot(*here.slopes[0]) / (_FIRST_REACH * dim**0.5)
        if bend := float(sides.scales.bend(sides.weights(here))):
            length = min(max(length, bend), bend / _FIRST_REACH**2)
        self.hessian = np.eye(dim) * (length or 1)
