"""SQP's step rule. A trial costs far less than slopes, so each is bent onto the constraints."""

from math import inf

import numpy as np

from torchgomea.base.host import Array, to_host
from torchgomea.descent.parts import LEAST_CUT, MOST_CUT, SUFFICIENT_DECREASE, StepRule
from torchgomea.descent.sqp.linearisation import ROUNDINGS, Linearisation, Point
from torchgomea.descent.sqp.model import Proposal
from torchgomea.search.requests import Steps

_LONGEST_STEP = 1.0  # of the start range
_MOST_TRIALS, _MOST_CORRECTIONS = 8, 3  # by then the model is to blame
_OVERSHOOT = 0.3  # a correction goes further by this share, so that it ends inside


class CorrectedLineSearch(StepRule[Point, Proposal | None]):
    has_stalled = False

    def __init__(self, sides: Linearisation) -> None:
        self._task, self._sides = sides.task, sides

    def search(self, here: Point, move: Proposal | None) -> Steps[Point | None]:
        there = None if move is None else (yield from self._backtrack(here, move))
        if move and there:
            there.value, there.multipliers = move.merit(there, there), move.step.multipliers
        self.has_stalled = there is None
        return there

    def _backtrack(self, here: Point, proposal: Proposal) -> Steps[Point | None]:
        sides, move, start, expected = (
            self._sides,
            proposal.step.move,
            here.value,
            proposal.expected,
        )
        low, high = (to_host(end) for end in self._task.init)
        reach = np.maximum(sides.units, sides.ranges + abs(here.x - here.x.clip(low, high)))
        distance = np.linalg.norm(move * (sides.units / reach))
        length = min(1.0, _LONGEST_STEP * self._task.dim**0.5 / (distance or 1))
        for _ in range(_MOST_TRIALS):
            if ((x := self._moved(here.x, length * move)) == here.x).all():
                break
            enough = start + SUFFICIENT_DECREASE * length * min(expected, 0)
            trial = yield from self._corrected(here, x, proposal, enough)
            if (value := proposal.merit(trial, here)) < enough or here.loss == inf > trial.loss:
                return trial
            slope = length * expected
            cut = slope / (2 * (slope - (value - start))) if slope < value - start < inf else 0
            length *= min(max(cut, LEAST_CUT), MOST_CUT)
        return None

    def _corrected(self, here: Point, x: Array, proposal: Proposal, enough: float) -> Steps[Point]:
        """Second-order corrections undo what the constraints' bends have added to a step to `x`."""
        sides, normals, has_equal = self._sides, here.slopes[1:], proposal.equal.any()
        trial = yield from sides.evaluate(x, near := here if has_equal else None)
        foreseen = here.excess + normals @ ((x - here.x) / sides.units)
        active, twins = proposal.equal | (proposal.step.multipliers > 0), proposal.twins >= 0
        aims = np.where(active, foreseen, np.maximum(foreseen, -proposal.margins))
        # Only on its equalities is a point feasible, so they are worth a part of a gradient.
        for _ in range(_MOST_CORRECTIONS + has_equal * self._task.dim // 10):
            value, errors = proposal.merit(trial, here), trial.excess - aims
            is_inside = (trial.excess <= foreseen.clip(0) * (1 + _OVERSHOOT)).all()
            is_inside |= has_equal and sides.is_feasible(trial)
            if (is_inside and value < enough) or not np.isfinite(errors).all():
                break
            rows, most = (
                active | ((errors > 0) & ~twins),
                np.where(sides.is_equality, sides.bands, inf),
            )
            errors += ~twins * np.minimum(_OVERSHOOT * errors.clip(0), most)
            free = (trial.x > sides.lower) & (trial.x < sides.upper) & sides.real
            move = -np.linalg.lstsq(normals[rows] * free, errors[rows], rcond=None)[0]
            most_gain = 2 * proposal.penalties[rows] @ abs(errors[rows])
            is_short = np.linalg.norm(move) < np.linalg.norm((trial.x - here.x) / sides.units)
            if not (is_short and move.any()) or enough <= value - most_gain < inf:
                break
            corrected = yield from sides.evaluate(self._moved(trial.x, move), near)
            is_nearer = corrected.excess.clip(0).sum() < trial.excess.clip(0).sum()
            new_value = proposal.merit(corrected, here)
            if not (new_value < value or (is_nearer and new_value <= max(value, enough))):
                break
            trial = corrected
        return trial

    def _moved(self, x: Array, move: Array) -> Array:
        """A step onto a bound lands on it exactly."""
        units, lower, upper = self._sides.units, self._sides.lower, self._sides.upper
        x, near = x + move * units, ROUNDINGS * self._task.precision * abs(move) * units
        x = np.where(x - near <= lower, lower, np.where(x + near >= upper, upper, x))
        return x.astype(f"f{self._task.dtype.itemsize}").astype(float)
