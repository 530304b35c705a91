"""Solution sets that follow their gradients side by side: the loop of Ha 2022, algorithm 1."""

import torch
from torch import Tensor

from torchgomea.algorithms.uhv.gradients import GradientSource, Visit
from torchgomea.algorithms.uhv.objective import INVALID
from torchgomea.algorithms.uhv.step_rules import GradientRule
from torchgomea.base.state import Stateful
from torchgomea.search.requests import Steps


class UHVDescent(Stateful):
    """All points move at once, and a worse step is kept.

    Under constraints the points zigzag over the edge, and are seldom all feasible together. So the
    sets that count, `held_x` and `held_values`, have each point's latest least violating position.
    Without constraints they are the current sets.

    `losses` judge the steps. In the thesis's form they use the interior boundary, as in the
    authors' program, while `held_losses` always use the full one.
    """

    _TABLES = ("x", "values", "gradient", "held_x", "held_values")
    saved = (*_TABLES, "losses", "held_losses", "fresh", "rule", "source")

    def __init__(self, source: GradientSource, rule: type[GradientRule]) -> None:
        self.source, self._kind = source, rule
        self._objective, self._task = source.objective, source.task
        nothing = torch.empty(0, 1, 1, device=self._task.device)
        self.x = self.held_x = nothing  # [N, points, dim]
        self.values = self.held_values = nothing  # [N, points, columns]
        self.gradient: Tensor | None = None
        self.losses: list[float] = []
        self.held_losses: list[float] = []
        self.fresh = True  # whether no step has been taken
        self.rule = rule(nothing, nothing)

    def __len__(self) -> int:
        return len(self.losses)

    def restart(self, start: Visit, step_size: Tensor) -> None:
        """Begin with no memory. `step_size` is `[1, 1 or points, 1 or dim]`."""
        self.x, self.values, self.gradient = start.x, start.values, start.gradient
        self.losses, self.held_losses = self._judge(start), start.losses
        self.held_x, self.held_values = start.x, start.values
        self.fresh = True
        self.rule = self._kind(start.x, step_size.expand(len(self), -1, -1))

    def keep(self, rows: slice | Tensor) -> None:
        """Drop all other sets."""
        for name in self._TABLES:
            if (table := getattr(self, name)) is not None:
                setattr(self, name, table[rows])
        kept = range(len(self))[rows] if isinstance(rows, slice) else rows.tolist()
        self.losses = [self.losses[row] for row in kept]
        self.held_losses = [self.held_losses[row] for row in kept]
        self.rule.keep(rows)

    def metrics(self) -> dict[str, float]:
        return {"step_size": float(self.rule.step_size.mean())} if len(self) else {}

    def rescore(self) -> None:
        """Follow a change of the reference point."""
        if len(self):
            scores = self._objective.score(self.values)
            self.losses = self._judge(Visit(self.x, self.values, scores))
            self.held_losses = self._objective.losses(self.held_values)

    def step(self) -> Steps[None]:
        if self.gradient is None:
            step_size = self.rule.step_size
            self.gradient = yield from self.source.gradient(self.x, self.values, step_size)
        x, self.fresh = self._part_repeats() if self.fresh else self.x, False
        moved = self.rule.move(x, self.gradient)  # line 9
        moved.clamp_(self._task.lower, self._task.upper)  # line 10
        if self._any_invalid(self.values):
            moved = self._redraw_invalid(moved)
        visit = yield from self.source.visit(moved)  # lines 11 and 8
        losses, chosen = self._judge(visit), [0] * len(self)
        if self.rule.trials > 1:
            visit, losses, chosen = _best_trials(visit, losses, self.rule.trials)
        # The step size, lines 13 to 16.
        self.rule.adapt([new > old for new, old in zip(losses, self.losses, strict=True)], chosen)
        if self._any_invalid(visit.values):
            visit = self._step_back_from_invalid(visit)
            losses = self._judge(visit)
        self.x, self.values, self.gradient = visit.x, visit.values, visit.gradient
        self.losses = losses
        self._hold(visit)

    def _judge(self, visit: Visit) -> list[float]:
        objective = self._objective
        return objective.interior_losses(visit.values) if objective.paper else visit.losses

    def _hold(self, visit: Visit) -> None:
        if not self._objective.constrained:
            self.held_x, self.held_values = self.x, self.values
            self.held_losses = visit.losses if self._objective.paper else self.losses
            return
        no_worse = self.values[..., -1:] <= self.held_values[..., -1:]
        self.held_x = torch.where(no_worse, self.x, self.held_x)
        self.held_values = torch.where(no_worse, self.values, self.held_values)
        self.held_losses = self._objective.losses(self.held_values)

    def _part_repeats(self) -> Tensor:
        """A repeat of a later point has no gradient, so it takes a random step."""
        repeats = (self.values.unsqueeze(2) == self.values.unsqueeze(1)).all(3).triu(1).any(2)
        if not repeats.any():
            return self.x
        noise = self._task.normal(*self.x.shape) * repeats.unsqueeze(2)
        return self.x.addcmul(noise, self.rule.step_size)

    def _redraw_invalid(self, moved: Tensor) -> Tensor:
        """A point that has never been valid has no gradient, and starts anew."""
        fresh = self._task.start_points(moved.shape[0] * moved.shape[1]).view_as(moved)
        lost = (self.values[..., :1] >= INVALID).repeat_interleave(self.rule.trials, 0)
        return torch.where(lost, fresh, moved)

    def _step_back_from_invalid(self, visit: Visit) -> Visit:
        """Invalid points return to where they were. With no gradient, their momentum fades."""
        invalid = visit.values[..., :1] >= INVALID
        values = torch.where(invalid, self.values, visit.values)
        gradient = None if visit.gradient is None else visit.gradient.masked_fill(invalid, 0)
        x = torch.where(invalid, self.x, visit.x)
        return Visit(x, values, self._objective.score(values), gradient)

    @staticmethod
    def _any_invalid(values: Tensor) -> bool:
        return values[..., 0].max().item() >= INVALID


def _best_trials(
    visit: Visit, losses: list[float], trials: int
) -> tuple[Visit, list[float], list[int]]:
    rows = [
        min(range(first, first + trials), key=losses.__getitem__)
        for first in range(0, len(losses), trials)
    ]
    index = torch.tensor(rows, device=visit.x.device)
    gradient = None if visit.gradient is None else visit.gradient[index]
    best = Visit(visit.x[index], visit.values[index], visit.scores[index], gradient)
    return best, [losses[row] for row in rows], [row % trials for row in rows]
