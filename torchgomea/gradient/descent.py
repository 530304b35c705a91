"""Several sets of points that follow their gradients side by side."""

import torch
from torch import Tensor

from torchgomea.gradient.rules import StepRule
from torchgomea.gradient.sources import GradientSource, Visit
from torchgomea.pareto.uhv_objective import INVALID
from torchgomea.problem.requests import Steps
from torchgomea.state import Stateful


class Descent(Stateful):
    """All points move at once, and a worse step is kept.

    Under constraints the points zigzag over the edge, and are seldom all feasible together. So the
    sets that count, `held_x` and `held_values`, have each point's latest least violating position.
    Without constraints they are the current sets.
    """

    saved = ("x", "values", "gradient", "losses", "held_x", "held_values", "held_losses", "rule")

    def __init__(self, source: GradientSource, rule: type[StepRule]) -> None:
        self._source, self._kind = source, rule
        self._objective, self._task = source.objective, source.task
        nothing = torch.empty(0, 1, 1, device=self._task.device)
        self.x = self.held_x = nothing  # [sets, points, dim]
        self.values = self.held_values = nothing  # [sets, points, columns]
        self.gradient: Tensor | None = None
        self.losses: list[float] = []
        self.held_losses: list[float] = []
        self.rule = rule(nothing, nothing)

    def __len__(self) -> int:
        return len(self.losses)

    def restart(self, start: Visit, step_size: Tensor) -> None:
        """Begin with no memory. `step_size` is `[sets, 1 or points, 1 or dim]`."""
        self.x, self.values, self.gradient = start.x, start.values, start.gradient
        self.losses = self.held_losses = _losses(start)
        self.held_x, self.held_values = start.x, start.values
        self.rule = self._kind(start.x, step_size)

    def keep_first(self, sets: int) -> None:
        for name in self.saved[:-1]:
            if (rows := getattr(self, name)) is not None:
                setattr(self, name, rows[:sets])
        self.rule.keep_first(sets)

    def rescore(self) -> None:
        """Follow a change of the reference point."""
        if len(self):
            self.losses = self._objective.losses(self.values)
            self.held_losses = self._objective.losses(self.held_values)

    def step(self) -> Steps[None]:
        if self.gradient is None:
            step_size = self.rule.step_size
            self.gradient = yield from self._source.gradient(self.x, self.values, step_size)
        moved = self._task.clip(self.rule.move(self.x, self.gradient))
        if self._any_invalid(self.values):
            moved = self._redraw_invalid(moved)
        visit = yield from self._source.visit(moved)
        losses, chosen = _losses(visit), [0] * len(self)
        if self.rule.trials > 1:
            visit, losses, chosen = _best_trials(visit, losses, self.rule.trials)
        self.rule.adapt([new > old for new, old in zip(losses, self.losses, strict=True)], chosen)
        if self._any_invalid(visit.values):
            visit = self._step_back_from_invalid(visit)
            losses = _losses(visit)
        self.x, self.values, self.gradient = visit.x, visit.values, visit.gradient
        self.losses = losses
        self._hold()

    def _hold(self) -> None:
        if not self._objective.constrained:
            self.held_x, self.held_values, self.held_losses = self.x, self.values, self.losses
            return
        no_worse = self.values[..., -1:] <= self.held_values[..., -1:]
        self.held_x = torch.where(no_worse, self.x, self.held_x)
        self.held_values = torch.where(no_worse, self.values, self.held_values)
        self.held_losses = self._objective.losses(self.held_values)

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
        return values.max().item() >= INVALID


def _losses(visit: Visit) -> list[float]:
    return [row[0] for row in visit.scores.fitness.tolist()]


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
