"""Basin hopping: batches of short descents from around the best point, and from afar."""

from math import inf

import torch
from torch import Tensor

from torchgomea.descent.batch import BatchDescent
from torchgomea.descent.newton.descent import NewtonDescent
from torchgomea.descent.solver import LocalSolver, method_for
from torchgomea.hybrid.point.best_point import BestPoint
from torchgomea.hybrid.point.board import PointBoard, PointMember
from torchgomea.hybrid.point.patches import Patches
from torchgomea.search.requests import Answer, Points, Steps
from torchgomea.search.scores import INFEASIBLE

_TOLERANCE = 1e-6  # enough to rank local optima; the long descent finishes the best
# Under multipliers each digit takes another descent, and the batch waits for the slowest.
_ROUGH_TOLERANCE, _MOST_UPDATES = 1e-4, 12
# The shares of starts that are fresh, and that lie on a line through the best point.
_FRESH, _ON_A_LINE = 0.2, 0.2
_FRESH_IF_DEAR = 0.6  # slopes by differences allow too few hops to walk from basin to basin
# No scale is known, so lengths between these shares of the start range are all tried.
_SHORTEST_HOP, _LONGEST_HOP = 0.01, 0.5


class Hops(PointMember):
    """Each hop draws four numbers from 0 to 1: its kind, length, extent and coherence."""

    name, descends, starts_from_best = "hops", True, True
    saved = ("solver", "record", "batch", "ends")

    def __init__(self, board: PointBoard) -> None:
        super().__init__(board)
        task, source = board.task, board.source
        self._patches = Patches(task) if Patches.suit(task) else None
        self.batch = BestPoint(task)  # the best of the latest batch
        # For many rough descents, a gray box's batches outrun the quadratic programs.
        method = method_for(source) if task.structure is None else BatchDescent
        # But only Newton's steps bring many equations into line.
        self._is_newton = bool(task.problem.equalities) and NewtonDescent.leads(task)
        method = NewtonDescent if self._is_newton else method
        self.solver = LocalSolver(method, source, self._notice)
        self.ends: list[Tensor] = []  # where the batch's hops have ended so far

    @property
    def least_turn_cost(self) -> float:
        return 3 * self.effort.descent

    def weight(self, prior: float) -> float | None:
        """Evolution is no rival under equations, which its samples do not meet."""
        weight = super().weight(prior)
        return max(weight or 0, prior) if self._is_newton else weight

    def step(self) -> Steps[None]:
        board = self.board
        others = min(member.loss for member in board.members.values() if member is not self)
        if not len(self.solver):
            rows = 1 if self._is_newton else self.effort.rows(board.source.kind)
            yield from self._start(board.best_x().clone(), rows)
        yield from self._advance(board.best_x().clone(), others)
        if not len(self.solver) and self.batch.loss < others:
            board.next_start = self.batch.best.x.clone()

    def _start(self, best: Tensor, rows: int) -> Steps[None]:
        """From around `best`, `[1, dim]`, and from its lines through a find and the last hop."""
        task, (low, high), finder = self.task, self.task.init, self.board.finder()
        others = [finder.best_x()] if finder.loss < inf else []
        kind, length, extent, coherence = task.uniform(rows, 4).T.unsqueeze(2)
        length = _SHORTEST_HOP * (_LONGEST_HOP / _SHORTEST_HOP) ** length
        moves = self._displacements(extent, coherence).mul_(length * (high - low))
        x = best + task.effective(moves, best)
        last = [self.batch.best.x] if len(self.batch.best) else []
        ends = torch.cat([*others, *last, ((low + high) / 2)[None]])
        picks = (extent[:, 0] * len(ends)).long().clamp_max_(len(ends) - 1)
        fresh = _FRESH_IF_DEAR if self.board.source.kind == "differences" else _FRESH
        x = torch.where(kind < fresh + _ON_A_LINE, best.lerp(ends[picks], 3 * coherence - 2), x)
        x = torch.where(kind < fresh, task.start_points(rows), x)
        self.batch.loss = inf
        yield from self.solver.start(task.clip(x), self.board.merit(rows))

    def _advance(self, best: Tensor, loss: float) -> Steps[None]:
        """Some steps, after which those end that cannot beat the `best` point, with this `loss`."""
        solver, source = self.solver, self.board.source
        is_rough = solver.batch is not None and (source.softens or self.task.problem.constraints)
        ended = yield from solver.advance(
            _ROUGH_TOLERANCE if is_rough else _TOLERANCE, _MOST_UPDATES
        )
        if (record := min(loss, self.record.loss)) < INFEASIBLE:
            ended |= ~solver.may_reach(record)
        if not ended.any():
            return
        if self._patches and source.few_sums:
            self.ends.append(solver.x[ended])
        solver.keep(~ended)
        if self.ends and not len(solver):
            assert self._patches is not None
            ends, self.ends = torch.cat(self.ends), []
            if (child := (yield from self._patches.cross(best, ends))) is not None:
                self._notice(child, (yield Points(child)))

    def _displacements(self, extent: Tensor, coherence: Tensor) -> Tensor:
        """`[n, dim]`, standard normal in some variables. A coherent patch moves as one."""
        task = self.task
        noise = task.normal(len(extent), task.dim)
        if self._patches is None:
            draws = task.uniform(len(extent), task.dim)
            return noise * (draws <= torch.maximum(task.dim**-extent, draws.amin(1, keepdim=True)))
        patches = self._patches.draw(extent)
        return noise.where(coherence < 0.5, noise.gather(1, patches.clamp_min(0))) * (patches >= 0)

    def _notice(self, x: Tensor, outputs: Answer) -> None:
        self.batch.offer(x, outputs)
        if self.task.prefers_masks:
            self.record.offer(x, outputs)
        elif self.batch.loss < self.record.loss:
            self.record.best, self.record.loss = self.batch.best.clone(), self.batch.loss
