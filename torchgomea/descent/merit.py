"""The one number that each row of a descent lowers, from its objectives and constraints."""

from math import inf

import torch
from torch import Tensor

from torchgomea.base.state import Stateful
from torchgomea.search.requests import Answer
from torchgomea.search.task import Task

# Ours, as shares of a constraint's spread. Descents near a constraint from outside, so they aim at
# a margin inside it, which shrinks each time that it has kept a row feasible.
_FIRST_MARGIN, _MARGIN_SHRINKS = 1e-3, 0.03
# The usual rule: a penalty grows unless its constraint's error has fallen to a quarter.
_PENALTY_GROWS, _ERROR_MUST_FALL = 5.0, 0.25


class Rows(Stateful):
    """State in which every tensor has a row for each descent."""

    def keep(self, rows: slice | Tensor) -> None:
        """Drop all other rows."""
        for name in self.saved:
            if isinstance(value := getattr(self, name), Tensor):
                setattr(self, name, value[rows])
            elif isinstance(value, Rows):
                value.keep(rows)


class Merit(Rows):
    """The objective, or a smooth Tchebycheff distance; with constraints, its augmented Lagrangian.

    The distance is `softness * logsumexp((f - origin) / (unit * softness))`. Unlike a weighted sum
    it reaches the concave parts of a front, and unlike the maximum it has no kinks.
    """

    saved = ("origin", "unit", "softness", "multipliers", "penalties", "margins", "errors")

    def __init__(self, task: Task) -> None:
        self._signs = task.signs
        self.origin: Tensor | None = None  # [n, m]; None for one objective
        self.unit: Tensor  # [n, m]
        self.softness: Tensor  # [n, 1]
        self.multipliers: Tensor | None = None  # [n, c]; None without constraints
        self.penalties: Tensor  # [n, c]
        self.margins: Tensor  # [n, c]
        self.errors: Tensor  # [n, c], at the last update
        for name in self.saved:
            setattr(self, name, None)

    def aim(self, origin: Tensor, unit: Tensor, softness: Tensor) -> None:
        self.origin, self.unit, self.softness = origin, unit, softness

    def constrain(self, rows: int, scale: Tensor | float, spread: Tensor) -> None:
        """Weigh a violation of `spread`, `[c]`, about as much as `scale` in the merit."""
        self.penalties = (scale / spread.square()).expand(rows, -1)
        self.margins = (_FIRST_MARGIN * spread).expand(rows, -1)
        self.multipliers = torch.zeros_like(self.margins)
        self.errors = torch.full_like(self.margins, torch.inf)

    def __call__(self, outputs: Answer) -> tuple[Tensor, list[Tensor]]:
        """The `[n]` merits, inf where invalid, and their derivatives by `[f]` or `[f, g]`."""
        f = outputs[0] if self._signs is None else outputs[0] * self._signs
        if self.origin is None:
            value, weights = f[:, 0], torch.ones_like(f)
        else:
            exponents = (f - self.origin) / (self.unit * self.softness)
            value = self.softness[:, 0] * exponents.logsumexp(1) + (f * 0).sum(1)
            weights = exponents.softmax(1) / self.unit
        derivatives = [weights if self._signs is None else weights * self._signs]
        if self.multipliers is not None:
            forces = self.forces(outputs[1])
            squares = forces.square() - self.multipliers.square()
            value = value + (squares / self.penalties).sum(1) / 2
            derivatives.append(forces)
        return value.nan_to_num(inf, inf, inf), derivatives

    def update(self, g: Tensor, rows: Tensor) -> None:
        """The outer step of the method of multipliers, for the `[n]` rows that have settled."""
        assert self.multipliers is not None
        rows, errors = rows[:, None], (g + self.margins).clamp_min(0)
        stubborn = rows & (g > 0) & (errors > _ERROR_MUST_FALL * self.errors)
        feasible = rows & (g <= 0).all(1, keepdim=True)
        self.multipliers = torch.where(rows, self.forces(g), self.multipliers)
        self.penalties = torch.where(stubborn, self.penalties * _PENALTY_GROWS, self.penalties)
        self.margins = torch.where(feasible, self.margins * _MARGIN_SHRINKS, self.margins)
        self.errors = torch.where(rows, errors, self.errors)

    def duality_gap(self, g: Tensor) -> Tensor:
        """`[n]`, about how much of the merit the constraints' slack costs; inf if infeasible."""
        return torch.where((g <= 0).all(1), (self.forces(g) * -g.clamp_min(-1e30)).sum(1), inf)

    def cost_of_margins(self, g: Tensor) -> Tensor:
        """`[n]`, about how far the merit will fall as the margins shrink."""
        return torch.linalg.vecdot(self.forces(g), self.margins)

    def forces(self, g: Tensor) -> Tensor:
        """`[n, c]`, the merit's derivatives by the constraints."""
        assert self.multipliers is not None
        return self.multipliers.addcmul(self.penalties, g + self.margins).clamp_min(0)
