"""Hops: short descents from moved copies of a local optimum.

On a sparse gray box the best parts of each end are fused with it. Elsewhere walkers go on from ends.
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
from torchgomea.hybrid.optima.fusion import Fusion
from torchgomea.hybrid.optima.moves import FOR_FUSION, Kind, Moves
from torchgomea.hybrid.optima.symmetry import find_layout, layouts
from torchgomea.hybrid.optima.walkers import Walkers
from torchgomea.hybrid.point.board import PointBoard, PointMember
from torchgomea.search.requests import Points, Steps
from torchgomea.search.scores import INFEASIBLE

_TOLERANCE = 1e-6  # enough to rank local optima; the long descent finishes the best
_ROUGH_TOLERANCE, _MOST_UPDATES = 1e-4, 12  # under multipliers each digit takes another descent
_FRESH, _FRESH_IF_DEAR = 0.2, 0.9  # slopes by differences allow too few hops to walk far
_HOPS_PER_WALKER = 16  # under way at once: of more, most would end after it has left
_REFILL = 0.25  # hops start when this share of the rows is free, since that takes a call
_DONOR = 0.8  # a donor has its good parts once it cannot close this share of the gap
_FINISHING = 0.1
_FOR_SWITCHES = 12.0  # its weight besides, if all whole numbers are on or off


class Hops(PointMember):
    name, descends, starts_from_best = "hops", True, True
    saved = (
        *("solver", "record", "walkers", "moves", "trips", "is_fused", "layout"),
        *("met", "is_unfinished", "handed"),
    )

    def __init__(self, board: PointBoard) -> None:
        super().__init__(board)
        task, source = board.task, board.source
        # For many rough descents, a gray box's batches outrun the quadratic programs.
        method = method_for(source) if task.structure is None else BatchDescent
        # But only Newton's steps bring many equations into line.
        self._is_newton = bool(task.problem.equalities) and NewtonDescent.leads(task)
        self.solver = LocalSolver(
            NewtonDescent if self._is_newton else method, source, self.record.offer
        )
        self._on_or_off = 0.0  # the share of the whole numbers that have two values
        if task.real is not None and task.has_reals:
            self._on_or_off = float((task.upper - task.lower <= 2)[~task.real].double().mean())
        self._fusion = board.graph and Fusion(task, board.graph)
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
        """Nobody else lets the real variables adjust before a change of whole numbers is judged."""
        return prior + _FOR_SWITCHES * self._on_or_off**2

    def step(self) -> Steps[None]:
        board, solver = self.board, self.solver
        if self.is_fused is None:
            yield from self._open()
        rival = min((m for m in board.members.values() if m is not self), key=lambda m: m.loss)
        if rival.loss < min(self.met, self.walkers.losses.min()):
            yield from self._meet(rival.best_x().clone(), rival.loss)
        self.met = rival.loss
        yield from self._start()
        if len(solver):
            yield from self._advance()
        self._hand_over()

    def _advance(self) -> Steps[None]:
        board, solver = self.board, self.solver
        self.trips[:, 3] += 1
        is_rough = solver.batch is not None and (
            board.source.softens or self.task.problem.constraints
        )
        ended = yield from solver.advance(
            _ROUGH_TOLERANCE if is_rough else _TOLERANCE, _MOST_UPDATES
        )
        ended |= ~solver.may_reach(self._bars())
        if (is_ended := to_host(ended)).any():
            x, values, trips = solver.x[ended], solver.values[ended], self.trips[is_ended]
            solver.keep(~ended)
            self.trips = self.trips[~is_ended]
            if self.task.problem.constraints or board.source.softens:  # merits are no losses
                values = self.record.offer(x, (yield Points(x)))
            yield from self._take(x, values, trips)

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        self.is_fused, self.layout = state["is_fused"], state["layout"]
        if self.is_fused is not None:
            self.moves = self._moves()
        super().load(state, device)

    def _open(self) -> Steps[None]:
        board, task = self.board, self.task
        x, loss = board.best_x().clone(), board.loss
        if not (is_fused := (yield from board.can_fuse(x))) and task.real is None:
            self.layout = yield from find_layout(task, task.start_points(1))
        count = 1 if is_fused else self.effort.asked_rows(board.source.kind) // _HOPS_PER_WALKER
        self.is_fused, self.walkers = is_fused, Walkers(x, loss, max(1, count))
        self.moves = self._moves()

    def _moves(self) -> Moves:
        task, board = self.task, self.board
        if self.is_fused:
            return Moves(task, FOR_FUSION, board.graph)
        priors: dict[Kind, float] = {"shake": 0.3, "nudge": 0.3, "line": 0.2}
        priors["fresh"] = _FRESH_IF_DEAR if board.source.kind == "differences" else _FRESH
        priors["mirror"] = 0.3 * (self.layout is not None)
        priors["switch"] = 5.0 * (task.real is not None)
        points = None if self.layout is None else layouts(task)[self.layout]
        return Moves(task, priors, points=points)

    def _start(self) -> Steps[None]:
        task, board, walkers = self.task, self.board, self.walkers
        rows = self.effort.rows(board.source.kind) if self.solver.batch is not None else 1
        if (count := rows - len(self.solver)) < _REFILL * rows:
            return
        random, finder = task.host_random(), board.finder()
        which = random.integers(len(walkers.x), size=count)
        others = [sum(task.init)[None] / 2, *([finder.best_x()] if finder.loss < inf else [])]
        anchors = walkers.x[to_device(which, task.device)]
        arms = self.moves.arms(count, random)
        x = self.moves.starts(arms, anchors, torch.cat(others), random)
        trips, is_raw = (
            np.c_[arms, which, random.exponential(size=count), 0 * arms],
            self.moves.is_raw[arms],
        )
        if is_raw.any():
            raw = x[to_device(np.flatnonzero(is_raw), x.device)]
            yield from self._take(raw, self.record.offer(raw, (yield Points(raw))), trips[is_raw])
            x, trips = x[to_device(np.flatnonzero(~is_raw), x.device)], trips[~is_raw]
        if len(x):
            yield from self.solver.add(x, board.merit(len(x)))
            self.trips = np.r_[self.trips, trips]

    def _bars(self) -> Array:
        _, which, luck, _ = self.trips.T
        bars = self.walkers.bars(which.astype(int), luck)
        if self.is_fused:
            bars += _DONOR * (to_host(self.solver.values) - bars).clip(0, INFEASIBLE)
        return np.where(bars < INFEASIBLE / 2, bars, inf)

    def _take(self, x: Tensor, values: Tensor, trips: Array) -> Steps[None]:
        """The `[n, dim]` ends of hops, with their losses."""
        for end, loss, (arm, walker, luck, rounds) in zip(
            x.split(1), values.tolist(), trips, strict=True
        ):
            best, before = self.walkers.losses.min(), self.walkers.x[:1].clone()
            if self.is_fused:
                yield from self._meet(end, loss)
                gain = float(best - self.walkers.losses[0])
                is_real = gain > _TOLERANCE * abs(best)
                reward = self.moves.rated(gain * is_real) if best < INFEASIBLE else is_real
                self.moves.remember(self.walkers.x - before)
            else:
                reward = self.walkers.take(int(walker), luck, end, loss)
            if self.moves.assignments:
                self.moves.assignments.note(end, loss)
            self.is_unfinished |= bool(self.walkers.losses.min() < min(best, self.met))
            self.moves.note(int(arm), reward, rounds + self.is_fused)

    def _meet(self, x: Tensor, loss: float) -> Steps[None]:
        """Go on from another `[1, dim]` point: in part, or else in whole."""
        walkers, task = self.walkers, self.task
        if self.is_fused and loss < inf:
            assert self._fusion is not None
            (loss, x), (_, donor) = sorted(
                [(walkers.losses[0], walkers.x), (loss, x)], key=lambda p: p[0]
            )
            sign = x.new_ones(1, 1) if task.signs is None else task.signs[None]
            self.board.scheduler.spend(
                self.effort.of_numbers(self._fusion.numbers, self._fusion.calls)
            )
            if (child := (yield from self._fusion.child(x, donor, sign))) is not None:
                own = float(self.record.offer(child, (yield Points(child))))
                loss, x = (own, child) if own < loss else (loss, x)
        if loss < inf:
            walkers.meet(x, loss)

    def _hand_over(self) -> None:
        """The long descent finishes a new best, as far as that is a small part of the work."""
        board = self.board
        own, finishing = (board.scheduler[name].work for name in (self.name, "descent"))
        if self.is_unfinished and finishing - self.handed <= _FINISHING * own:
            self.is_unfinished, self.handed = False, min(self.handed, finishing)
            board.next_start = self.record.best.x.clone()
