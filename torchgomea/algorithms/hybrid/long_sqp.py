"""The long descent of a small problem with constraints."""

from math import inf

from torch import Tensor

from torchgomea.algorithms.hybrid.long_descent import ULPS, trust_by_steps
from torchgomea.algorithms.hybrid.record import Record
from torchgomea.base.state import Stateful
from torchgomea.descent.course import STEPS
from torchgomea.descent.merit import Merit
from torchgomea.descent.slopes import Slopes
from torchgomea.descent.sqp_course import SQPCourse
from torchgomea.search.requests import Steps


class LongSQP(Stateful):
    """As `LongDescent`. When it seems to have arrived, it tries again with a fresh Hessian."""

    saved = ("course", "record", "steps", "retried", "value", "rescaled")

    def __init__(self, slopes: Slopes) -> None:
        self._task, self.record = slopes.task, Record(slopes.task)
        self.course = SQPCourse(slopes, self.record.offer)
        self.steps = 0
        self.retried = inf  # the merit at which it last seemed to have arrived
        self.rescaled = inf  # and at which its scales were last measured
        self.value = inf  # its merit, also after it has ended

    def __bool__(self) -> bool:
        return bool(len(self.course))

    @property
    def trust(self) -> float:
        return trust_by_steps(self.steps, self._task.dim)

    def start(self, x: Tensor, merit: Merit) -> Steps[None]:
        self.steps, self.retried, self.rescaled = 0, inf, inf
        yield from self.course.start(x, merit)
        self.value = self.course.rows[0].here.loss

    def advance(self) -> Steps[None]:
        tolerance, [descent] = self._task.precision, self.course.rows
        arrived = yield from self.course.advance(tolerance)
        self.steps, self.value = self.steps + STEPS, descent.value
        if not arrived:
            return
        least = ULPS * tolerance * abs(self.value)
        if descent.central and not self.retried - self.value > least:
            if not self.rescaled - self.value > least:
                self.course.keep(slice(0))
                return
            self.rescaled = self.value
            yield from descent.rescale()
        self.retried, descent.central = self.value, True
        yield from descent.restart()
