"""Children of a front's points, by operators that need no model and so gain from the first one."""

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import to_device, to_host
from torchgomea.hybrid.front.board import FrontBoard
from torchgomea.hybrid.member import Member
from torchgomea.hybrid.point.scans import jump_lengths
from torchgomea.pareto.niches import champions
from torchgomea.search.requests import Steps
from torchgomea.search.task import Task

_CROSSED, _SHIFTED = 0.45, 0.2  # shares of the children; the others only jump
_SECOND_JUMP = 0.7  # its chance
_MOST_SHIFT = 0.5  # of the difference between two mates
_FADES = 15  # it pays first, so its weight has halved after so many evaluations a variable
_LEAST_AIMS, _MOST_AIMS = 20, 128  # directions, whose best points breed
_POOL, _WHILE_INFEASIBLE = 40, 2.0  # its points, and its weight while it needs them


class Breeding(Member[FrontBoard]):
    """While no point is feasible the archive has only one, so it keeps a pool of its own."""

    name, saved, proposes = "breeding", ("pool", "losses"), True

    def __init__(self, board: FrontBoard) -> None:
        super().__init__(board)
        self.pool, self.losses = self.task.lower.new_empty(0, self.task.dim), np.empty(0)  # rising

    @classmethod
    def applies(cls, board: FrontBoard) -> bool:
        return board.task.structure is None

    @property
    def least_turn_cost(self) -> float:
        return self.effort.call

    def weight(self, prior: float) -> float | None:
        if self.task.tolerance.by_slopes:  # no child meets an equality to its rounding
            return None
        if self._needs_pool:
            return _WHILE_INFEASIBLE
        age = self.effort.evaluations / (_FADES * self.task.dim)
        return prior / (1 + age) if len(self.board.archive) else None

    def step(self) -> Steps[None]:
        if self._needs_pool:
            yield from self._breed_pool(self.task.host_random())
        else:
            yield from self.board.evaluate(self.propose(self.board.batch_rows))

    def propose(self, count: int) -> Tensor:
        task, size = self.task, len(self.board.archive)
        if not size:
            return task.start_points(count)
        parents, mates, others = self._families(count)
        if len(self.pool):  # it is a spread of mates, until the front is one
            pooled = self._picks(count, task.host_random())
            mates = pooled.where(task.uniform(count, 1) > size / _POOL, mates)
        return children(task, parents, mates, others)

    def _families(self, count: int) -> list[Tensor]:
        """Parents and two mates for each: all are the best in random directions."""
        board, front, random = self.board, self.board.archive.front, self.task.host_random()
        aims = min(max(count, _LEAST_AIMS), _MOST_AIMS)
        if front.shape[1] == 2 and board.frame.knees:  # rays allow for a front that is far off
            best = board.frame.rays(front, aims, random).nearest(front)[0]
        else:
            best = champions(front, aims, random)
        return list(board.archive.points(random.choice(best, 3 * count)).chunk(3))

    @property
    def _needs_pool(self) -> bool:
        """Samples do not meet equalities, however well they are spread."""
        return self.board.is_infeasible and not self.task.problem.equalities

    def _breed_pool(self, random: np.random.Generator) -> Steps[None]:
        task, board, pool = self.task, self.board, self.pool
        if len(pool):
            parents, mates, others = self._picks(
                3 * max(board.batch_rows, _POOL // 2), random
            ).chunk(3)
            x = children(task, parents, mates, others)
        else:
            x = task.start_points(_POOL)
        new = yield from board.evaluate(x)
        # Equal violations are mostly copies.
        losses, order = np.unique(
            np.r_[self.losses, to_host(new.scores.fitness[:, 0])], return_index=True
        )
        self.pool = torch.cat([pool, x])[to_device(order[:_POOL], task.device)]
        self.losses = losses[:_POOL]

    def _picks(self, count: int, random: np.random.Generator) -> Tensor:
        """Each is the better of two."""
        rows = random.integers(len(self.pool), size=(2, count)).min(0)
        return self.pool[to_device(rows, self.task.device)]


def children(task: Task, parents: Tensor, mates: Tensor, others: Tensor) -> Tensor:
    """One for each row of three `[n, dim]` tables.

    A child is *shifted* along the line between its mates, as in differential evolution. Or one or
    two of its variables *jump*, perhaps after it was *crossed*: given half of one mate's variables.
    """
    kind, length, second = task.uniform(3, len(parents), 1)
    is_shifted = kind > 1 - _SHIFTED
    x = mates.where(task.uniform(*parents.shape) < 0.5 * (kind < _CROSSED), parents)
    x.addcmul_(length * is_shifted, task.ordered(mates - others), value=_MOST_SHIFT)
    places, signed = task.uniform(2, len(parents), 2)
    variables = (places * task.dim).long().clamp_max_(task.dim - 1)
    jumps = jump_lengths(2 * signed - 1).mul_(task.widths()[variables]).mul_(~is_shifted)
    jumps[:, 1:] *= second < _SECOND_JUMP
    jumps = task.effective(jumps, x.gather(1, variables), variables)
    for variable, jump in zip(variables.split(1, 1), jumps.split(1, 1), strict=True):
        x.scatter_add_(1, variable, jump)  # apart, as a GPU would add to one place in any order
    return task.clip(x.nan_to_num_())
