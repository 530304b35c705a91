"""A batch of SQP descents, with the interface of a `Course`."""

from math import inf
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import to_device, to_host
from torchgomea.base.state import Stateful
from torchgomea.descent.course import HORIZON, STEPS, Course
from torchgomea.descent.descents import Descents
from torchgomea.descent.merit import Merit
from torchgomea.descent.slopes import Notice, Slopes
from torchgomea.descent.sqp import SQP
from torchgomea.search.requests import Steps
from torchgomea.search.task import Task

# Ours: beyond these sizes, a quadratic program takes longer than the L-BFGS steps that it saves.
_MOST_VARIABLES, _MOST_SLOPES = 300, 1 << 18
_MOST_WITH_EQUALITIES = 1000
_MOST_BY_AUTOGRAD = 30  # Ours: each constraint costs an evaluation a step; in a merit none does


class SQPCourse(Stateful):
    """The rows take turns, as each has a quadratic program of its own."""

    saved = ("merit", "rows", "paces")

    def __init__(self, slopes: Slopes, notice: Notice) -> None:
        self._task, self._slopes, self._notice = slopes.task, slopes, notice
        self.merit = Merit(slopes.task)
        self.rows: list[SQP] = []
        self.paces: list[float] = []

    @staticmethod
    def suits(task: Task) -> bool:
        """For small problems with constraints, if the slopes of each cost little more than all."""
        box, constraints = task.gray_box, task.problem.constraints
        extremes = box is not None and box._has_extremes
        if task.problem.equalities > _MOST_BY_AUTOGRAD and not extremes:
            # An augmented Lagrangian takes thousands of steps to bring so many into line.
            return task.dim <= _MOST_WITH_EQUALITIES and constraints * task.dim <= 4 * _MOST_SLOPES
        if task.expects_autograd and constraints > _MOST_BY_AUTOGRAD:
            return False
        if box is not None and (extremes or not task.expects_autograd):
            return False
        return 0 < constraints * task.dim <= _MOST_SLOPES and task.dim <= _MOST_VARIABLES

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def x(self) -> Tensor:
        points = np.stack([row.here.x for row in self.rows])
        return to_device(points, self._task.device, self._task.dtype)

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        self.merit.load(state["merit"], device)
        self._make_rows(len(state["rows"]))
        super().load(state, device)

    def start(self, x: Tensor, merit: Merit) -> Steps[None]:
        self.merit = merit
        self._make_rows(len(x))
        for row, point in zip(self.rows, to_host(x), strict=True):
            yield from row.start(point)

    def may_reach(self, value: float) -> Tensor:
        pairs = zip(self.rows, self.paces, strict=True)
        return self._flags([not row.value - HORIZON * pace > value for row, pace in pairs])

    def advance(self, tolerance: float) -> Steps[Tensor]:
        arrived = []
        for place, row in enumerate(self.rows):
            before, moves = row.here.loss, True
            for _ in range(STEPS):
                if not (moves := (yield from row.step(tolerance))):
                    break
            self.paces[place] = abs(before - row.here.loss) + abs(row.value - row.here.loss)
            arrived.append(not moves)
        return self._flags(arrived)

    def keep(self, rows: slice | Tensor) -> None:
        self.merit.keep(rows)
        places = np.arange(len(self))[rows if isinstance(rows, slice) else to_host(rows)]
        self.rows, self.paces = [self.rows[i] for i in places], [self.paces[i] for i in places]

    def _make_rows(self, count: int) -> None:
        merits = (self.merit.of_rows(slice(row, row + 1)) for row in range(count))
        self.rows = [SQP(self._slopes, self._notice, merit) for merit in merits]
        self.paces = [inf] * count

    def _flags(self, flags: list[bool]) -> Tensor:
        return to_device(np.array(flags, bool), self._task.device)


def course_for(slopes: Slopes, notice: Notice, *, many: bool = False) -> Course | SQPCourse:
    """For `many` rough descents, a gray box's batches outrun the quadratic programs."""
    if SQPCourse.suits(slopes.task) and not (many and slopes.task.gray_box):
        return SQPCourse(slopes, notice)
    return Course(Descents(slopes, notice))
