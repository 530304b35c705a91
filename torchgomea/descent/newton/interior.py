"""An interior-point method, for problems with constraints, extremes or several objectives.

It is that of Wächter and Biegler, *On the Implementation of an Interior-Point Filter Line-Search
Algorithm for Large-Scale Nonlinear Programming*, with two changes. While steps go as foretold, the
barrier falls by Mehrotra's rule. And a step may move no variable by more than a radius.
"""

from math import inf

import numpy as np

from torchgomea.base.host import Array
from torchgomea.base.state import Stateful
from torchgomea.descent.newton.barrier import Barrier, Move
from torchgomea.descent.newton.filter import Filter, Step
from torchgomea.descent.newton.finish import finish
from torchgomea.descent.newton.method import NewtonMethod
from torchgomea.descent.newton.program import Point, Program
from torchgomea.descent.newton.proposal import Proposal, Proposer
from torchgomea.descent.newton.restoration import Restoration
from torchgomea.descent.newton.start import estimate_multipliers, settle_units, start
from torchgomea.search.requests import Steps

_FIRST_RADIUS, _LEAST_RADIUS = 2.0, 0.1
_STRAYS = 1e-2  # of the first violation: a step that rises beyond this earns no wider radius
_FINEST, _OF_SIZE = 1e-11, 1e-7  # of the value, which counts as at least this share of its unit
_FEASIBLE, _INFEASIBLE = 1e-8, 1e-6  # of a row's unit: near enough to finish, and worth restoring
_MOST_TRIALS = 25, 8  # of a step, and of one that restoration can stand in for
_BLOCKED, _LARGEST_MULTIPLIER = 0.1, 1e5  # a length, and with it the sign of a contradiction
_SHORT, _MOST_SHORT = 1e-2, 5  # a length, and how many such steps on end lead to restoration
_PATIENCE, _PATIENCE_AT_END = 60, 4  # steps without a record
_PER_RESTORATION = 6  # which counts as so many of those
_MEMORY, _MISLED = 0.1, 1.5  # of the mean number of refusals in a step, and the most of those
_MOST_FINISHES = 3  # tries, each with newer slopes
_RUNAWAY = 1e25


class Course(Stateful):
    """How its steps have gone."""

    saved = (
        *("radius", "least_shift", "is_trusted", "is_new"),
        *("records", "idle", "short", "refusals", "change", "finishes"),
    )

    def __init__(self, *, is_new: bool = False) -> None:
        self.radius, self.least_shift = _FIRST_RADIUS, 0.0
        self.is_trusted = True  # whether the last went as foretold
        self.is_new = is_new  # whether the units are still to be settled
        self.records = np.full(3, inf)  # the least residual, pace and value
        self.idle = self.short = 0  # steps on end without a record, and those that were short
        self.refusals, self.finishes = 0.0, 0
        self.change = 0.0  # of the value, that the last move foretold

    @property
    def is_lost(self) -> bool:
        return self.idle > _PATIENCE or self.refusals > _MISLED

    def note(self, residual: float, pace: float, f: float) -> None:
        now = np.array([residual + _FEASIBLE / 100, pace, f])
        is_new = now < self.records * [0.9, 0.9, 1] - [0, 0, 1e-9 * abs(f)]
        self.records = np.where(is_new, now, self.records)
        self.idle = 0 if is_new.any() else self.idle + 1


