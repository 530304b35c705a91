"""The course of a batch of descents: when multipliers are updated, and when a row has arrived."""

from math import inf

import torch
from torch import Tensor

from torchgomea.descent.descents import Descents
from torchgomea.descent.merit import Merit
from torchgomea.descent.projection import projected
from torchgomea.descent.rows import Rows
from torchgomea.descent.rules import STEP_PER_WIDTH
from torchgomea.descent.softening import Softening
from torchgomea.search.requests import AllTerms, Steps

HORIZON = 10  # Ours: paces fall, so a row gains less from here on than this many times its last
STEPS = 10  # Ours: a row's pace is its gain over this many trials
SETTLED = 1e-2  # Ours: multipliers are updated once the pace is this share of the gain since
MOST_UPDATES = 80  # Ours: by then a penalty has outgrown the precision, and the row is infeasible


class Course(Rows):
    saved = ("descents", "pace", "base", "updates")

    def __init__(self, descents: Descents) -> None:
        self.descents = descents
        self.pace = self.base = self.updates = descents.value  # [n]; the merit at the last update

    def __len__(self) -> int:
        return len(self.descents)

    @property
    def x(self) -> Tensor:
        return self.descents.x

    def start(self, x: Tensor, merit: Merit) -> Steps[None]:
        self.descents.merit = merit
        if self.descents.slopes.softens:
            merit.softening = Softening(self.descents.task)
            merit.softening.start((yield AllTerms(x)))
        yield from self.descents.start(x, STEP_PER_WIDTH)
        self.base = self.descents.value
        self.pace, self.updates = torch.full_like(self.base, inf), torch.zeros_like(self.base)

    def may_reach(self, value: float) -> Tensor:
        """`[n]`, the rows that would get down to `value` if they kept their pace for a while."""
        descents, forecast = self.descents, self.descents.value - HORIZON * self.pace
        if descents.g is not None:
            forecast -= descents.merit.cost_of_margins(descents.g)
        return forecast <= value

    def unfinished(self) -> Tensor | None:
        """`[n]`, the rows that violate a constraint, and so have found nothing yet."""
        descents = self.descents
        if descents.g is None:
            return None
        return (descents.task.tolerance.excess(descents.g) > 0).any(1)

    def advance(self, tolerance: float, most_updates: int = MOST_UPDATES) -> Steps[Tensor]:
        """Make some steps. Returns `[n]`, the rows that have no more than `tolerance` to gain."""
        descents = self.descents
        before = descents.value
        for _ in range(STEPS):
            if not descents.is_masked and descents.stalled.all():
                break
            yield from descents.step()
        return (yield from self.review(before, tolerance, most_updates))

    def review(
        self, before: Tensor, tolerance: float, most_updates: int = MOST_UPDATES
    ) -> Steps[Tensor]:
        """The same answer after steps from the `[n]` merits `before`. May update multipliers."""
        descents = self.descents
        self.pace = (before - descents.value).nan_to_num_(0)
        enough = tolerance * descents.value.abs()
        if descents.slopes.is_noisy:
            enough += descents.scales.blur(descents.outputs, descents.merit(descents.outputs)[1])
        arrived = descents.stalled | (self.pace <= enough)
        merit = descents.merit
        if (descents.g is None and merit.softening is None) or not descents.task.has_reals:
            return arrived
        settled = arrived | (self.pace <= SETTLED * (self.base - descents.value))
        if not settled.any():
            return arrived
        x, true, gap = descents.x, descents.outputs, torch.zeros_like(enough)
        if merit.softening is not None:
            true = descents.task.outputs_of_terms(tables := (yield AllTerms(x)))
        if descents.task.tolerance.by_slopes:
            rows = settled & (descents.value < inf)
            x, true = yield from projected(
                descents.slopes, descents.scales, descents.notice, x, true, rows
            )
        if true[0] is not descents.f:
            gap += (merit(true)[0] - descents.value).abs()
        if descents.g is not None:
            gap += merit.duality_gap(true[1])
        self.updates = self.updates + settled
        arrived &= (gap <= enough) | (descents.value == inf)
        arrived |= self.updates > most_updates
        if (settled & ~arrived).any():
            if descents.g is not None:
                merit.update(descents.g, settled, true[1])
            if merit.softening is not None:
                merit.softening.update(tables, settled)
            yield from descents.refresh(x)
            self.base = torch.where(settled, descents.value, self.base)
            self.pace = self.pace.masked_fill(settled, inf)
        elif x is not descents.x:
            yield from descents.refresh(x)
        return arrived
