"""Hops: short descents from moved copies of a local optimum.

On a sparse gray box the best parts of each end are fused with it. Elsewhere walkers go on from it.
"""

from math import inf
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.descent.batch import BatchDescent
from torchgomea.descent.newton.descent import NewtonDescent
from torchgomea.descent.solver import LocalSolver, method_for
from torchgomea.hybrid.optima.moves import FOR_FUSION, Moves, for_walkers
from torchgomea.hybrid.optima.symmetry import find_layout, layouts
from torchgomea.hybrid.optima.walkers import Walkers
from torchgomea.hybrid.point.board import PointBoard, PointMember
from torchgomea.search.requests import Points, Steps
from torchgomea.search.scores import INFEASIBLE

_TOLERANCE = 1e-6  # enough to rank local optima; the long descent finishes the best
_ROUGH_TOLERANCE, _MOST_UPDATES = 1e-4, 12  # under multipliers each digit takes another descent
_HOPS_PER_WALKER = 16  # under way at once: of more, most would end after it has left
_REFILL = 0.25  # hops start when this share of the rows is free, since that takes a call
_DONOR = 0.8  # a donor has its good parts once it cannot close this share of the gap
_FINISHING = 0.1  # of its work: the most that the long descent spends on its finds
_FOR_SWITCHES = 6.0  # its weight besides, if all whole numbers are on or off


