"""Whole numbers chosen all at once, with what the real variables can make of them.

This is *An Outer-Approximation Algorithm for a Class of Mixed-Integer Nonlinear Programs* by Duran
and Grossmann. It is exact for convex problems, and it gives up when it sees that one is not.
"""

from math import inf

from torchgomea.base.host import to_device
from torchgomea.descent.solver import LocalSolver, method_for
from torchgomea.hybrid.optima.planes import Planes
from torchgomea.hybrid.point.board import PointBoard, PointMember
from torchgomea.search.requests import Steps
from torchgomea.search.scores import INFEASIBLE

_MOST_VARIABLES, _MOST_SLOPES = 300, 1 << 16
_TOLERANCE = 1e-7
_PROGRAM_CALLS = 50  # measured: about what a linear program takes


class Switches(PointMember):
    """In turn, the planes choose whole numbers, and a descent from there ends at new planes."""

    name, descends, starts_from_best = "switches", True, True
    saved = ("record", "solver", "planes", "is_done")

    def __init__(self, board: PointBoard) -> None:
        super().__init__(board)
        self.solver = LocalSolver(method_for(board.source), board.source, self.record.offer)
        self.planes, self.is_done = Planes(board.task, self.record.offer), False

    @classmethod
    def applies(cls, board: PointBoard) -> bool:
        task = board.task
        is_small = (
            task.dim <= _MOST_VARIABLES and 0 < task.dim * task.problem.constraints <= _MOST_SLOPES
        )
        is_mixed = task.real is not None and task.has_reals and task.labels is None
        return super().applies(board) and is_mixed and is_small

    @property
    def least_turn_cost(self) -> float:
        return self.effort.descent + self.task.dim + len(self.planes.pairs)

    @property
    def is_busy(self) -> bool:
        return not self.is_done

    def weight(self, prior: float) -> float | None:
        return None if self.is_done else prior

    def step(self) -> Steps[None]:
        task, board, solver = self.task, self.board, self.solver
        if len(solver):
            if not (ended := (yield from solver.advance(_TOLERANCE))):
                return
            x = solver.x
            solver.keep(~ended)
            if self.record.loss <= board.loss < board.descended.loss:
                board.next_start = self.record.best.x.clone()
        elif len(self.planes):
            board.scheduler.spend(_PROGRAM_CALLS * self.effort.call)
            if (found := self.planes.least(board.loss if board.loss < INFEASIBLE else inf)) is None:
                self.is_done = True
                return
            x = task.clip(to_device(found[None], task.device, task.dtype))
            if not self.planes.has_seen(found):
                yield from solver.start(x, board.merit(1))
                return
        else:
            x = board.best_x()
        self.is_done = not (yield from self.planes.add(x))
