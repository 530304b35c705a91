"""A gray box that falls into small parts, each of which is searched as a problem of its own."""

from functools import cached_property
from math import inf
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array
from torchgomea.descent.dense.partition import Partition
from torchgomea.descent.differences import term_weights
from torchgomea.descent.parts import STEPS
from torchgomea.hybrid.optima.graph import padded
from torchgomea.hybrid.optima.parts import (
    MOST_VARIABLES,
    STEP_CALLS,
    STEPS_PER_RESTART,
    PartSearch,
    rows_in_a_call,
)
from torchgomea.hybrid.point.board import PointBoard, PointMember
from torchgomea.search.requests import Points, Steps

_MOST_NUMBERS = 1 << 24  # in all the parts' matrices
_SIZE_RATIO = 4  # parts within this factor of one size are padded to it, and batched
_ROUNDS, _EVALUATIONS = 5, 8  # the whole is evaluated after so many restarts, or evaluations
_STEP_NUMBERS = 40  # measured: what each entry of a matrix takes in a step
_SAME = 1e-6  # of two weights, which come from differences


class Parts(PointMember):
    """Once it has begun, the run's best point is its own, so that no part ever gets worse.

    It takes over the better parts of what the others find.
    """

    name, descends, starts_from_best = "parts", True, True
    saved = ("record", "searches", "has_looked", "met", "patience")

    def __init__(self, board: PointBoard) -> None:
        super().__init__(board)
        self.searches: list[PartSearch] = []  # one for each size
        self.has_looked = False
        self.met = inf  # the loss of the last find that it has taken over
        self.patience = 0.0  # during the first descents; it doubles whenever all have stalled

    @classmethod
    def applies(cls, board: PointBoard) -> bool:
        return super().applies(board) and Partition.suits(board.task)

    @property
    def least_turn_cost(self) -> float:
        return self.effort.descent

    @property
    def is_sole(self) -> bool:
        """A descent of the whole solves smooth parts sooner, so it first gets what ours cost."""
        board = self.board
        if self.searches:
            return not self.patience or board.finder().loss < self.met
        if self.has_looked or not board.source.has_each_term:
            return False
        widest = max(table.shape[1] for table in self.board.graph.tables)
        first = 2 * STEPS * (self.effort.descent / STEPS + self._overhead(self.task.dim * widest))
        is_due = board.scheduler.work >= first or not board.members["descent"].is_busy
        return is_due and board.next_start is None and bool(self._sizes)

    def weight(self, prior: float) -> float | None:
        return super().weight(prior) if self.searches else None

    def step(self) -> Steps[None]:
        board, finder = self.board, self.board.finder()
        rival = min(finder.loss, board.descended.loss)
        if not self.has_looked:
            yield from self._open()
        elif finder.loss < self.met:
            yield from self._take_over(finder.best_x())
        else:
            yield from self._search()
        self.met = finder.loss
        if self.searches:
            x = board.descended.best.x.clone()
            for search in self.searches:
                search.partition.put(x, search.x)
            if self.record.loss == inf or not x.equal(self.record.best.x):
                self.record.offer(x, (yield Points(x)))
            # The parts are not independent after all, if their best are worse than a whole.
            is_true = self.record.loss <= rival + self.task.precision**0.5 * (1 + abs(rival))
            self.searches, board.is_parted = self.searches * is_true, is_true

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        if state.get("searches"):
            self.searches = [
                PartSearch(own, borrows=True) for own in self._partitions(self.task.lower[None])
            ]
        super().load(state, device)

    @cached_property
    def _sizes(self) -> list[Array]:
        """For each class of sizes, which parts are in it. Empty, unless all are small."""
        parts = self.board.graph.parts
        sizes, is_read = np.bincount(parts), np.zeros(parts.max() + 1, bool)
        for table in self.board.graph.tables:
            is_read[parts[table[:, 0]]] = True
        if is_read.sum() < 2 or sizes.max() > MOST_VARIABLES or sizes @ sizes > _MOST_NUMBERS:
            return []
        classes = np.floor(np.log(sizes.max() / sizes) / np.log(_SIZE_RATIO))
        return [is_read & (classes == own) for own in np.unique(classes[is_read])]

    def _partitions(self, x: Tensor) -> list[Partition]:
        parts, found = self.board.graph.parts, []
        for is_own in self._sizes:
            numbers = np.where(is_own, is_own.cumsum() - 1, -1)[parts]
            table = padded(numbers[variables := np.flatnonzero(numbers >= 0)])
            owners = [numbers[terms[:, 0]] for terms in self.board.graph.tables]
            found.append(Partition(self.task, np.where(table < 0, -1, variables[table]), owners, x))
        return found

    def _open(self) -> Steps[None]:
        """A `combine` must weigh the terms alike wherever they are."""
        task, board = self.task, self.board
        x = torch.cat([board.best_x(), task.start_points(1)])
        weights = yield from term_weights(task, x, [board.sign.expand(2, 1)])
        self.has_looked = True
        if not all(own[0].allclose(own[1], _SAME, 0) for own in weights):
            return
        for partition in self._partitions(x[:1].clone()):
            partition.weights = [own[0] for own in weights]
            partition.by_autograd = board.source.kind == "autograd"
            self.searches.append(PartSearch(partition, borrows=True))
        for member in board.members.values():
            if member.loss < inf:
                yield from self._take_over(member.best_x())
        # The descent of the whole may have thrown parts out of their basins.
        if task.x0 is not None:
            for search in self.searches:
                search.start(search.every, task.x0[0, search.partition.variables])

    def _take_over(self, x: Tensor) -> Steps[None]:
        for search in self.searches:
            before = search.loss
            yield from search.offer(search.every, x[0, search.partition.variables])
            search.start(search.every[gains := search.loss < before], search.x[gains])

    def _search(self) -> Steps[None]:
        scheduler = self.board.scheduler
        enough = scheduler.evaluations + _EVALUATIONS
        for _ in range(_ROUNDS):
            for search in self.searches:
                k = search.x.shape[1]
                if self.patience:
                    rows = max(self.task.batch_size, rows_in_a_call(k, 1))
                    search.restart(~search.is_stalled(self.patience), rows)
                for _ in range(STEPS_PER_RESTART):
                    if len(search.descents):
                        scheduler.spend(self._overhead(search.descents.x.numel() * k))
                        yield from search.step()
            if not self.patience:
                running = sum(len(search.descents) for search in self.searches)
                self.patience = float(2 * running <= sum(len(own.x) for own in self.searches))
            elif not any(len(search.descents) for search in self.searches):
                stalled = [own.is_stalled(self.patience).all() for own in self.searches]
                self.patience *= 2 if all(stalled) else 1
            if scheduler.evaluations >= enough:
                return

    def _overhead(self, entries: int) -> float:
        return self.effort.of_numbers(_STEP_NUMBERS * entries, calls=STEP_CALLS)
