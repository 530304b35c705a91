"""One descent at a time, which finishes whatever is best: the start, or another member's find."""

from math import inf

from torchgomea.descent.relay import thorough_method
from torchgomea.descent.solver import LocalSolver
from torchgomea.hybrid.point.board import PointBoard, PointMember
from torchgomea.search.requests import Steps
from torchgomea.search.scores import INFEASIBLE

_NUDGE = 0.01  # of the start range


class LongDescent(PointMember):
    name, descends = "descent", True
    saved = ("solver", "starts", "value", "last_find", "rival")

    def __init__(self, board: PointBoard) -> None:
        super().__init__(board)
        self.record, method = board.descended, thorough_method(board.source)
        self.solver = LocalSolver(method, board.source, self.record.offer)
        self.starts = 0
        self.value = inf  # its merit, also after it has ended
        self.last_find = inf  # the loss of the last one that it started from
        self.rival = [0.0, 0.0, 0.0]  # at its start: its merit and work, and the others' best pace

    @property
    def least_turn_cost(self) -> float:
        return self.effort.descent

    @property
    def is_busy(self) -> bool:
        return bool(len(self.solver))

    @property
    def is_sole(self) -> bool:
        is_first = self.starts == 1 and self.is_busy and not self.board.is_parted
        return is_first and self.solver.descents[0].is_second_order

    @property
    def needs_the_best(self) -> bool:
        """A restart would lose its pairs."""
        return self.solver.descents[0].trust > 1 and self._leads()

    def weight(self, prior: float) -> float | None:
        """Its prior is for finishing another's find. While it leads, its trust is its weight."""
        if self.board.next_start is not None or self._leads():
            return self.solver.descents[0].trust
        if (found := self.board.finder().loss) < min(self.last_find, self.loss):
            return prior
        return 0.0 if self.is_busy or found < self.last_find else None

    def outlook(self) -> float:
        """Its gains come early and fade, so its trust speaks for it."""
        return 0.0

    def step(self) -> Steps[None]:
        board, solver, finder = self.board, self.solver, self.board.finder()
        start, board.next_start = board.next_start, None
        if not self.starts and finder.name == "surrogate" and finder.loss <= board.loss:
            # A model ends right on any kink, where differences mislead. From beside it they learn.
            task, self.last_find = self.task, finder.loss
            nudge = _NUDGE * task.widths() * task.normal(1, task.dim)
            start = task.clip(finder.best_x() + (nudge if task.real is None else nudge * task.real))
        if start is None and (not self.is_busy or finder.loss < min(self.last_find, self.value)):
            start, self.last_find = finder.best_x().clone(), finder.loss
        if start is not None:
            yield from solver.start(start, board.merit(1))
            self.starts += 1
            # A model's first gains say nothing of what is to be had after it.
            others = board.members.keys() - {self.name, "surrogate"}
            pace = max(board.scheduler[name].pace for name in others)
            self.rival = [solver.descents[0].value, board.scheduler[self.name].work, pace]
        self.value = yield from board.ends.advance(solver)
        board.trust = solver.descents[0].trust

    def _leads(self) -> bool:
        """Whether it sets records, and has gained faster than the others did at its start."""
        if not self.is_busy:
            return False
        board, best, (first, work, pace) = self.board, self.board.loss, self.rival
        if self.task.problem.constraints or board.source.softens:  # its merit is only a forecast
            return best >= INFEASIBLE or bool(self.solver.descents[0].may_reach(best))
        spent = board.scheduler[self.name].work - work
        if self.starts == 1 and best >= self.last_find:  # it has yet to undo the nudge
            return True
        return self.value <= best and first - self.value >= pace * spent
