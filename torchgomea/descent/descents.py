"""Projected quasi-Newton descents side by side: each row has its own merit and step length."""

from math import inf
from typing import Literal

import torch
from torch import Tensor

from torchgomea.descent.curvature import Curvature
from torchgomea.descent.differences import finest_nudges
from torchgomea.descent.lbfgs import InverseHessian
from torchgomea.descent.merit import Merit
from torchgomea.descent.rows import Rows
from torchgomea.descent.scales import Scales
from torchgomea.descent.slopes import Notice, Slopes, usable
from torchgomea.search.requests import Answer, Points, Steps

_SUFFICIENT_DECREASE = 1e-4  # Armijo's usual constant
_LEAST_CUT, _MOST_CUT = 0.1, 0.5  # the usual safeguards on a backtracking step
_LEAST_BEND = 1e-3  # Ours: the share of its slope that a step must lose to show a curvature
_GROWTH = 4.0  # Ours: where there is no curvature to go by, a step that succeeded grows
# Ours: a row has stalled after so many refusals on end. A first step is a guess, and has more.
_MOST_FAILURES, _FIRST_FAILURES = 6, 12
# Ours: a line search stops this near the minimum of its parabola, and goes this far beyond a trial.
_EXACT_ENOUGH, _MOST_EXTENSION, _MOST_LINE_TRIALS = 0.15, 10.0, 5

Stencil = Literal["forward", "finest", "central"]  # of differences; the finest are central too


