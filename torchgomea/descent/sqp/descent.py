"""SQP's parts, composed."""

from math import inf
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import to_host
from torchgomea.descent.merit import Merit
from torchgomea.descent.parts import HORIZON, STEPS, ULPS, ComposedDescent, quietly
from torchgomea.descent.sources import DerivativeSource, Notice
from torchgomea.descent.sqp.line_search import CorrectedLineSearch
from torchgomea.descent.sqp.linearisation import Linearisation, Point
from torchgomea.descent.sqp.model import Proposal, QuadraticModel
from torchgomea.search.requests import Steps
from torchgomea.search.task import Task

# Beyond these sizes, a quadratic program takes longer than the L-BFGS steps that it saves.
_MOST_VARIABLES, _MOST_SLOPES = 300, 1 << 18
_MOST_WITH_EQUALITIES = 1000
_MOST_BY_AUTOGRAD = 30  # each constraint costs an evaluation a step; in a merit none does


class SQPDescent(ComposedDescent[Point, Proposal | None]):
    """Of one row, or none."""

    saved = (*ComposedDescent.saved, "pace")
    derivatives: Linearisation
    direction: QuadraticModel
    step_rule: CorrectedLineSearch

    def __init__(self, source: DerivativeSource, notice: Notice) -> None:
        self._task, self._source, self._notice = source.task, source, notice
        self._renew()

    @staticmethod
    def suits(task: Task) -> bool:
        """For small problems with constraints, if the slopes of each cost little more than all."""
        box, constraints = task.structure, task.problem.constraints
        extremes = box is not None and box.has_extremes
        if task.problem.equalities > _MOST_BY_AUTOGRAD and not extremes:
            # An augmented Lagrangian takes thousands of steps to bring so many into line.
            return task.dim <= _MOST_WITH_EQUALITIES and constraints * task.dim <= 4 * _MOST_SLOPES
        most = _MOST_BY_AUTOGRAD if box else max(_MOST_BY_AUTOGRAD, task.dim - 1)
        if task.expects_autograd and constraints > most:
            return False
        if box is not None and (extremes or not task.expects_autograd):
            return False
        return 0 < constraints * task.dim <= _MOST_SLOPES and task.dim <= _MOST_VARIABLES

    def __len__(self) -> int:
        return int(bool(len(self.here.x)))

    @property
    def x(self) -> Tensor:
        return self.derivatives.on_device(self.here.x)

    @property
    def value(self) -> float:
        return self.here.value

    @property
    def multipliers(self) -> Tensor | None:
        sides, own = self.derivatives, self.direction.multipliers
        if not (len(own) and sides.is_feasible(self.here)):
            return None
        return sides.on_device(sides.by_column(own))[0]

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        super().load(state, device)
        if len(self):
            self.derivatives.judge(self.here)
            with np.errstate(all="ignore"):
                self.derivatives.find_twins(self.here)

    def start(self, x: Tensor, merit: Merit) -> Steps[None]:
        self._renew()
        self.derivatives.reset(merit)
        self.here = yield from self.derivatives.evaluate(to_host(x)[0].astype(float))
        self.here.value = self.here.loss
        yield from quietly(self._restart())

    def step(self, tolerance: float) -> Steps[None]:
        return quietly(super().step(tolerance))

    def mark(self) -> Steps[None]:
        self._marked = self.here.loss
        yield from ()

    def review(self, tolerance: float, most_updates: int) -> Steps[Tensor]:
        here, self.steps = self.here, self.steps + STEPS
        self.pace = abs(self._marked - here.loss) + abs(here.value - here.loss)
        yield from ()
        return self._flag(self.has_stalled)

    def may_reach(self, value: float) -> Tensor:
        return self._flag(not self.value - HORIZON * self.pace > value)

    def keep(self, rows: slice | Tensor) -> None:
        if not len(self.x[rows]):
            self.here = Point()

    def retry(self) -> Steps[bool]:
        """With a fresh Hessian and two-sided differences, and then with measured scales too."""
        sides, here, value = self.derivatives, self.here, self.value
        least, is_rough = ULPS * self._task.precision * abs(value), sides.source.kind != "autograd"
        if sides.stencil == "central" and not self.retried - value > least:
            if not self.rescaled - value > least:
                return False
            self.rescaled = value
            if here.loss < inf:
                outputs = sides.outputs(here)
                yield from sides.own_scales.measure(self.x, outputs, each=is_rough, noisy=is_rough)
        self.retried, sides.stencil = value, "central"
        yield from quietly(self._restart())
        return True

    def _renew(self) -> None:
        self.derivatives = Linearisation(self._source, self._notice)
        self.direction = QuadraticModel(self.derivatives)
        self.step_rule = CorrectedLineSearch(self.derivatives)
        self.here, self.steps = Point(), 0
        self.pace = self._marked = self.retried = self.rescaled = inf

    def _restart(self) -> Steps[None]:
        yield from self.derivatives.afresh(self.here)
        self.direction.reset(self.here)
        self.step_rule.has_stalled = False

    def _flag(self, flag: bool) -> Tensor:
        return torch.full((1,), flag, device=self._task.device)
