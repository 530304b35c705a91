"""Where no step helps, an interior-point method first lessens its violation, and nothing else.

This is Levenberg and Marquardt's method for the squares of the residuals, within the same bounds.
If those have a least value above 0, the constraints cannot be met from here.
"""

from math import inf

import numpy as np

from torchgomea.base.state import Stateful
from torchgomea.descent.newton.barrier import Barrier
from torchgomea.descent.newton.method import End
from torchgomea.descent.parts import SUFFICIENT_DECREASE
from torchgomea.search.requests import Steps

_ENOUGH = 0.5  # of the violation
_BARRIER = 0.1  # of the squares, at most
_FIRST_DAMPING, _NO_DAMPING = 1e-2, 1e-6  # times the residuals' length; and one that holds nothing
_FLAT, _NEARLY_FLAT = 1e-8, 1e-4  # of the squares, that a step promises
_MOST_TRIALS, _MOST_CUTS = 20, 4


class Restoration(Stateful):
    saved = ("goal", "mu", "damping", "squares")

    def __init__(self, barrier: Barrier) -> None:
        self._barrier = barrier
        self.goal = 0.0  # the violation that ends it; 0 while it is not on
        self.mu = 0.0  # to go back to
        self.damping, self.squares = 0.0, inf

    def __bool__(self) -> bool:
        return self.goal > 0

    def begin(self) -> None:
        """In units that are measured anew, or a row that has flattened would seem to be met."""
        barrier = self._barrier
        barrier.units.follow(barrier.here.z, barrier.here.c, barrier.bounds.is_free, always=True)
        barrier.linearise()
        self.goal, self.mu = _ENOUGH * barrier.start.violation, barrier.mu
        self.squares = float(np.square(barrier.start.residuals / barrier.units.rows).sum())
        self.damping, barrier.shift = _FIRST_DAMPING * self.squares**0.5, 0.0
        barrier.centre(_BARRIER * barrier.units.size * self.squares / max(len(barrier.bounds), 1))

    def step(self) -> Steps[End | None]:
        barrier, units, program = self._barrier, self._barrier.units, self._barrier.program
        residuals, count = barrier.here.c.copy(), len(barrier.bounds)
        residuals[: len(barrier.slacks)] += barrier.slacks
        barrier.y, value = units.size * residuals / units.rows**2, units.size * self.squares / 2
        yield from program.differentiate(barrier.here, barrier.y, weight=0.0)
        barrier.mu = min(barrier.mu, _BARRIER * value / max(count, 1))
        barrier.linearise(0.0)
        if not barrier.factorise(
            np.arange(len(residuals)) < program.layout.first_link, self.damping
        ):
            return "misled"
        for cuts in range(_MOST_CUTS, -1, -1):
            move = barrier.move(0 * residuals, barrier.mu)
            slope = barrier.pull @ move.w + barrier.slope(move)
            if not cuts or not -slope < barrier.mu * count > _FLAT * value / 10:
                break
            barrier.mu /= 10
        if -slope + barrier.mu * count <= _FLAT * value and self.damping < _NO_DAMPING:
            return "infeasible"
        length, dual_length = barrier.longest(move, 0.99)
        for refusals in range(_MOST_TRIALS):
            trial = yield from barrier.attempt(length * move.w)
            squares = float(np.square(trial.residuals / units.rows).sum())
            change = units.size * squares / 2 - value
            change += barrier.mu * (trial.potential - barrier.start.potential)
            if change <= SUFFICIENT_DECREASE * length * slope:
                barrier.go_to(trial, barrier.duals + dual_length * move.duals)
                self.damping = (
                    max(self.damping, 1e-10) * 2**refusals if refusals else self.damping / 10
                )
                self.squares = squares
                if trial.violation <= self.goal:
                    self.goal = 0.0
                    barrier.centre(self.mu)
                return None
            length /= 2
        return "infeasible" if abs(slope) <= _NEARLY_FLAT * value else "misled"
