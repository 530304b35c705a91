"""Wächter and Biegler's line search: a trial must lower the merit or the violation.

The *filter* holds pairs of the two that no later point may be as bad as. The constants are theirs.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from torchgomea.base.host import Array
from torchgomea.base.state import Stateful
from torchgomea.descent.newton.barrier import Barrier, Move, Trial
from torchgomea.search.requests import Steps

_NEARLY_FEASIBLE, _MOST_VIOLATION = 1e-4, 1e4  # times that of the start
_OF_VIOLATION, _OF_MERIT = 1e-5, 1e-8  # the least gains, as shares of the violation
_MOST_CORRECTIONS = 4
# Of a gap: what a step may use at first, and must leave at last.
_TO_BOUNDARY, _NEAREST = 0.99, 1e-8


@dataclass
class Step:
    trial: Trial
    move: Move
    lengths: tuple[float, float]  # primal and dual
    refusals: int


class Filter(Stateful):
    saved = ("pairs", "scale")

    def __init__(self, barrier: Barrier) -> None:
        self._barrier = barrier
        self.pairs = np.empty((0, 2))  # violations and merits
        self.scale = 1.0

    def clear(self, violation: float | None = None) -> None:
        """For another barrier; or with a first `violation`, for other units."""
        self.pairs = self.pairs[:0]
        self.scale = self.scale if violation is None else max(1.0, violation)

    def search(self, move: Move, products: Array | float, trials: int) -> Steps[Step | None]:
        """Along the move for these `products`. Each further trial is half as long."""
        barrier, start = self._barrier, self._barrier.start
        share = min(max(_TO_BOUNDARY, 1 - barrier.mu / barrier.units.size), 1 - _NEAREST)
        length, dual_length = barrier.longest(move, share)
        gradient = barrier.program.system.gradient
        slope = float(gradient @ move.w[: len(gradient)]) + barrier.slope(move)
        for refusals in range(trials):
            trial = yield from barrier.attempt(length * move.w)
            if self._accepts(trial, length, slope):
                return Step(trial, move, (length, dual_length), refusals)
            # Second-order corrections undo what the constraints' bends have added.
            residuals, lengths = start.residuals, (length, dual_length)
            for _ in range(
                _MOST_CORRECTIONS * (not refusals and start.violation <= trial.violation < inf)
            ):
                residuals, last = lengths[0] * residuals + trial.residuals, trial
                lengths = barrier.longest(other := barrier.move(residuals, products), share)
                trial = yield from barrier.attempt(lengths[0] * other.w)
                if self._accepts(trial, length, slope):
                    return Step(trial, other, lengths, 1)
                if not trial.violation < 0.99 * last.violation:
                    break
            length /= 2
        return None

    def _accepts(self, trial: Trial, length: float, slope: float) -> bool:
        """If it does for its violation's sake, the start joins the filter."""
        barrier, precision = self._barrier, self._barrier.program.task.precision
        size, violation = barrier.units.size, barrier.start.violation
        if not trial.violation <= _MOST_VIOLATION * self.scale:
            return False
        before, merit = (t.point.f + barrier.mu * t.potential for t in (barrier.start, trial))
        merit -= 10 * (precision * abs(before) + float(abs(barrier.y) @ barrier.rounding))
        noise = 10 * (barrier.rounding / barrier.units.rows).sum()
        if ((trial.violation - noise > self.pairs[:, 0]) & (merit >= self.pairs[:, 1])).any():
            return False
        descends = slope < 0 and length * (-slope / size) ** 2.3 > violation**1.1
        gains = merit <= before + _OF_MERIT * length * slope
        if descends and (gains or violation <= _NEARLY_FEASIBLE * self.scale):
            return bool(gains)
        bars = (1 - _OF_VIOLATION) * violation, before - _OF_MERIT * violation * size
        is_met = max(violation, trial.violation) <= noise and slope >= 0
        if accepted := bool(trial.violation <= bars[0] or merit <= bars[1] or is_met):
            self.pairs = np.vstack([self.pairs, bars])
        return accepted
