"""Taking one descent to its end, and what the ends so far have shown of the constraints."""

from math import inf

from torch import Tensor

from torchgomea.base.state import Stateful
from torchgomea.descent.solver import LocalSolver
from torchgomea.search.requests import Steps
from torchgomea.search.task import Task

_SAME = 1e-4  # of the start range: an optimum is found to half the digits of its value, at worst


class Ends(Stateful):
    saved = ("x", "multipliers", "value", "is_infeasible")

    def __init__(self, task: Task) -> None:
        self._task = task
        self.x: Tensor | None = None  # [1, dim], the best end that has multipliers
        self.multipliers: Tensor | None = None  # [c]
        self.value = inf
        self.is_infeasible = False  # whether a descent has ended at a least violation above 0

    def advance(self, solver: LocalSolver) -> Steps[float]:
        """Some steps of its one row, which leaves if it has ended. Returns its merit."""
        arrived, [descent] = (yield from solver.advance(self._task.precision)), solver.descents
        value = descent.value
        if arrived and not (yield from descent.retry()):
            self.is_infeasible |= descent.is_infeasible
            if value < self.value and (multipliers := descent.multipliers) is not None:
                self.x, self.multipliers, self.value = descent.x.clone(), multipliers, value
            solver.keep(~arrived)
        return value

    def multipliers_at(self, x: Tensor) -> Tensor | None:
        """If `[1, dim]` is where they were found."""
        if self.x is None or ((x - self.x).abs() > _SAME * self._task.widths_at(x)).any():
            return None
        return self.multipliers
