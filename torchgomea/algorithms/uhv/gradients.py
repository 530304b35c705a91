"""Evaluating solution sets, and the UHV gradient of each point (Ha 2022, eqs. 3.2 to 3.5)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor

from torchgomea.algorithms.uhv.objective import INVALID, UHVObjective
from torchgomea.base.host import copy_of
from torchgomea.base.state import Stateful
from torchgomea.descent.differences import nudges, roomier_side
from torchgomea.descent.noise import has_all_digits
from torchgomea.descent.scales import Scales
from torchgomea.search.requests import Answer, Gradients, Points, Steps
from torchgomea.search.scores import Scores

_NUMBERS_AT_ONCE = 1 << 22  # Ours: a bound on the memory of one batch of neighbours
_DIFFERENCE_PER_STEP = 1e-6  # h as a share of the step size, as in the authors' program

SourceName = Literal["autograd", "finite-difference"]


@dataclass
class Visit:
    """Evaluated solution sets."""

    x: Tensor  # [N, points, dim]
    values: Tensor  # [N, points, columns]
    scores: Scores  # [N]
    gradient: Tensor | None = None  # like x, if it came free

    @property
    def losses(self) -> list[float]:
        return [row[0] for row in self.scores.fitness.tolist()]


class GradientSource(Stateful, ABC):
    def __init__(self, objective: UHVObjective) -> None:
        self.objective, self.task = objective, objective.task

    def choices(self) -> str:
        """What a result should say of it."""
        return ""

    @abstractmethod
    def visit(self, x: Tensor) -> Steps[Visit]:
        """Evaluate `[N, points, dim]`."""

    @abstractmethod
    def gradient(self, x: Tensor, values: Tensor, step_size: Tensor) -> Steps[Tensor]:
        """The gradient at sets whose values are known. `step_size` broadcasts to `x`."""

    def _differences(
        self, x: Tensor, values: Tensor, targets: Tensor, variables: Tensor
    ) -> Steps[Tensor]:
        """`[N, points, k]`, the slopes along `[k]` variables, each moved alone to its target."""
        points, targets = x.flatten(0, 1), targets.flatten(0, 1)
        weights = self.objective.score_and_weigh(values)[1].flatten(0, 1)
        values, count, k = values.flatten(0, 1), len(points), len(variables)
        rises = values.new_empty(count * k)
        # All neighbours of one point would be a [k, dim] matrix.
        at_once = max(self.task.least_rows, _NUMBERS_AT_ONCE // x.shape[2])
        for start in range(0, count * k, at_once):
            flat = torch.arange(start, min(start + at_once, count * k), device=x.device)
            point, variable = flat // k, variables[flat % k]
            moved = points[point].scatter_(1, variable[:, None], targets[point, variable, None])
            change = (yield from self.objective.evaluate(moved[None]))[0] - values[point]
            # A neighbour that is invalid says nothing about the slope.
            change.masked_fill_(change[:, :1] >= INVALID / 2, 0)
            rises[flat] = torch.linalg.vecdot(change, weights[point])
        slopes = rises.view(count, k) / (targets - points)[:, variables]
        return slopes.to(x.dtype).unflatten(0, x.shape[:2])

    def _neighbours(self, x: Tensor, step_size: Tensor, least: Tensor | None = None) -> Tensor:
        """Where each variable moves to for a difference, by at `least` so much."""
        h = torch.maximum(nudges(self.task, x, 1 / 2), _DIFFERENCE_PER_STEP * step_size)
        h = h if least is None else h.maximum(least)
        return self._in_next_cells(x, roomier_side(self.task, x, h))

    def _in_next_cells(self, x: Tensor, targets: Tensor) -> Tensor:
        """The `targets`, but for an integer the whole number on the nearer side of its cell.

        So an integer that is better than both of its neighbours is drawn to the cell's middle.
        """
        task = self.task
        if task.kinds is None or task.real is None:
            return targets
        moves = task.kinds.to_next_cell(x)
        is_outside = (x + moves < task.lower) | (x + moves > task.upper)
        return targets.where(task.real, task.clip(x + torch.where(is_outside, -moves, moves)))

    def _usable(self, gradient: Tensor) -> Tensor:
        """An infinite slope keeps its sign, a NaN moves nothing, and no square overflows."""
        limit = torch.finfo(gradient.dtype).max ** 0.4
        gradient = copy_of(gradient).nan_to_num_(0, 1, -1)
        if not self.objective.constrained:
            return gradient.clamp_(-limit, limit)
        # A point on a constraint's edge follows two functions in turn, in unrelated units.
        size = gradient.abs().amax(2, keepdim=True)
        gradient /= size.where((size > limit) | ((size > 0) & (size < 1 / limit)), 1)
        return gradient.div_(gradient.norm(dim=2, keepdim=True).clamp_min_(1 / limit))


class Autograd(GradientSource):
    """One backward pass for all sets. Integers, and slopes that are NaN, get differences."""

    saved = ("verified", "has_gaps")
    verified = has_gaps = False

    def choices(self) -> str:
        return "slopes by autograd, and differences where that gave NaN" * self.has_gaps

    def visit(self, x: Tensor) -> Steps[Visit]:
        visit, gradient = yield from self._differentiate(x)
        if self.task.real is None and not self._gaps(visit, gradient).any():
            visit.gradient = self._usable(gradient)
        return visit

    def gradient(self, x: Tensor, values: Tensor, step_size: Tensor) -> Steps[Tensor]:
        visit, gradient = yield from self._differentiate(x)
        gaps = self._gaps(visit, gradient)
        self.has_gaps |= bool(gaps.any())
        gaps = gaps if self.task.real is None else gaps | ~self.task.real
        if len(variables := gaps.flatten(0, 1).any(0).nonzero()[:, 0]):
            targets = self._neighbours(x, step_size)
            slopes = yield from self._differences(x, visit.values, targets, variables)
            gradient = gradient.index_copy(2, variables, slopes).where(gaps, gradient)
        return self._usable(gradient)

    def _gaps(self, visit: Visit, gradient: Tensor) -> Tensor:
        return gradient.isnan() & (visit.values[..., :1] < INVALID / 2)

    def _differentiate(self, x: Tensor) -> Steps[tuple[Visit, Tensor]]:
        visit, signs = None, self.task.signs

        def weigh(outputs: Answer) -> list[Tensor]:
            nonlocal visit
            values = self.objective.values(self.task.score(outputs), x.shape[0])
            scores, weights = self.objective.score_and_weigh(values)
            visit, weights = Visit(x, values, scores), weights.flatten(0, 1).to(x.dtype)
            on_f = self.objective.objectives(weights)
            return [
                on_f if signs is None else on_f * signs,
                *(
                    (self.task.tolerance.excess(g) > 0) * g.sign().nan_to_num(0)
                    for g in outputs[1:]
                ),
            ]

        answer = yield Gradients(x.flatten(0, 1), weigh, verify=not self.verified)
        count = 1 + self.objective.constrained
        if visit is None:  # the answer was replayed, or cut short by the budget
            weigh(answer[:count])
        assert visit is not None
        if not self.verified:  # equal rows prove nothing
            self.verified = len(answer[0]) == 1 or bool((answer[0] != answer[0][0]).any())
        gradient = answer[count].reshape(x.shape) if len(answer) > count else torch.zeros_like(x)
        return visit, gradient


class FiniteDifferences(GradientSource):
    """Forward differences of the objectives, never of the UHV: `dim` evaluations a point."""

    saved = ("least",)
    least: Tensor | None = (
        None  # [1, dim] steps, once the usual ones may have been lost in rounding
    )

    def visit(self, x: Tensor) -> Steps[Visit]:
        values = yield from self.objective.evaluate(x)
        return Visit(x, values, self.objective.score(values))

    def gradient(self, x: Tensor, values: Tensor, step_size: Tensor) -> Steps[Tensor]:
        variables = torch.arange(x.shape[2], device=x.device)
        slopes = yield from self._differences(
            x, values, self._neighbours(x, step_size, self.least), variables
        )
        valid = values[..., 0] < INVALID / 2
        if self.least is None and (flat := valid & ~slopes.any(2)).any():
            point, scales = x[flat][:1], Scales(self.task)
            outputs, self.least = (yield Points(point)), torch.zeros_like(point)
            if not (yield from has_all_digits(self.task, point, outputs)):
                yield from scales.measure(point, outputs, each=False, noisy=True)
                self.least = scales.steps(point, outputs, 1 / 2)
                return (yield from self.gradient(x, values, step_size))
        return self._usable(slopes)


SOURCES: dict[SourceName, type[GradientSource]] = {
    "autograd": Autograd,
    "finite-difference": FiniteDifferences,
}
