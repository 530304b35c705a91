"""The course of a batch of descents: when multipliers are updated, and when a row has arrived."""

from math import inf

import torch
from torch import Tensor

from torchgomea.descent.descents import Descents
from torchgomea.descent.merit import Merit, Rows
from torchgomea.descent.rules import STEP_PER_WIDTH
from torchgomea.search.requests import Steps

_HORIZON = 10  # Ours: paces fall, so a row gains less from here on than this many times its last
STEPS = 10  # Ours: a row's pace is its gain over this many trials
_SETTLED = 1e-2  # Ours: multipliers are updated once the pace is this share of the gain since
_MOST_UPDATES = 60  # Ours: by then a penalty has outgrown the precision, and the row is infeasible


class Course(Rows):
    saved = ("descents", "pace", "base", "updates")

    def __init__(self, descents: Descents) -> None:
        self.descents = descents
        self.pace = self.base = self.updates = descents.value  # [n]; the merit at the last update

    def __len__(self) -> int:
        return len(self.descents)

    def start(self, x: Tensor, merit: Merit) -> Steps[None]:
        self.descents.merit = merit
        yield from self.descents.start(x, STEP_PER_WIDTH)
        self.base = self.descents.value
        self.pace, self.updates = torch.full_like(self.base, inf), torch.zeros_like(self.base)

    def may_reach(self, value: float) -> Tensor:
        """`[n]`, the rows that would get down to `value` if they kept their pace for a while."""
        descents, forecast = self.descents, self.descents.value - _HORIZON * self.pace
        if descents.g is not None:
            forecast -= descents.merit.cost_of_margins(descents.g)
        return forecast <= value

    def advance(self, tolerance: float) -> Steps[Tensor]:
        """Make some steps. Returns `[n]`, the rows that have no more than `tolerance` to gain."""
        descents = self.descents
        before = descents.value
        for _ in range(STEPS):
            if descents.stalled.all():
                break
            yield from descents.step()
        self.pace = (before - descents.value).nan_to_num_(0)
        enough = tolerance * descents.value.abs()
        arrived = descents.stalled | (self.pace <= enough)
        if descents.g is None:
            return arrived
        settled = arrived | (self.pace <= _SETTLED * (self.base - descents.value))
        self.updates = self.updates + settled
        arrived &= (descents.merit.duality_gap(descents.g) <= enough) | (descents.value == inf)
        arrived |= self.updates > _MOST_UPDATES
        if (settled & ~arrived).any():
            descents.merit.update(descents.g, settled)
            yield from descents.refresh(descents.x)
            self.base = torch.where(settled, descents.value, self.base)
            self.pace = self.pace.masked_fill(settled, inf)
        return arrived
