"""Scans along each variable from the best point: GOM with one solution, and no model to learn."""

import torch
from torch import Tensor

from torchgomea.hybrid.point.board import PointBoard, PointMember
from torchgomea.search.requests import Points, Steps

_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill an interval more evenly than random draws
_SHORTEST_JUMP = 0.005  # of the start range: anything nearer is left to the steps
_GROWTH, _REVERSAL = 2.0, -0.5  # factors on a step that has gained, and one that has not
_STEP_PER_JUMP = 0.1  # a jump that gains has landed about this near to a minimum
_BATCH_NUMBERS = 1 << 19  # a batch of trials stays in a CPU's cache


def jump_lengths(signed: Tensor) -> Tensor:
    """Shares of the start range, even on a logarithmic scale if `signed` is even from -1 to 1."""
    return (_SHORTEST_JUMP ** signed.abs()).copysign_(signed)


class Scans(PointMember):
    """In turn, each variable tries a *jump* of any length, and a *step* that adapts to its gains.

    The changes that gain alone are then tried together.
    """

    name, starts_from_best = "scans", True
    saved = ("record", "phases", "steps", "first", "sweeps")

    def __init__(self, board: PointBoard) -> None:
        super().__init__(board)
        self.phases = self.steps = self.task.lower.new_empty(
            0
        )  # [dim]; a phase picks the next jump
        self.first = 0  # the next variable
        self.sweeps = 0  # over all variables

    @classmethod
    def applies(cls, board: PointBoard) -> bool:
        return super().applies(board) and board.task.structure is None

    @property
    def least_turn_cost(self) -> float:
        return self.effort.call + self.task.dim

    def weight(self, prior: float) -> float | None:
        return None if any(m.needs_the_best for m in self.board.members.values()) else prior

    def step(self) -> Steps[None]:
        task, widths = self.task, self.task.widths()
        best, loss = self.board.best_x().clone(), self.board.loss
        if not len(self.phases):
            self.phases, self.steps = task.uniform(task.dim), _SHORTEST_JUMP * widths
        stop = min(self.first + max(task.least_rows, _BATCH_NUMBERS // task.dim), task.dim)
        some = slice(self.first, stop)
        old, steps, widths = best[0, some], self.steps[some], widths[some]
        # A step that is lost in rounding gives its turn to a jump.
        least = task.precision * old.abs().add_(_SHORTEST_JUMP * widths)
        if task.kinds is not None:
            least = least.maximum(task.kinds.grain(old, some) / 4)
        is_step = (steps.abs() > least) & bool(self.sweeps % 2)
        moves = steps.where(is_step, self._jumps(some, ~is_step) * widths)
        moves = task.effective(moves, old, some)
        lower, upper = task.lower[some], task.upper[some]
        moves = torch.where(torch.where(moves > 0, old >= upper, old <= lower), -moves, moves)
        new = (old + moves).nan_to_num_().clamp_(lower, upper)

        trials = best.repeat(len(new), 1)
        trials[:, some].diagonal().copy_(new)
        gains = self.record.offer(trials, (yield Points(trials))) < loss
        after_step = moves * torch.where(gains, _GROWTH, _REVERSAL)
        steps.copy_(after_step.where(is_step, (_STEP_PER_JUMP * moves).where(gains, steps)))
        self.first, self.sweeps = stop % task.dim, self.sweeps + (stop == task.dim)
        if int(gains.sum()) > 1:
            union = best.clone()
            union[0, some] = new.where(gains, old)
            self.record.offer(union, (yield Points(union)))

    def _jumps(self, some: slice, wanted: Tensor) -> Tensor:
        return jump_lengths(2 * self.phases[some].add_(wanted, alpha=_GOLDEN).frac_() - 1)
