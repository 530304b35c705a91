"""Where a descent's gradients come from, with nothing for the user to set."""

from collections.abc import Callable
from typing import Literal

import torch
from torch import Tensor

from torchgomea.base.state import Stateful
from torchgomea.descent.differences import MOST_SUMS, point_differences, term_differences, weighted
from torchgomea.descent.jacobian import jacobian_by_differences
from torchgomea.descent.merit import Merit
from torchgomea.descent.noise import has_all_digits
from torchgomea.descent.scales import Scales
from torchgomea.descent.softening import Softening
from torchgomea.problem.autograd import NotDifferentiableError
from torchgomea.search.combine_slopes import has_slopes
from torchgomea.search.requests import AllTerms, Answer, Gradients, Points, Steps
from torchgomea.search.task import Task

# Autograd is trusted if it agrees this well with a difference over one of these shares of
# the start range. The longest suits a function in float32, and the shortest a steep one.
_AGREEMENT, _CHECK_STEPS = 0.01, (1e-3, 1e-5, 1e-7)
_FEW_VARIABLES = 10  # which are worth measuring one by one before anything has gone wrong
_MOST_APART = 100  # and where groups will not do

Source = Literal["autograd", "differences of terms", "differences"]
Notice = Callable[[Tensor, Answer], object]  # is shown the points and outputs of each trial


