"""The one number that each row of a descent lowers, from its objectives and constraints."""

from math import inf
from typing import Any

import torch
from torch import Tensor

from torchgomea.descent.rows import Rows
from torchgomea.descent.softening import Softening
from torchgomea.search.requests import Answer
from torchgomea.search.task import Task

# As shares of a constraint's spread. Descents near a constraint from outside, so they aim at
# a margin inside it, which shrinks each time that it has kept a row feasible.
_FIRST_MARGIN, _MARGIN_SHRINKS = 1e-3, 0.03
# The usual rule: a penalty grows unless its constraint's error has fallen to a quarter.
_PENALTY_GROWS, _ERROR_MUST_FALL = 5.0, 0.25
_LOCAL_PENALTY = 5.0  # measured: softer ones need more updates, and stiffer ones more steps


class Merit(Rows):
    """The objective, or a smooth Tchebycheff distance; with constraints, its augmented Lagrangian.

    The distance is `softness * logsumexp((f - origin) / (unit * softness))`. Unlike a weighted sum
    it reaches the concave parts of a front, and unlike the maximum it has no kinks.
    """

    saved = (
        "origin",
        "unit",
        "softness",
        "multipliers",
        "penalties",
        "margins",
        "errors",
        "softening",
    )

    def __init__(self, task: Task) -> None:
        self._task, self._signs = task, task.signs
        self.softening: Softening | None = None  # of a gray box's extremes
        self.origin: Tensor | None = None  # [n, m]; None for one objective
        self.unit: Tensor  # [n, m]
        self.softness: Tensor  # [n, 1]
        self.multipliers: Tensor | None = None  # [n, c]; None without constraints
        self.penalties: Tensor  # [n, c]
        self.margins: Tensor  # [n, c]
        self.errors: Tensor  # [n, c], at the last update
        for name in self.saved:
            setattr(self, name, None)

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        self.softening = None if state["softening"] is None else Softening(self._task)
        super().load(state, device)

    def aim(self, origin: Tensor, unit: Tensor, softness: Tensor) -> None:
        self.origin, self.unit, self.softness = origin, unit, softness

    def constrain(self, rows: int, scale: Tensor | float, spread: Tensor) -> None:
        """Weigh a violation of `spread`, `[c]`, about as much as `scale` in the merit."""
        self.penalties = (scale / spread.square()).expand(rows, -1).clone()
        margins = _FIRST_MARGIN * spread.expand(rows, -1)
        # A sum of local terms spreads by the root of their count, and so do their margins.
        for penalties, own in zip(self._local(self.penalties), self._local(margins), strict=True):
            penalties *= _LOCAL_PENALTY / own.shape[1] ** 0.5
            own /= own.shape[1] ** 0.5
        self.set_margins(margins)
        self.multipliers = torch.zeros_like(self.margins)
        self.errors = torch.full_like(self.margins, torch.inf)

    def set_margins(self, margins: Tensor) -> None:
        """These `[n, c]`, but no further into an equality's band than its middle."""
        self.margins = margins
        if count := self._task.problem.equalities:
            margins[:, -count:].clamp_max_(self._task.tolerance.slack)

    def __call__(self, outputs: Answer) -> tuple[Tensor, list[Tensor]]:
        """The `[n]` merits, inf where invalid, and their derivatives by `[f]` or `[f, g]`."""
        value, weights = self.of_objectives(outputs[0])
        derivatives = [weights]
        if self.multipliers is not None:
            forces = self.forces(outputs[1])
            squares = forces.square() - self.multipliers.square()
            value = value + (squares / self.penalties).sum(1) / 2
            derivatives.append(forces)
        return value.nan_to_num(inf, inf, inf), derivatives

    def of_objectives(self, f: Tensor) -> tuple[Tensor, Tensor]:
        """The same without the constraints, and NaN where invalid."""
        f = f if self._signs is None else f * self._signs
        if self.origin is None:
            value, weights = f[:, 0], torch.ones_like(f)
        else:
            exponents = (f - self.origin) / (self.unit * self.softness)
            value = self.softness[:, 0] * exponents.logsumexp(1) + (f * 0).sum(1)
            weights = exponents.softmax(1) / self.unit
        return value, weights if self._signs is None else weights * self._signs

    def update(self, g: Tensor, rows: Tensor, true_g: Tensor) -> None:
        """The outer step of the method of multipliers, for the `[n]` rows that have settled."""
        assert self.multipliers is not None
        rows, excess = rows[:, None], self._task.tolerance.excess(g)
        errors = (excess + self.margins).clamp_min(0)
        stubborn = excess > 0
        if self._local(errors):
            # Local constraints lean on each other, so the penalties of a family grow together.
            changes = (self.forces(g) - self.multipliers).abs_() / self.penalties
            for flags, own, change in zip(
                *map(self._local, (stubborn, errors, changes)), strict=True
            ):
                own[:] = change.amax(1, keepdim=True)
                flags[:] = flags.any(1, keepdim=True)
        stubborn &= rows & (errors > _ERROR_MUST_FALL * self.errors)
        feasible = rows & (self._task.tolerance.excess(true_g) <= 0).all(1, keepdim=True)
        self.multipliers = torch.where(rows, self.forces(g), self.multipliers)
        self.penalties = torch.where(stubborn, self.penalties * _PENALTY_GROWS, self.penalties)
        self.margins = torch.where(feasible, self.margins * _MARGIN_SHRINKS, self.margins)
        self.errors = torch.where(rows, errors, self.errors)

    def duality_gap(self, g: Tensor) -> Tensor:
        """`[n]`, about how much of the merit the constraints' slack costs; inf if infeasible."""
        excess = self._task.tolerance.excess(g)
        gap = (self.forces(g).abs_() * -excess.clamp_min(-1e30)).sum(1)
        return torch.where((excess <= 0).all(1), gap, inf)

    def cost_of_margins(self, g: Tensor) -> Tensor:
        """`[n]`, about how far the merit will fall as the margins shrink."""
        return torch.linalg.vecdot(self.forces(g).abs_(), self.margins)

    def forces(self, g: Tensor) -> Tensor:
        """`[n, c]`, the merit's derivatives by the constraints. An equality is a narrow band."""
        assert self.multipliers is not None
        forces = self.multipliers.addcmul(self.penalties, g + self.margins).clamp_min(0)
        if count := self._task.problem.equalities:
            penalties = self.penalties[:, -count:]
            pull = self.multipliers[:, -count:].addcmul(penalties, g[:, -count:])
            band = penalties * (self._task.tolerance.slack - self.margins[:, -count:])
            forces[:, -count:] = pull - pull.clamp(-band, band)
        return forces

    def _local(self, columns: Tensor) -> list[Tensor]:
        """Of `[n, c]`, the `[n, terms, b]` view of each family of constraints."""
        box = self._task.structure
        return [] if box is None else box.by_limit(columns)