class Descents(Rows):
    """Every row makes one trial a step, so that one request serves them all."""

    saved = (
        *("x", "f", "g", "value", "gradient", "direction", "length", "patience", "stencil"),
        *("merit", "memory", "own_scales"),
    )

    def __init__(self, slopes: Slopes, notice: Notice, curvature: Curvature | None = None) -> None:
        task = self.task = slopes.task
        self.slopes, self.notice, self._curvature = slopes, notice, curvature
        nothing = task.lower.new_empty(0, 0)
        self.x = self.f = self.gradient = self.direction = nothing  # [n, dim], but f is [n, m]
        self.g: Tensor | None = None  # [n, c]
        self.value = nothing[:, :0].flatten()  # [n], the merit
        self.length = nothing  # [n, 1], of the next trial along the direction
        self.patience = self.value  # [n], the refused trials that are left
        self.refusals = 0  # of trials; only differences within a generation mean anything
        self.stencil: Stencil = "forward"
        self.merit, self.memory = Merit(task), InverseHessian(nothing)
        self.own_scales = Scales(task)  # from where it has stalled
        self._unit_cache: tuple[Tensor | None, Tensor, Tensor | None] | None = None

    def __len__(self) -> int:
        return len(self.x)

    @property
    def outputs(self) -> Answer:
        return [self.f] if self.g is None else [self.f, self.g]

    @property
    def scales(self) -> Scales:
        return self.own_scales or self.slopes.scales

    @property
    def stalled(self) -> Tensor:
        return self.patience <= 0

    @property
    def searches_lines(self) -> bool:
        """Whether a trial costs far less than a gradient, so that steps are worth getting right."""
        return self.slopes.source == "differences"

    @property
    def is_masked(self) -> bool:
        """Whether steps go on unseen by the host, which then counts no refusals.

        A row alone is watched: each of its refusals would cost it a pair.
        """
        is_exact = self.slopes.source == "autograd" and not self.slopes.has_gaps
        return self.task.prefers_masks and len(self) > 1 and is_exact

    @property
    def is_pressed(self) -> bool:
        """Whether a constraint or an extreme pushes on some row."""
        if self.merit.softening is not None:
            return True
        return self.g is not None and bool(self.merit.forces(self.g).any())

    def start(self, x: Tensor, reach: float) -> Steps[None]:
        """From `[n, dim]` points, with `merit` ready. `reach` is a share of the start range."""
        self.stencil, self.own_scales = "forward", Scales(self.task)
        yield from self._start(x, reach)

    def rescale(self, reach: float) -> Steps[bool]:
        """Measure the scales where its one row stands. Says whether its units have changed."""
        before = self.scales.units
        outputs = self.outputs if self.merit.softening is None else (yield Points(self.x))
        noisy = self.slopes.source != "autograd"
        yield from self.own_scales.measure(self.x, outputs, each=self.searches_lines, noisy=noisy)
        if before is None and self.scales.units is None:
            return False
        yield from self._start(self.x, reach)
        return True

    def _start(self, x: Tensor, reach: float) -> Steps[None]:
        evaluations = self.task.dim if self.searches_lines else 1
        self.memory = InverseHessian(x, evaluations, self.task.budget)
        yield from self.refresh(x)
        width, shape = self._units
        slope = self.direction if shape is None else self.direction / shape.sqrt()
        gamma = reach * width / slope.square().mean(1, keepdim=True).sqrt()
        bend = self.scales.bend(self.merit.of_objectives(self.f)[1]) / width.square()
        gamma = gamma.clamp(reach / bend, 1 / bend).where(bend > 0, gamma)
        self.memory.gamma = gamma.nan_to_num_(1, 1, 1)
        self._set_out()

    def refresh(self, x: Tensor) -> Steps[None]:
        """Evaluate afresh, as when the merit has changed."""
        outputs, gradient = yield from self.slopes.visit(x, self.merit, self.notice)
        value, weights = self.merit(outputs)
        if self.slopes.is_noisy is None and len(row := (value < inf).nonzero()[:1, 0]):
            true = (
                [o[row] for o in outputs]
                if self.merit.softening is None
                else (yield Points(x[row]))
            )
            yield from self.slopes.prepare(x[row], true)
        gradient = yield from self._completed(gradient, x, outputs, weights, value < inf)
        self.x, self.value, self.gradient = x, value, gradient
        self.f, self.g = outputs[0], outputs[1] if len(outputs) > 1 else None
        self._set_out()

    def forget(self) -> None:
        """Go on without the pairs, which may describe another place or another preconditioner."""
        self.memory.forget()
        self._set_out()

    def step(self) -> Steps[None]:
        trial = self.task.clip(self.x.addcmul(self.length, self.direction, value=-1))
        outputs, gradient = yield from self.slopes.visit(trial, self.merit, self.notice)
        value, weights = self.merit(outputs)
        s = trial - self.x
        slope, change = torch.linalg.vecdot(self.gradient, s), value - self.value
        accepted = change < (_SUFFICIENT_DECREASE * slope).clamp_max_(0)
        if self.slopes.is_noisy:  # a step may gain less than the values can show
            accepted = (change < self.scales.blur(self.outputs, weights)) & (slope < 0)
        count = None if self.is_masked else int(accepted.sum())
        if count != len(self):
            self.refusals += 0 if count is None else len(self) - count
            # The minimum of the parabola through both values.
            cut = (slope / (slope - change) / 2).nan_to_num_(0, 0, 0).clamp_(_LEAST_CUT, _MOST_CUT)
            shorter, patience = self.length * cut.unsqueeze(1), self.patience - 1
            if count == 0:
                self.length, self.patience = shorter, patience
                return
        if self.searches_lines:
            trial, outputs = yield from self._search_line(trial, outputs, value, accepted)
            (value, weights), s = self.merit(outputs), trial - self.x
        if self.slopes.is_noisy and self.scales.drowns(self.gradient, self.outputs, weights):
            self.stencil = "central"
        if gradient is not None and self.is_masked:
            gradient = usable(gradient)
        else:
            gradient = yield from self._completed(gradient, trial, outputs, weights, accepted)
        if count == len(self):
            self._move(trial, outputs, value, gradient, s)
            return
        rows, direction = accepted.unsqueeze(1), self.direction
        outputs = [new.where(rows, old) for new, old in zip(outputs, self.outputs, strict=True)]
        value, gradient = value.where(accepted, self.value), gradient.where(rows, self.gradient)
        self._move(trial.where(rows, self.x), outputs, value, gradient, s)
        self.direction = self.direction.where(rows, direction)
        self.length = self.length.where(rows, shorter)
        self.patience = self.patience.where(accepted, patience)

    def free(self) -> Tensor | None:
        """`[n, dim]`, false where a bound keeps a variable from going downhill, or it is whole."""
        task, x, gradient = self.task, self.x, self.gradient
        if not task.bounded and task.real is None:
            return None
        free = ((x > task.lower) | (gradient < 0)) & ((x < task.upper) | (gradient > 0))
        return free if task.real is None else free & task.real

    def _search_line(
        self, x: Tensor, outputs: Answer, value: Tensor, rows: Tensor
    ) -> Steps[tuple[Tensor, Answer]]:
        """Move the `[n]` accepted rows to about the minimum along their steps.

        After exact searches, the pairs describe a quadratic in `dim` steps, however stiff it is.
        """
        for _ in range(min(_MOST_LINE_TRIALS, self.task.dim // 3)):
            s = x - self.x
            slope = torch.linalg.vecdot(self.gradient, s)
            bend = (value - self.value - slope).clamp_min_(0)
            factor = (slope.abs() / bend / 2).nan_to_num_(1).clamp_max_(_MOST_EXTENSION)
            trial = self.task.clip(self.x.addcmul(factor.unsqueeze(1), s))
            rows = rows & ((factor - 1).abs() > _EXACT_ENOUGH) & (trial != x).any(1)
            if not len(some := rows.nonzero()[:, 0]):
                break
            answer = yield Points(trial[some])
            self.notice(trial[some], answer)
            tried = [old.index_put((some,), new) for old, new in zip(outputs, answer, strict=True)]
            new_value = self.merit(tried)[0]
            rows &= new_value < value
            x, value = trial.where(rows[:, None], x), new_value.where(rows, value)
            outputs = [new.where(rows[:, None], o) for new, o in zip(tried, outputs, strict=True)]
        return x, outputs

    def _move(self, x: Tensor, outputs: Answer, value: Tensor, gradient: Tensor, s: Tensor) -> None:
        y = gradient - self.gradient
        if self.task.bounded:
            y *= s != 0  # the pair is of the variables that were free
        if self.searches_lines:  # along a straight line, a change is the differences' own error
            bend, slope = torch.linalg.vecdot(s, y), torch.linalg.vecdot(s, self.gradient)
            y *= (bend > _LEAST_BEND * slope.abs()).unsqueeze(1)
        curved = self.memory.remember(s, y, self._units[1], bold=self.searches_lines)
        self.x, self.value, self.gradient = x, value, gradient
        self.f, self.g = outputs[0], outputs[1] if len(outputs) > 1 else None
        self.length = torch.where(curved, 1, self.length * _GROWTH)
        self.patience = torch.full_like(value, _MOST_FAILURES)
        self.direction = self._uphill()

    def _set_out(self) -> None:
        self.direction, self.length = self._uphill(), torch.ones_like(self.x[:, :1])
        can_move = self.direction.any(1) & (self.value < inf)
        self.patience = _FIRST_FAILURES * can_move.to(self.x.dtype)

    def _uphill(self) -> Tensor:
        if (free := self.free()) is None:
            return usable(self.memory.times(self.gradient, self._first))
        mask = free.to(self.x.dtype)
        return usable(self.memory.times(self.gradient * mask, self._first)).mul_(mask)

    def _first(self, gradient: Tensor) -> Tensor:
        if self._curvature:
            return self._curvature.solve(gradient)
        gradient.mul_(self.memory.gamma)
        return gradient if (shape := self._units[1]) is None else gradient.mul_(shape)

    @property
    def _units(self) -> tuple[Tensor, Tensor | None]:
        """The variables' typical unit, and if they differ the `[dim]` squares of their ratios."""
        task, units = self.task, self.scales.units
        if self._unit_cache is None or self._unit_cache[0] is not units:
            widths = task.init[1] - task.init[0] if units is None else units
            width = widths.square().mean().sqrt().nan_to_num(0, 1).masked_fill(~widths.any(), 1)
            shape = torch.where(widths > 0, widths / width, 1).square()
            self._unit_cache = units, width, shape if (widths != widths[0]).any() else None
        return self._unit_cache[1:]

    def _completed(
        self,
        gradient: Tensor | None,
        x: Tensor,
        outputs: Answer,
        weights: list[Tensor],
        wanted: Tensor,
    ) -> Steps[Tensor]:
        """The gradient of the `[n]` wanted rows, by differences where autograd has given none."""
        gaps, variables = None, None
        if gradient is not None:
            if not (gaps := gradient.isnan()).any():
                return usable(gradient)
            gaps &= wanted[:, None] if self.task.real is None else wanted[:, None] & self.task.real
            wanted, variables = gaps.any(1), gaps.any(0).nonzero()[:, 0]
        found, rows = torch.zeros_like(x), wanted.nonzero()[:, 0]
        if len(rows):
            outputs, weights = [o[rows] for o in outputs], [w[rows] for w in weights]

            def steps(power: float) -> Tensor:
                if self.stencil == "finest":
                    return finest_nudges(self.task, x, self.value, self.gradient)[rows]
                return self.scales.steps(x[rows], outputs, power)

            softening = self.merit.softening and self.merit.softening.of_rows(rows)
            central = self.stencil != "forward"
            found[rows] = yield from self.slopes.by_differences(
                x[rows], outputs, weights, softening, steps, central=central, variables=variables
            )
        return found if gaps is None or gradient is None else found.where(gaps, usable(gradient))
