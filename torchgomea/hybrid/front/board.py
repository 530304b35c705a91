"""For several objectives, all members fill one archive, and start from it."""

import numpy as np
import torch
from torch import Tensor

from torchgomea.algorithms.gomea import default_linkage
from torchgomea.base.host import Array, to_host
from torchgomea.base.indexing import as_index
from torchgomea.descent.newton.descent import NewtonDescent
from torchgomea.hybrid.board import Board
from torchgomea.hybrid.front.rays import Frame
from torchgomea.mixing.factory import mixer_for
from torchgomea.mixing.sums import sums_of
from torchgomea.pareto.archive import Archive
from torchgomea.pareto.clustering import scattered
from torchgomea.search.algorithm import PaidFor
from torchgomea.search.requests import Answer, Points, Steps
from torchgomea.search.scores import INFEASIBLE, Scores
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

LEAST_RAYS = 4  # with fewer at a time, parts of the front fall behind
_SPREAD_STARTS, _SPREAD_VARIABLES = 300, 100  # enough to span a front, and quick to order
_BATCH_SHARE, _MOST_ROWS = 0.03, 300  # of the run so far, so that a black box's batches start small
_LONG_RUN = 4_000  # evaluations, which few costly functions get
_BATCH_NUMBERS = 1 << 19  # which stay in a CPU's cache
_FEW, _SOME = 30, 100  # variables times objectives: each cluster has a matrix of its own to learn


class FrontBoard(Board):
    """Evolution saves the archive, as a part of its search."""

    saved = (*Board.saved, "frame", "marked", "has_continuation", "received")

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.archive = Archive(task.objectives, budget=task.budget)
        self.side_archives: list[Archive] = []  # members' own, which get the opening's points
        self.frame, self._mixer = Frame(), mixer_for(task, default_linkage(task))
        self.marked: Tensor | None = None  # [k, m], the archive's fitness when the turn began
        self.received: list[list[Tensor]] = []  # [x, f] or [x, f, g], which wait for `collect`
        is_limited = task.problem.equalities or (task.structure and task.structure.limits)
        # Whether Newton's method follows the constraints, until that has failed.
        self.has_continuation = bool(is_limited) and NewtonDescent.leads(task)

    @property
    def situation(self) -> str:
        size = self.task.dim * self.task.objectives
        if self.task.structure is not None:
            return "slopes"
        if self.source.kind == "autograd":
            return "small" if size <= _SOME else "slopes"
        return "few" if size <= _FEW else "some" if size <= _SOME else "many"

    @property
    def batch_rows(self) -> int:
        """For trials that are one evaluation each."""
        task, effort = self.task, self.effort
        grown = int(_BATCH_SHARE * effort.evaluations + self.rows_per_call * effort.call)
        grown *= task.structure is None
        most = min(_MOST_ROWS, _BATCH_NUMBERS // task.dim)
        return max(2 * LEAST_RAYS, task.least_rows, effort.rows(), min(grown, most))

    @property
    def rows_per_call(self) -> float:
        """For each row that a call costs. Small batches spare evaluations, and large ones time."""
        problem = self.task.problem
        is_dear = problem.noisy or problem.equalities  # a point takes repeats, or a projection
        progress = 0 if is_dear else self.effort.evaluations / _LONG_RUN
        return min(0.25 + progress, 1)

    def best_scores(self) -> Scores | None:
        return self.archive.so_far().scores if len(self.archive) else None

    def best_x(self) -> Tensor:
        return self.archive.so_far().x

    @property
    def is_infeasible(self) -> bool:
        """Whether the archive has only the one point of least violation."""
        return bool(len(self.archive) and self.archive.fitness[0, 0] >= INFEASIBLE)

    def evaluate(self, x: Tensor) -> Steps[Solutions]:
        self.archive.offer(solutions := (yield from self._mixer.evaluate(x)))
        return solutions

    def notice(self, x: Tensor, outputs: Answer) -> None:
        if self.task.structure is None:
            (self.archive.buffer or self.archive).offer(Solutions(x, self.task.score(outputs)))

    def confirm(self, x: Tensor) -> Steps[None]:
        """A gray box's elitists must bring the values of their terms, which `notice` lacks."""
        if self.task.structure is not None:
            yield from self.evaluate(x)

    def mark(self, member: str) -> None:
        self.marked = torch.from_numpy(self.archive.fitness)
        if len(self.archive):
            self.frame.follow(self.archive.front, to_host(self.spreads[0]), self.scheduler.work)

    def gain(self, member: str) -> float:
        if self.marked is None or not len(self.marked):
            return 0.0
        before, after = to_host(self.marked), self.archive.fitness
        if before[0, 0] >= INFEASIBLE:
            return float(1 - after[0, 0] / before[0, 0])
        if self.task.problem.noisy:  # its gains are mostly luck
            return 0.0
        return self.frame.gain(before, after, self.task.host_random())

    def receive(self, member: str, x: Tensor, outputs: Answer) -> float:
        """A step may hold on to rows of the archive, so they wait. Turns alone measure gains."""
        self.received.append([x, *outputs])
        return 0.0

    def meet(self, points: Solutions) -> Steps[None]:
        if self.task.structure is None:
            self.archive.offer(points)
        yield from self.confirm(points.x)

    def best_rows(self, rows: Array) -> Tensor:
        return self.archive.so_far().points(rows)

    def collect(self) -> None:
        if self.received:
            x, *outputs = map(torch.cat, zip(*self.received, strict=True))
            self.received = []
            self.notice(x, outputs)

    def recall(self, paid: PaidFor) -> None:
        super().recall(paid)
        for points in paid.archives:
            self.archive.offer(points)
        if paid.best is not None and self.task.structure is None:
            self.archive.offer(paid.best)

    def _begin(self, x: Tensor, given: int) -> Steps[Answer]:
        """The budget may end among the user's points, so those that span the front go first."""
        task, order = self.task, np.arange(len(x))
        if given:
            spanning = _spanning_first(task, x[:given])
            if task.calls_function:  # who tells the values may count on the order that they gave
                order[:given] = spanning
        asked, back = x[as_index(order, x.device)], as_index(order.argsort(), x.device)
        if task.structure is None:
            outputs = [output[back] for output in (yield Points(asked))]
            for archive in (self.archive, *self.side_archives):
                archive.offer(Solutions(x, task.score(outputs)))
            return outputs
        self.archive.offer(solutions := (yield from self._mixer.evaluate(asked))[back])
        if task.structure.limits:  # of which solutions keep only the violations
            return (yield Points(x))
        return task.combine(sums_of(solutions), (len(x),))


def _spanning_first(task: Task, x: Tensor) -> Array:
    """An order of the rows: a result's ends, which are its first and last; then the farthest."""
    if len(x) < 3:
        return np.arange(len(x))
    rows, stride = np.roll(np.arange(len(x)), 1), -(-task.dim // _SPREAD_VARIABLES)
    points = to_host((x[:, ::stride] / task.widths()[::stride]).double())[rows]
    count = min(len(x) - 2, _SPREAD_STARTS)
    first = np.r_[1, 0, scattered(points, count, task.host_random(), taken=2)]
    return rows[np.r_[first, np.setdiff1d(rows, first)]]
