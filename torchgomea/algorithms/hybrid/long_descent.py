"""One descent at a time, taken as far as rounding allows."""

from math import inf

from torch import Tensor

from torchgomea.algorithms.hybrid.record import Record
from torchgomea.base.state import Stateful
from torchgomea.descent.course import SETTLED, STEPS, Course
from torchgomea.descent.curvature import Curvature
from torchgomea.descent.descents import Descents
from torchgomea.descent.merit import Merit
from torchgomea.descent.rules import STEP_PER_WIDTH
from torchgomea.descent.slopes import Slopes
from torchgomea.search.requests import Steps

ULPS = 1000  # Ours: a pace of this many roundings of the value is no progress
_STEPS_PER_COST = 2  # Ours: so that measuring the curvature takes a third of the effort at most
_BACK_OFF = 4  # Ours: the wait for the next measurement grows by this when one has misled
# Ours, measured: on smooth functions about a tenth of the trials is refused, and at kinks most are.
_REFUSED, _MEMORY = 0.2, 4
# Ours: a descent by differences that sets records has most of the run, until it has taken more
# steps for each variable than a smooth problem needs.
_LINE_SEARCH_TRUST, _STEPS_PER_VARIABLE = 20.0, 6
_MISLED = 0.5  # Ours: with this share of refusals, the measured curvature is to blame


def trust_by_steps(steps: int, dim: int) -> float:
    overdue = steps / (_STEPS_PER_VARIABLE * dim + STEPS)
    return _LINE_SEARCH_TRUST / (1 + overdue**2)


class LongDescent(Stateful):
    """On a gray box it measures the curvature, once it has run long enough to pay for that."""

    saved = (
        "course",
        "curvature",
        "record",
        "steps",
        "wait",
        "retried",
        "refused",
        "value",
        "rescaled",
    )

    def __init__(self, slopes: Slopes) -> None:
        task = self._task = slopes.task
        self._slopes, self.record = slopes, Record(task)
        self.curvature = Curvature(task) if Curvature.suits(task) else None
        self.course = Course(Descents(slopes, self.record.offer, self.curvature))
        self.steps = 0  # since the curvature was measured
        self.wait = 1.0  # a factor on the steps until it is measured again
        self.retried = inf  # the merit at which it last seemed to have arrived
        self.rescaled = inf  # and at which its scales were last measured
        self.value = inf  # its merit, also after it has ended
        self.refused = 0.0  # the recent share of its trials

    def __bool__(self) -> bool:
        """Whether it is under way."""
        return bool(len(self.course))

    @property
    def trust(self) -> float:
        """How well slopes have foretold the function: far above 1 if smooth, far below at kinks."""
        if self.course.descents.searches_lines:  # its steps are bold, and refusals cost little
            return trust_by_steps(self.steps, self._task.dim)
        return (_REFUSED / max(self.refused, 1e-3)) ** 4

    def start(self, x: Tensor, merit: Merit) -> Steps[None]:
        self._drop_curvature()
        self.steps, self.wait, self.retried = 0, 1.0 if self.trust > 1 else self.wait, inf
        self.rescaled = inf
        yield from self.course.start(x, merit)
        self.value = float(self.course.descents.value)

    def advance(self) -> Steps[None]:
        descents = self.course.descents
        tolerance, refusals = ULPS * self._task.precision, descents.refusals
        if self.curvature is not None and self._is_due(self.curvature):
            yield from self._measure(self.curvature)
            self.steps = 0
        if self.curvature and self._follows_constraints(self.curvature):
            yield from self._newton_steps(self.curvature, tolerance)
            return
        arrived = yield from self.course.advance(tolerance)
        self.steps, refused = self.steps + STEPS, (descents.refusals - refusals) / STEPS
        self.value = float(descents.value)
        if arrived:
            yield from self._retry(tolerance)
        elif self.curvature and refused >= _MISLED:
            self._distrust_curvature()
            descents.forget()
        elif not self.curvature and not descents.is_pressed:
            # Newton's steps and penalties bring refusals on smooth functions too.
            self.refused += (refused - self.refused) / _MEMORY

    def _measure(self, curvature: Curvature) -> Steps[None]:
        descents = self.course.descents
        h = descents.scales.steps(descents.x, descents.outputs, 1 / 4)
        yield from curvature.measure(
            descents.x, descents.merit, descents.outputs, descents.free(), h
        )
        descents.forget()

    def _follows_constraints(self, curvature: Curvature) -> bool:
        box = self._task.gray_box
        return box is not None and bool(box.subject_to) and curvature.factoring_steps <= STEPS

    def _newton_steps(self, curvature: Curvature, tolerance: float) -> Steps[None]:
        """Each step changes which local constraints push, and so needs a curvature of its own."""
        course, descents = self.course, self.course.descents
        start = descents.value
        for _ in range(STEPS):
            before, refusals = descents.value, descents.refusals
            while not descents.stalled and not descents.value < before:
                yield from descents.step()
            is_slight = before - descents.value <= SETTLED * (course.base - descents.value)
            if descents.stalled or (is_slight and descents.refusals == refusals):
                start = before
                break
            yield from self._measure(curvature)
        arrived = yield from course.review(start, tolerance)
        self.value = float(descents.value)
        if arrived:
            yield from self._retry(tolerance)
        else:
            yield from self._measure(curvature)

    def _retry(self, tolerance: float) -> Steps[None]:
        """What holds it may be stale pairs, a misleading curvature, or wrong steps or units."""
        descents, value = self.course.descents, self.value
        least, has_slope = tolerance * abs(value), bool(descents.gradient.any())
        retried, self.retried = self.retried, value
        had_curvature = bool(self.curvature)
        self._drop_curvature()
        if descents.searches_lines and descents.stencil == "forward" and has_slope:
            descents.stencil = "central" if self._slopes.is_noisy else "finest"
            yield from descents.refresh(descents.x)
        elif retried - value > least and has_slope:
            descents.forget()
        elif not (self.rescaled - value > least and (yield from self._rescale())):
            self.course.keep(slice(0))
            return
        self.wait *= _BACK_OFF if had_curvature else 1

    def _rescale(self) -> Steps[bool]:
        """Says whether that has given it anything new to try."""
        descents, self.rescaled = self.course.descents, self.value
        if not self._task.has_reals:
            return False
        descents.stencil = "central"
        if (yield from descents.rescale(STEP_PER_WIDTH)):
            return True
        if self._slopes.source != "autograd":
            yield from descents.refresh(descents.x)
        return self._slopes.source != "autograd"

    def _is_due(self, curvature: Curvature) -> bool:
        spare = self.steps / (self.wait * _STEPS_PER_COST) - STEPS - curvature.evaluations / 2
        return self._slopes.few_sums and spare >= 0 and spare >= curvature.factoring_steps

    def _distrust_curvature(self) -> None:
        self.wait *= _BACK_OFF if self.curvature else 1
        self._drop_curvature()

    def _drop_curvature(self) -> None:
        if self.curvature is not None:
            self.curvature.drop()
