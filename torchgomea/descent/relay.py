"""One descent as far as rounding allows: by Newton's steps where they pay, and else by slopes."""

from math import inf

import torch
from torch import Tensor

from torchgomea.descent.merit import Merit
from torchgomea.descent.newton.descent import NewtonDescent
from torchgomea.descent.parts import STEPS, Descent
from torchgomea.descent.solver import Method, method_for
from torchgomea.descent.sources import DerivativeSource, Notice
from torchgomea.descent.sqp.descent import SQPDescent
from torchgomea.descent.thorough import ThoroughDescent
from torchgomea.search.requests import Steps

_STEPS_PER_COST = 2  # slopes alone get so many times the effort of one of Newton's steps
_BACK_OFF = 4  # that wait grows by this each time that Newton's steps have misled


class Relay(Descent):
    """Each of its two methods goes on from where the other has given up."""

    saved = (
        *("plain", "newton", "merit", "is_newton"),
        *("steps", "wait", "starts", "has_tried", "is_paused"),
    )

    def __init__(self, source: DerivativeSource, notice: Notice) -> None:
        self._task, self.merit = source.task, Merit(source.task)
        self.plain = method_for(source, ThoroughDescent)(source, notice)
        self.newton = NewtonDescent(source, notice)
        self.is_newton = False
        self.has_tried = False  # whether both have had their chance, since the start
        self.is_paused = False  # whether the plain one could go on from where it was
        self.steps = self.starts = 0  # of the plain one since it took over; of all
        self.wait = 1.0  # a factor on the steps until Newton's method is tried

    @property
    def leg(self) -> Descent:
        return self.newton if self.is_newton else self.plain

    def __len__(self) -> int:
        return len(self.leg)

    @property
    def x(self) -> Tensor:
        return self.leg.x

    @property
    def value(self) -> float:
        return self.leg.value

    @property
    def has_stalled(self) -> bool:
        return self.leg.has_stalled

    @property
    def trust(self) -> float:
        return self.leg.trust

    @property
    def multipliers(self) -> Tensor | None:
        return self.leg.multipliers

    @property
    def is_second_order(self) -> bool:
        return self.is_newton

    @property
    def is_infeasible(self) -> bool:
        return self.newton.is_infeasible

    def start(self, x: Tensor, merit: Merit) -> Steps[None]:
        self.merit, self.starts, self.has_tried = merit, self.starts + 1, False
        leads = NewtonDescent.leads(self._task)
        self.wait = 1.0 if self.plain.trust > 1 and not leads else self.wait
        if leads and self.wait <= _BACK_OFF and (yield from self.newton.open(x)):
            yield from self._to_newton(x, is_near=self.starts > 1)
        else:
            yield from self._to_plain(x)

    def mark(self) -> Steps[None]:
        if (
            not self.is_newton
            and self._is_due()
            and (yield from self.newton.open(self.x))
            and self._is_due()
        ):
            yield from self._to_newton(self.x, is_near=True)
            self.is_paused = True
        yield from self.leg.mark()

    def step(self, tolerance: float) -> Steps[None]:
        return self.leg.step(tolerance)

    def review(self, tolerance: float, most_updates: int) -> Steps[Tensor]:
        arrived = yield from self.leg.review(tolerance, most_updates)
        self.steps += STEPS
        if self.is_newton and self.newton.end == "converged":
            self.wait = 1.0
        elif self.is_newton and self.newton.end == "misled":
            self.wait, self.has_tried = self.wait * _BACK_OFF, True
            if self.is_paused and self._has_lost_ground():
                self.is_newton, self.steps = False, 0
            else:
                yield from self._to_plain(self.x)
            return torch.zeros_like(arrived)
        return arrived

    def may_reach(self, value: float) -> Tensor:
        return self.leg.may_reach(value)

    def keep(self, rows: slice | Tensor) -> None:
        self.leg.keep(rows)

    def retry(self) -> Steps[bool]:
        """Where one has ended short of the constraints, the other may still get there."""
        if not self.is_newton and (yield from self.plain.retry()):
            return True
        if self.has_tried or not self._task.problem.constraints or self.multipliers is not None:
            return False
        self.has_tried = True
        if self.is_newton and isinstance(self.plain, SQPDescent):
            yield from self._to_plain(self.x)
        elif not self.is_newton and self.value < inf and (yield from self.newton.open(self.x)):
            yield from self._to_newton(self.x, is_near=False)
        else:
            return False
        return True

    def _has_lost_ground(self) -> bool:
        """Whether Newton's steps have ended somewhere worse than where the plain one paused."""
        if self._task.problem.constraints:  # their two merits are not alike
            return self.newton.is_astray
        return self.newton.value > self.plain.value

    def _is_due(self) -> bool:
        wait = self.wait * _STEPS_PER_COST * (STEPS + self.newton.cost)
        return self.value < inf and self.steps >= wait

    def _to_newton(self, x: Tensor, *, is_near: bool) -> Steps[None]:
        self.is_newton, self.is_paused = True, False
        return self.newton.start(x, self.merit, is_near=is_near)

    def _to_plain(self, x: Tensor) -> Steps[None]:
        self.is_newton, self.steps = False, 0
        return self.plain.start(x, self.merit.of_rows(slice(None)))  # which it changes


def thorough_method(source: DerivativeSource) -> Method:
    return Relay if NewtonDescent.suits(source.task) else method_for(source, ThoroughDescent)