class DerivativeSource(Stateful):
    saved = ("kind", "few_sums", "has_each_term", "scales", "is_noisy", "has_gaps")

    def __init__(self, task: Task) -> None:
        self.task = task
        self.kind: Source | None = None  # until `choose`
        self.few_sums = False  # whether slopes can be followed back through a gray box's sums
        self.scales = Scales(task)  # at the first start of a descent, if there was cause to look
        self.is_noisy: bool | None = None  # whether differences lack digits; None until then
        self.has_each_term = False  # and whether its terms are short enough to be kept one by one
        self.has_gaps = False  # whether autograd has given a NaN at a valid point

    def __str__(self) -> str:
        return f"{self.kind}{', and differences where that gave NaN' * self.has_gaps}"

    def choose(self, x: Tensor, outputs: Answer) -> Steps[None]:
        """Settle the source, given one valid point `[1, dim]` and its outputs."""
        task, box, wanted = self.task, self.task.structure, self.task.problem.differentiable
        if box is not None:
            tables = [] if box.combine is None else (yield AllTerms(x))
            totals = [terms.total_of(t) for terms, t in zip(box.terms, tables, strict=False)]
            self.few_sums = sum(total.numel() for total in totals) <= MOST_SUMS or (
                any(terms.groups is not None for terms in box.terms) and has_slopes(task, totals)
            )
            kept = (t.shape[1] == len(terms) for terms, t in zip(box.terms, tables, strict=False))
            self.has_each_term = self.few_sums and all(kept)
        if wanted is None and task.calls_function and task.problem._tries_autograd:
            wanted = yield from self._autograd_agrees(x, outputs)
        self.kind = "autograd" if wanted and task.calls_function else self._without_autograd()

    def prepare(self, x: Tensor, outputs: Answer) -> Steps[None]:
        """Before the first gradient, at a valid `[1, dim]`.

        The start range serves as the variables' scale, unless the user starts elsewhere, or it
        may reach to idle bounds.
        """
        task = self.task
        if self.is_noisy is not None or not task.has_reals:
            return
        self.is_noisy = self.kind != "autograd" and not (
            yield from has_all_digits(task, x, outputs)
        )
        if self.is_noisy or task.x0 is not None or task.near_range():
            is_dear = self.kind == "differences"  # a gradient costs half as much as this
            is_open = bool(task.near_range() or (task.upper - task.lower > task.widths()).any())
            each = is_dear and task.dim <= _FEW_VARIABLES and (is_open or self.is_noisy)
            at_most = is_dear * _MOST_APART
            yield from self.scales.measure(
                x, outputs, each=each, noisy=self.is_noisy, at_most=at_most
            )
            self.is_noisy &= self.scales.is_noisy(outputs)

    @property
    def softens(self) -> bool:
        """Whether descents follow smooth stand-ins for the least or greatest terms."""
        box = self.task.structure
        return box is not None and box.has_extremes and self.kind != "differences"

    def visit(self, x: Tensor, merit: Merit, notice: Notice) -> Steps[tuple[Answer, Tensor | None]]:
        """The outputs at `[n, dim]` points, and the merit's gradient if it comes with them.

        The outputs are softened if the merit is, and it is the true ones that are noticed. The
        gradient is autograd's own, and may hold NaN.
        """
        task, softening, count = self.task, merit.softening, 1 + bool(self.task.problem.constraints)
        if self.kind == "autograd":
            answer = yield Gradients(
                x, lambda outputs: merit(outputs)[1], tolerated=self._tolerated, soften=softening
            )
            if len(answer) > count:
                notice(x, answer[:count])
                return answer[-1 - count : -1], answer[-1]
            self.kind = self._without_autograd()  # it has met a branch that it cannot follow
        if softening is None or not self.softens:
            notice(x, outputs := (yield Points(x)))
            return outputs, None
        tables = yield AllTerms(x)
        notice(x, task.outputs_of_terms(tables))
        return task.outputs_of_terms(tables, softening), None

    def by_differences(
        self,
        x: Tensor,
        outputs: Answer,
        weights: list[Tensor],
        softening: Softening | None,
        steps: Callable[[float], Tensor],
        *,
        central: bool,
        variables: Tensor | None = None,
    ) -> Steps[Tensor]:
        """The gradient that `visit` did not give, at least along these `variables`.

        `steps` gives their lengths, for an error of some power of the noise.
        """
        task = self.task
        if self._without_autograd() == "differences of terms":
            gradient = yield from term_differences(task, x, weights, steps(1 / 3), softening)
            gradient = gradient if task.real is None else gradient.where(task.real, 0)
        else:
            h = steps(1 / 3 if central else 1 / 2)
            gradient = yield from point_differences(
                task, x, outputs, weights, h, central=central, variables=variables
            )
        self.has_gaps |= self.kind == "autograd"  # only now: a budget's end leaves NaN too
        return usable(gradient)

    def jacobian(
        self, x: Tensor, outputs: Answer, weights: Tensor, h: Tensor, *, central: bool
    ) -> Steps[Tensor]:
        """`[1 + c, dim]` at `[1, dim]`: of the weighted objectives, and of each constraint."""
        if self.kind == "autograd":
            units = torch.eye(1 + outputs[1].shape[1], device=x.device, dtype=x.dtype)
            found = yield from self._by_autograd(x, outputs, [units[:, :1] * weights, units[:, 1:]])
            if found is not None:
                return found

        def columns(values: Answer) -> Tensor:
            return torch.cat([values[0] @ weights.T, values[1]], 1)

        steps = jacobian_by_differences(self.task, x, outputs, columns, h, central=central)
        return (yield from steps)

    def of_equalities(self, x: Tensor, outputs: Answer, scales: Scales) -> Steps[Tensor]:
        """`[equalities, dim]` at `[1, dim]`."""
        task, count = self.task, self.task.problem.equalities
        weights = [x.new_zeros(count, output.shape[1]) for output in outputs]
        weights[1][:, -count:].fill_diagonal_(1)
        if self.kind == "autograd":
            found = yield from self._by_autograd(x, outputs, weights)
            if found is not None:
                return found
        if self._without_autograd() == "differences of terms":
            h = scales.steps(x, outputs, 1 / 3)
            return (yield from term_differences(task, x.repeat(count, 1), weights, h))
        h = scales.steps(x, outputs, 1 / 2)
        steps = jacobian_by_differences(
            task, x, outputs, lambda o: o[1][:, -count:], h, central=False
        )
        return (yield from steps)

    def _by_autograd(
        self, x: Tensor, outputs: Answer, weights: list[Tensor]
    ) -> Steps[Tensor | None]:
        """A gradient at `[1, dim]` for each row of the weights; None if autograd fails there."""
        rows = x.repeat(len(weights[0]), 1)
        answer = yield Gradients(rows, lambda _: weights, tolerated=self._tolerated)
        if len(answer) == len(outputs):
            self.kind = self._without_autograd()
        elif answer[-1].isnan().any() and torch.cat(answer[:-1], 1).isfinite().all():
            self.has_gaps = True
        else:
            return answer[-1].nan_to_num(0, 1, -1)
        return None

    @property
    def _tolerated(self) -> tuple[type[Exception], ...]:
        return () if self.task.problem.differentiable else (NotDifferentiableError,)

    def _without_autograd(self) -> Source:
        box = self.task.structure
        if box is None or not self.few_sums:
            return "differences"
        places = sum(t.variables.numel() for t in box.families) / box.term_count
        by_terms = places < self.task.dim or box.has_extremes
        return "differences of terms" if by_terms else "differences"

    def _autograd_agrees(self, x: Tensor, outputs: Answer) -> Steps[bool]:
        """Along a random line, in a random mix of the outputs in which each counts about alike."""
        task = self.task
        weights = [(1 + task.uniform(*o.shape)) / o.abs().masked_fill(o == 0, 1) for o in outputs]
        weights = [weight.nan_to_num(0, 0, 0) for weight in weights]
        answer = yield Gradients(x, lambda _: weights, tolerated=(Exception,))
        if len(answer) == len(outputs):
            return False
        widths = task.init[1] - task.init[0] if task.has_range is None else task.fine_widths(x)
        line = task.normal(1, task.dim) * widths
        line = line if task.real is None else line * task.real
        steps = torch.cat([step * line for step in _CHECK_STEPS])
        ahead, behind = task.clip(x + steps), task.clip(x - steps)
        sides = [values.chunk(2) for values in (yield Points(torch.cat([ahead, behind])))]
        rise = weighted([(a - b).nan_to_num(0, 0, 0) for a, b in sides], weights)
        errors = (rise - torch.linalg.vecdot(ahead - behind, usable(answer[-1]))).abs()
        # A step too short to show in a rounded function would agree with its slope of 0.
        return bool(((errors <= _AGREEMENT * rise.abs()) & ((rise != 0) | ~rise.any())).any())


def usable(gradient: Tensor) -> Tensor:
    """An infinite slope keeps its sign, a NaN moves nothing, and no square overflows."""
    limit = torch.finfo(gradient.dtype).max ** 0.4
    return gradient.nan_to_num(0, 1, -1).clamp_(-limit, limit)
