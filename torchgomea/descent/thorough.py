"""One L-BFGS descent, taken as far as rounding allows."""

from torch import Tensor

from torchgomea.descent.batch import BatchDescent
from torchgomea.descent.parts import STEPS, ULPS
from torchgomea.search.requests import Steps

# Measured: on smooth functions about a tenth of the trials is refused, and at kinks most are.
_REFUSED, _MEMORY = 0.2, 4


class ThoroughDescent(BatchDescent):
    saved = (*BatchDescent.saved, "refused")
    refused = 0.0  # the recent share of its trials

    @property
    def trust(self) -> float:
        if self.derivatives.is_dear:  # its steps are bold, and refusals cost little
            return super().trust
        return (_REFUSED / max(self.refused, 1e-3)) ** 4

    @property
    def multipliers(self) -> Tensor | None:
        g, excess = self.here.g, self.task.tolerance.excess
        return None if g is None or (excess(g) > 0).any() else self.derivatives.merit.forces(g)[0]

    def mark(self) -> Steps[None]:
        self.step_rule.refusals = 0
        return super().mark()

    def review(self, tolerance: float, most_updates: int) -> Steps[Tensor]:
        tolerance = max(tolerance, ULPS * self.task.precision)
        arrived = yield from super().review(tolerance, most_updates)
        self.steps += STEPS
        if not (arrived or self._is_pressed()):  # penalties bring refusals on smooth functions too
            self.refused += (self.step_rule.refusals / STEPS - self.refused) / _MEMORY
        return arrived

    def _is_pressed(self) -> bool:
        """Whether a constraint or an extreme pushes on it."""
        merit, g = self.derivatives.merit, self.here.g
        return merit.softening is not None or (g is not None and bool(merit.forces(g).any()))
