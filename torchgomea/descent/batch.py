"""L-BFGS descents side by side, with the outer steps of their multipliers."""

from math import inf
from typing import ClassVar

import torch
from torch import Tensor

from torchgomea.descent.backtracking import Backtracking
from torchgomea.descent.gradients import Iterates, MeritGradients
from torchgomea.descent.merit import Merit
from torchgomea.descent.parts import HORIZON, ULPS, ComposedDescent
from torchgomea.descent.projection import can_project, projected
from torchgomea.descent.quasi_newton import QuasiNewton
from torchgomea.descent.rows import Rows
from torchgomea.descent.softening import Softening
from torchgomea.descent.sources import DerivativeSource, Notice
from torchgomea.search.requests import AllTerms, Steps

_SETTLED = 1e-2  # multipliers are updated once the pace is this share of the gain since


class BatchDescent(Rows, ComposedDescent[Iterates, Tensor]):
    saved: ClassVar[tuple[str, ...]] = (*ComposedDescent.saved, "pace", "base", "updates")
    derivatives: MeritGradients
    direction: QuasiNewton
    step_rule: Backtracking

    def __init__(self, source: DerivativeSource, notice: Notice) -> None:
        self.task, self.source, nothing = source.task, source, source.task.lower.new_empty(0)
        self.derivatives = MeritGradients(source, notice)
        self.direction = QuasiNewton(self.derivatives)
        self.step_rule = Backtracking(self.derivatives)
        self.here = Iterates(nothing.view(0, 0), [], nothing)
        self.pace = self.updates = nothing  # [n]
        self.base = self.marked = nothing  # [n], the merits at the last update, and mark

    def __len__(self) -> int:
        return len(self.here.x)

    @property
    def x(self) -> Tensor:
        return self.here.x

    @property
    def value(self) -> float:
        return float(self.here.value)

    @property
    def has_stalled(self) -> bool:
        return not self.derivatives.is_masked(self.here) and self.step_rule.has_stalled

    def start(self, x: Tensor, merit: Merit) -> Steps[None]:
        self.derivatives.reset(merit)
        self.steps, self.retried, self.rescaled = 0, inf, inf
        if self.source.softens:
            merit.softening = Softening(self.task)
            merit.softening.start((yield AllTerms(x)))
        yield from self._refresh(x, keep_pairs=False)
        self.base = self.here.value
        self.pace, self.updates = torch.full_like(self.base, inf), torch.zeros_like(self.base)

    def step(self, tolerance: float) -> Steps[None]:
        before = self.here
        yield from super().step(tolerance)
        if self.here is not before and self.direction.curved is not None:
            self.step_rule.adapt(self.here.moved, self.direction.curved)

    def mark(self) -> Steps[None]:
        self.marked = self.here.value
        yield from ()

    def review(self, tolerance: float, most_updates: int) -> Steps[Tensor]:
        here, merit = self.here, self.derivatives.merit
        self.pace = (self.marked - here.value).nan_to_num_(0)
        enough = tolerance * here.value.abs()
        if self.source.is_noisy:
            enough += self.derivatives.scales.blur(here.outputs, merit(here.outputs)[1])
        arrived = (self.step_rule.patience <= 0) | (self.pace <= enough)
        if (here.g is None and merit.softening is None) or not self.task.has_reals:
            return arrived
        if (settled := arrived | (self.pace <= _SETTLED * (self.base - here.value))).any():
            yield from self._update_multipliers(settled, arrived, enough, most_updates)
        return arrived

    def may_reach(self, value: float | Tensor) -> Tensor:
        forecast = self.here.value - HORIZON * self.pace
        if self.here.g is not None:
            forecast -= self.derivatives.merit.cost_of_margins(self.here.g)
        return forecast <= value

    def retry(self) -> Steps[bool]:
        """What holds it may be stale pairs, or wrong steps or units."""
        derivatives, value, has_slope = self.derivatives, self.value, bool(self.here.gradient.any())
        least = ULPS * self.task.precision * abs(value)
        retried, self.retried = self.retried, value
        if derivatives.is_dear and derivatives.stencil == "forward" and has_slope:
            derivatives.stencil = "central" if self.source.is_noisy else "finest"
            yield from self._refresh(self.x)
        elif retried - value > least and has_slope:
            self._forget()
        else:
            return self.rescaled - value > least and (yield from self._rescale())
        return True

    def _update_multipliers(
        self, settled: Tensor, arrived: Tensor, enough: Tensor, most_updates: int
    ) -> Steps[None]:
        """For the `[n]` settled rows. Those stay in `arrived` whose merit is true to `enough`."""
        task, here, derivatives, merit = (
            self.task,
            self.here,
            self.derivatives,
            self.derivatives.merit,
        )
        x, true, gap = here.x, here.outputs, torch.zeros_like(enough)
        if merit.softening is not None:
            true = task.outputs_of_terms(tables := (yield AllTerms(x)))
        if can_project(task):
            rows, notice = settled & (here.value < inf), derivatives.notice
            x, true = yield from projected(self.source, derivatives.scales, notice, x, true, rows)
        if true is not here.outputs:
            gap += (merit(true)[0] - here.value).abs()
        if here.g is not None:
            gap += merit.duality_gap(true[1])
        self.updates = self.updates + settled
        arrived &= (gap <= enough) | (here.value == inf)
        arrived |= self.updates > most_updates
        if (settled & ~arrived).any():
            if here.g is not None:
                merit.update(here.g, settled, true[1])
            if merit.softening is not None:
                merit.softening.update(tables, settled)
            yield from self._refresh(x)
            self.base = torch.where(settled, self.here.value, self.base)
            self.pace = self.pace.masked_fill(settled, inf)
        elif x is not here.x:
            yield from self._refresh(x)

    def _rescale(self) -> Steps[bool]:
        derivatives, self.rescaled = self.derivatives, self.value
        if not self.task.has_reals:
            return False
        derivatives.stencil, before = "central", derivatives.scales.units
        yield from derivatives.rescale(self.here)
        has_other_units = before is not None or derivatives.scales.units is not None
        if is_new := has_other_units or self.source.kind != "autograd":
            yield from self._refresh(self.x, keep_pairs=not has_other_units)
        return is_new

    def _refresh(self, x: Tensor, *, keep_pairs: bool = True) -> Steps[None]:
        self.here = yield from self.derivatives.afresh(x, self.here)
        if not keep_pairs:
            self.direction.reset(self.here)
        self._set_out()

    def _forget(self) -> None:
        """Go on without the pairs, which may describe another place."""
        self.direction.memory.forget()
        self._set_out()

    def _set_out(self) -> None:
        self.direction.aim(self.here)
        self.step_rule.reset(self.here, self.direction.uphill)
