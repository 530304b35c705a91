"""One L-BFGS descent, taken as far as rounding allows."""

from torch import Tensor

from torchgomea.descent.batch import SETTLED, BatchDescent
from torchgomea.descent.curvature import Curvature
from torchgomea.descent.merit import Merit
from torchgomea.descent.parts import STEPS, ULPS
from torchgomea.descent.sources import DerivativeSource, Notice
from torchgomea.search.requests import Steps

_STEPS_PER_COST = 2  # so that measuring the curvature takes a third of the effort at most
_BACK_OFF = 4  # the wait for the next measurement grows by this when one has misled
# Measured: on smooth functions about a tenth of the trials is refused, and at kinks most are.
_REFUSED, _MEMORY = 0.2, 4
_MISLED = 0.5  # with this share of refusals, the measured curvature is to blame


class ThoroughDescent(BatchDescent):
    """On a gray box it measures the curvature, once it has run long enough to pay for that.

    Each step changes which local constraints push. So with those, a step is Newton's: trials until
    one gains, and then a curvature of its own.
    """

    saved = (*BatchDescent.saved, "curvature", "wait", "refused")

    def __init__(self, source: DerivativeSource, notice: Notice) -> None:
        self.curvature = Curvature(source.task) if Curvature.suits(source.task) else None
        super().__init__(source, notice, self.curvature)
        self.wait = 1.0  # a factor on the steps until the curvature is measured again
        self.refused = 0.0  # the recent share of its trials
        self._is_newton = self._has_settled = False  # in the steps since the mark

    @property
    def trust(self) -> float:
        if self.derivatives.is_dear:  # its steps are bold, and refusals cost little
            return super().trust
        return (_REFUSED / max(self.refused, 1e-3)) ** 4

    @property
    def has_stalled(self) -> bool:
        return self._has_settled if self._is_newton else super().has_stalled

    def start(self, x: Tensor, merit: Merit) -> Steps[None]:
        self._drop_curvature(1)
        self.wait = 1.0 if self.trust > 1 else self.wait
        return super().start(x, merit)

    def mark(self) -> Steps[None]:
        curvature, box = self.curvature, self.task.structure
        self._is_newton, self._has_settled, self.step_rule.refusals = False, False, 0
        if curvature is not None and self.source.few_sums:
            spare = self.steps / (self.wait * _STEPS_PER_COST) - STEPS - curvature.evaluations / 2
            if spare >= 0 and spare >= curvature.factoring_steps:
                yield from self._measure()
        if curvature and box is not None and box.subject_to:
            self._is_newton = curvature.factoring_steps <= STEPS
        yield from super().mark()

    def step(self, tolerance: float) -> Steps[None]:
        return self._newton_step(tolerance) if self._is_newton else super().step(tolerance)

    def review(self, tolerance: float, most_updates: int) -> Steps[Tensor]:
        tolerance = max(tolerance, ULPS * self.task.precision)
        arrived = yield from super().review(tolerance, most_updates)
        if self._is_newton:
            yield from () if arrived else self._measure()
            return arrived
        self.steps, refused = self.steps + STEPS, self.step_rule.refusals / STEPS
        if not arrived and self.curvature and refused >= _MISLED:
            self._drop_curvature(_BACK_OFF)
            self._forget()
        elif not (arrived or self.curvature or self._is_pressed()):
            # Newton's steps and penalties bring refusals on smooth functions too.
            self.refused += (refused - self.refused) / _MEMORY
        return arrived

    def retry(self) -> Steps[bool]:
        """Or a curvature that misleads."""
        back_off = _BACK_OFF if self.curvature else 1
        self._drop_curvature(1)
        if goes_on := (yield from super().retry()):
            self.wait *= back_off
        return goes_on

    def _newton_step(self, tolerance: float) -> Steps[None]:
        rule, before, refusals = self.step_rule, self.here.value, self.step_rule.refusals
        while not rule.has_stalled and not self.here.value < before:
            yield from super().step(tolerance)
        is_slight = before - self.here.value <= SETTLED * (self.base - self.here.value)
        if rule.has_stalled or (is_slight and rule.refusals == refusals):
            self._has_settled, self.marked = True, before
        else:
            yield from self._measure()

    def _measure(self) -> Steps[None]:
        assert self.curvature is not None
        here, merit, free = self.here, self.derivatives.merit, self.direction.free(self.here)
        h = self.derivatives.scales.steps(here.x, here.outputs, 1 / 4)
        yield from self.curvature.measure(here.x, merit, here.outputs, free, h)
        self._forget()
        self.steps = 0

    def _drop_curvature(self, back_off: float) -> None:
        if self.curvature:
            self.wait *= back_off
            self.curvature.drop()

    def _is_pressed(self) -> bool:
        """Whether a constraint or an extreme pushes on it."""
        merit, g = self.derivatives.merit, self.here.g
        return merit.softening is not None or (g is not None and bool(merit.forces(g).any()))