class Hops(PointMember):
    """With fusion there is one walker, which never accepts a worse point."""

    name, descends, starts_from_best = "hops", True, True
    saved = (
        *("solver", "record", "walkers", "moves", "trips"),
        *("is_fused", "layout", "met", "is_unfinished", "handed"),
    )

    def __init__(self, board: PointBoard) -> None:
        super().__init__(board)
        task, source = board.task, board.source
        # For many rough descents, a gray box's batches outrun the quadratic programs.
        method = method_for(source) if task.structure is None else BatchDescent
        if task.problem.equalities and NewtonDescent.leads(task):
            method = NewtonDescent  # only its steps bring many equations into line
        self.solver = LocalSolver(method, source, self.record.offer)
        self._on_or_off = 0.0  # the share of the whole numbers that have two values
        if task.real is not None and task.has_reals:
            self._on_or_off = float((task.upper - task.lower <= 2)[~task.real].double().mean())
        self.is_fused: bool | None = None  # until its first turn
        self.layout: int | None = None  # of points that may swap places
        self.walkers, self.moves = Walkers(task.lower[None, :0], inf, 0), Moves(task, {"fresh": 1})
        self.trips = np.empty((0, 4))  # each hop's arm, walker, luck and rounds of steps so far
        self.met = inf  # the others' best, when it last looked
        self.is_unfinished = False  # whether the long descent has yet to see its best
        self.handed = inf  # the long descent's work, when it first did

    @property
    def least_turn_cost(self) -> float:
        return 3 * self.effort.descent

    def weight(self, prior: float) -> float | None:
        """Nobody else lets the real variables adjust before any switch is judged."""
        return prior + _FOR_SWITCHES * self._on_or_off**2

    def step(self) -> Steps[None]:
        board, solver = self.board, self.solver
        if not len(solver):
            yield from self._look_around()
            yield from self._start()
        if len(solver):
            has_multipliers = board.source.softens or bool(self.task.problem.constraints)
            is_rough = has_multipliers and solver.batch is not None
            ended = yield from solver.advance(
                _ROUGH_TOLERANCE if is_rough else _TOLERANCE, _MOST_UPDATES
            )
            yield from self._look_around()
            self.trips[:, 3] += 1
            ended |= ~solver.may_reach(self._bars())
            if (is_ended := to_host(ended)).any():
                x, values, trips = solver.x[ended], solver.values[ended], self.trips[is_ended]
                solver.keep(~ended)
                self.trips = self.trips[~is_ended]
                yield from self._take(x, None if has_multipliers else values, trips)
        if len(solver):
            yield from self._start()
        self._hand_over()

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        self.is_fused, self.layout = state.get("is_fused"), state.get("layout")
        if self.is_fused is not None:
            self.moves = self._moves()
        super().load(state, device)

    def _look_around(self) -> Steps[None]:
        """Go on from the others' best, if that is new and ahead."""
        board, task = self.board, self.task
        if self.is_fused is None:
            x, loss = board.best_x().clone(), board.loss
            if not (is_fused := board.can_fuse) and task.real is None:
                self.layout = yield from find_layout(task, task.start_points(1))
            count = 1 if is_fused else self.effort.asked_rows(board.source.kind) // _HOPS_PER_WALKER
            self.is_fused, self.walkers = is_fused, Walkers(x, loss, max(1, count))
            self.moves = self._moves()
        rival = min((m for m in board.members.values() if m is not self), key=lambda m: m.loss)
        if rival.loss < min(self.met, self.walkers.losses.min()):
            yield from self._meet(rival.best_x().clone(), rival.loss)
        self.met = rival.loss

    def _moves(self) -> Moves:
        task, board = self.task, self.board
        if self.is_fused:
            return Moves(task, FOR_FUSION, board.graph)
        points = None if self.layout is None else layouts(task)[self.layout]
        return Moves(task, for_walkers(task, board.source.kind, points), points=points)

    def _start(self) -> Steps[None]:
        task, board, walkers = self.task, self.board, self.walkers
        rows = self.effort.rows(board.source.kind) if self.solver.batch is not None else 1
        if (count := rows - len(self.solver)) < _REFILL * rows:
            return
        random, finder, (low, high) = task.host_random(), board.finder(), task.init
        arms, which = self.moves.arms(count, random), random.integers(len(walkers.x), size=count)
        others = [((low + high) / 2)[None], *([finder.best_x()] if finder.loss < inf else [])]
        x = self.moves.starts(
            arms, walkers.x[to_device(which, task.device)], torch.cat(others), random
        )
        trips = np.c_[arms, which, random.exponential(size=count), np.zeros(count)]
        if len(raw := np.flatnonzero(is_raw := self.moves.is_raw[arms])):
            yield from self._take(x[to_device(raw, x.device)], None, trips[raw])
        if len(rest := np.flatnonzero(~is_raw)):
            yield from self.solver.add(x[to_device(rest, x.device)], board.merit(len(rest)))
            self.trips = np.r_[self.trips, trips[rest]]

    def _bars(self) -> Array:
        """For each hop, the merit that it must be able to reach if it is to go on."""
        _, which, luck, _ = self.trips.T
        bars = self.walkers.bars(which.astype(int), luck)
        if self.is_fused:
            bars += _DONOR * (to_host(self.solver.values).astype(float) - bars).clip(0, INFEASIBLE)
        return np.where(bars < INFEASIBLE / 2, bars, inf)

    def _take(self, x: Tensor, losses: Tensor | None, trips: Array) -> Steps[None]:
        """The `[n, dim]` ends of hops, with their losses if those are known."""
        walkers, moves = self.walkers, self.moves
        losses = self.record.offer(x, (yield Points(x))) if losses is None else losses
        for end, loss, trip in zip(x.split(1), losses.tolist(), trips.tolist(), strict=True):
            (arm, walker, luck, rounds), best = trip, float(walkers.losses.min())
            if self.is_fused:
                before = walkers.x.clone()
                yield from self._meet(end, loss)
                gain = best - float(walkers.losses[0])
                gain *= gain > _TOLERANCE * abs(best)
                reward = moves.rated(gain) if best < INFEASIBLE else float(gain > 0)
                moves.remember(walkers.x - before)
            else:
                reward = walkers.take(int(walker), luck, end, loss)
            if moves.assignments:
                moves.assignments.note(end, loss)
            moves.note(int(arm), reward, rounds + self.is_fused)
            self.is_unfinished |= bool(walkers.losses.min() < min(best, self.met))

    def _meet(self, x: Tensor, loss: float) -> Steps[None]:
        """Go on from another `[1, dim]` point: in part, or else in whole."""
        if loss == inf:
            return
        if self.is_fused:
            donor, own = self.walkers.x, float(self.walkers.losses[0])
            x, donor, loss = (x, donor, loss) if loss < own else (donor, x, own)
            child = yield from self.board.fuse(x, donor, self.board.sign)
            if (
                child is not None
                and (own := float(self.record.offer(child, (yield Points(child))))) < loss
            ):
                x, loss = child, own
        self.walkers.meet(x, loss)

    def _hand_over(self) -> None:
        """The long descent finishes a new best, as far as that is a small part of the work."""
        board = self.board
        own, finishing = (board.scheduler[name].work for name in (self.name, "descent"))
        if self.is_unfinished and finishing - self.handed <= _FINISHING * own:
            self.is_unfinished, self.handed = False, min(self.handed, finishing)
            if self.record.loss <= board.loss and board.next_start is None:
                board.next_start = self.record.best.x.clone()