class InteriorPoint(NewtonMethod):
    saved = (*NewtonMethod.saved, "barrier", "filter", "restoration", "course")

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self.barrier, self.course = Barrier(program), Course()
        self.filter, self.restoration = Filter(self.barrier), Restoration(self.barrier)

    @property
    def here(self) -> Point:
        return self.barrier.here

    @property
    def multipliers(self) -> Array:
        return self.barrier.y

    def start(self, x: Array, *, is_near: bool) -> Steps[None]:
        self.course, self.restoration = Course(is_new=not is_near), Restoration(self.barrier)
        self.end, self.pace = "misled", inf
        if (yield from start(self.barrier, x, is_near=is_near)):
            self.end = None
            self.filter.clear(self.barrier.start.violation)

    def step(self, tolerance: float) -> Steps[None]:
        yield from self._restore() if self.restoration else self._descend(tolerance)
        if self.end is None and (self.course.is_lost or abs(self.here.z).max() > _RUNAWAY):
            self.end = "misled"

    def _restore(self) -> Steps[None]:
        barrier, course, before = self.barrier, self.course, self.restoration.squares
        self.end = yield from self.restoration.step()
        # Its gains are no records: at a kink it may restore the same loss again and again.
        course.idle += self.restoration.squares >= 0.99 * before
        if not self.restoration:
            barrier.y, course.is_trusted = 0 * barrier.y, False
            yield from self.program.differentiate(barrier.here, barrier.y, second=False)
            estimate_multipliers(barrier, of_bounds=False)

    def _descend(self, tolerance: float) -> Steps[None]:
        barrier, course = self.barrier, self.course
        yield from self._linearise()
        mu, residual = barrier.mu, barrier.residual(barrier.start)
        wanted = max(tolerance, _FINEST) * max(abs(self.here.f), _OF_SIZE * barrier.units.size)
        proposer = Proposer(barrier, wanted / max(len(barrier.bounds), 1), course.is_trusted)
        if (proposal := proposer.within(course.radius, course.least_shift)) is None:
            self.end = "misled"
            return
        if barrier.mu != mu:
            self.filter.clear()
        change = self._change(proposal.move)
        rate, course.change = min(1, change / (course.change or 1e-300)), change
        self.pace = left = float(barrier.excess_products(barrier.gaps).sum()) + change
        is_minimum = not barrier.is_shifted or barrier.dual_error() <= _INFEASIBLE
        course.note(residual, self.pace, self.here.f)

        if (step := (yield from self._search(proposer, proposal, residual))) is not None:
            surprise = abs(step.trial.point.f - self.here.f) - 10 * left
            self._take(step, proposal.reach, residual)
            if surprise > _FEASIBLE * barrier.units.size:  # as on leaving a flat region
                left = inf
            elif min(step.lengths) > 0.9 and rate:  # what is left falls as quickly as it has
                gap = barrier.excess_products(barrier.bounds.gaps(step.trial.w)).sum()
                left, residual = min(left, gap + change * rate), barrier.residual(step.trial)
        is_over = step is None or course.idle > _PATIENCE_AT_END or course.is_lost
        is_done = is_minimum and left <= wanted * (1e5 if is_over else 10)
        least = max(_FEASIBLE, 100 * self.program.task.precision)
        if is_done and residual <= max(least, tolerance, _INFEASIBLE * is_over):
            course.finishes += 1
            if (yield from finish(barrier)):
                self.end = "converged"
            elif step is None or course.finishes == _MOST_FINISHES:
                self.end = "misled"
        elif step is None and residual <= least:  # there is nothing to restore
            self.end = "misled" if course.least_shift > 1 else None
            course.least_shift = max(100 * course.least_shift, 1e-2)
            self.filter.clear()
        elif step is None or course.short >= _MOST_SHORT:
            course.short, course.idle = 0, course.idle + _PER_RESTORATION
            self.restoration.begin()
            self.filter.clear(barrier.start.violation)

    def _linearise(self) -> Steps[None]:
        barrier, here, is_new = self.barrier, self.here, self.course.is_new
        barrier.take_duals()
        yield from self.program.differentiate(here, barrier.y)
        if is_new:
            settle_units(barrier)
        has_changed = is_new or barrier.units.follow(here.z, here.c, barrier.bounds.is_free)
        barrier.linearise()
        self.course.is_new = False
        if has_changed:
            self.filter.clear(barrier.start.violation)

    def _change(self, move: Move) -> float:
        """Of the value, along the constraints and towards them, beyond its rounding."""
        barrier, gradient = self.barrier, self.program.system.gradient
        if abs(move.w / barrier.w_units).max() <= 10 * self.program.task.precision:
            return 0.0
        towards = barrier.start.residuals @ (barrier.y + move.y)
        blur = 100 * (abs(barrier.y) @ barrier.rounding + barrier.least_products.sum())
        return max(float(abs(gradient @ move.w[: len(gradient)]) + abs(towards) - blur), 0.0)

    def _search(
        self, proposer: Proposer, proposal: Proposal, residual: float
    ) -> Steps[Step | None]:
        """A corrected move has one trial, and then the plain one has its turn."""
        barrier, move, is_off = self.barrier, proposal.move, residual > _INFEASIBLE
        is_blocked = is_off and barrier.longest(move)[0] < _BLOCKED
        if is_blocked and barrier.units.largest(barrier.y + move.y) > _LARGEST_MULTIPLIER:
            return None
        is_corrected, trials = not np.isscalar(proposal.products), _MOST_TRIALS[is_off]
        step = yield from self.filter.search(move, proposal.products, 1 if is_corrected else trials)
        self.course.is_trusted = step is not None and not step.refusals
        if step is None and is_corrected:
            step = yield from self.filter.search(proposer.plain().move, barrier.mu, trials)
        return step

    def _take(self, step: Step, reach: float, residual: float) -> None:
        barrier, course, (length, dual_length) = self.barrier, self.course, step.lengths
        before, after = barrier.start.violation, step.trial.violation
        is_short = length < _SHORT and after > 0.99 * before and residual > _INFEASIBLE
        course.short, course.least_shift = course.short + 1 if is_short else 0, 0.0
        course.refusals += _MEMORY * (step.refusals - course.refusals)
        if step.refusals:
            course.radius = max(_LEAST_RADIUS, min(course.radius, 2 * length * reach))
        elif after <= max(before, _STRAYS * self.filter.scale):
            course.radius = max(course.radius, 2 * length * reach)
        barrier.y = barrier.y + length * step.move.y
        barrier.go_to(step.trial, barrier.duals + dual_length * step.move.duals)
