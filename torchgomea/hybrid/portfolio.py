"""Members that take turns, each for its share of the run."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device
from torchgomea.hybrid.board import Board
from torchgomea.hybrid.member import Member
from torchgomea.hybrid.priors import Priors
from torchgomea.search.algorithm import PaidFor, Search
from torchgomea.search.known import KnownPoints
from torchgomea.search.requests import Answer, Steps
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions

_ATTEMPTS = 8  # at spare points that are new; the later ones are drawn anywhere
_LEAST_WEIGHT = 0.03
_MOST_MODELLED = 128  # points at once: a model takes ever longer for each


class Portfolio(Search):
    """A generation is one step of the member whose turn it is."""

    saved = ("board", "known")
    version = 5

    def __init__(self, board: Board, priors: Priors) -> None:
        self.board, self._priors, task = board, priors, board.task
        self.members: dict[str, Member[Any]] = {
            kind.name: kind(board) for kind in priors.members if kind.applies(board)
        }
        board.seat(list(self.members.values()))
        self.scheduler, self.source = board.scheduler, board.source
        remembers = task.structure is None and not task.problem.noisy
        self.known = KnownPoints(task, learns=True) if remembers else None
        self._proposers = [name for name, member in self.members.items() if member.proposes]
        self._guests: list[Solutions] = []  # only in a run across processes, which saves no search
        self.overlaps = bool(self._proposers) and task.structure is None

    def generation(self) -> Steps[None]:
        board, scheduler = self.board, self.scheduler
        board.effort.evaluations = scheduler.evaluations
        board.collect()
        if not board.is_open:
            scheduler.choose({"descent": 1})
            yield from self._charged(board.open())
            scheduler.settle(0)
            return
        if self._guests and not scheduler.member:
            yield from board.meet(self._guests.pop())
            return
        member = self.members[scheduler.member or self.begin_turn(self._weights())]
        work = scheduler.turn_work
        steps = member.step()
        yield from self._charged(board.watch(steps) if board.has_model else steps)
        if scheduler.is_over or scheduler.turn_work == work or not member.is_busy:
            scheduler.settle(board.gain(member.name))

    def spare(self, count: int) -> Tensor | None:
        """From one member, drawn by the weights. Points that are known or out are replaced."""
        board, task = self.board, self.board.task
        if not self.overlaps:
            return None
        board.is_costly, found = True, [task.lower.new_empty(0, task.dim)]
        for attempt in range(_ATTEMPTS):
            if not count:
                break
            name = self._proposer(count) if 2 * attempt < _ATTEMPTS else ""
            x = self.members[name].propose(count) if name else task.start_points(count)
            is_new = np.array(board.spares.add(x, name))
            if self.known is not None and attempt < _ATTEMPTS - 1:  # a small space may be used up
                is_known, outputs = self.known.look_up(x)
                if any(is_known):
                    self._take(x[to_device(np.flatnonzero(is_known), task.device)], outputs, 0)
                x = x[to_device(np.flatnonzero(is_new & ~np.array(is_known)), task.device)]
            found.append(x)
            count -= len(x)
        return torch.cat(found)

    def take(self, x: Tensor, outputs: Answer) -> None:
        if self.overlaps:
            self.board.is_costly |= not self.board.task.calls_function
            if self.known is not None:
                self.known.add(x, outputs)
            self._take(x, outputs, 1)

    def welcome(self, points: Solutions) -> None:
        """They wait for the end of a turn, whose gain is not theirs."""
        self._guests.append(points)

    def best_rows(self, rows: Array) -> Tensor:
        return self.board.best_rows(rows)

    def begin_turn(self, weights: dict[str, float]) -> str:
        self.board.mark(name := self.scheduler.choose(weights))
        return name

    def best_scores(self) -> Scores | None:
        return self.board.best_scores()

    def best_x(self) -> Tensor:
        return self.board.best_x()

    @property
    def is_infeasible(self) -> bool:
        return self.board.ends.is_infeasible

    def multipliers_at(self, x: Tensor) -> Tensor | None:
        return self.board.ends.multipliers_at(x)

    def choices(self) -> str:
        shares, source = self.scheduler.metrics(), self.board.source
        parts = [", ".join(f"{n} {shares[f'{n}_share']:.0%}" for n in self.scheduler.names)]
        parts += [f"slopes by {source}" * bool(source.kind)]
        return "; ".join(filter(None, parts + [m.choices() for m in self.members.values()]))

    def metrics(self) -> dict[str, float]:
        metrics = {"population_size": 0.0}
        for member in self.members.values():
            metrics |= member.metrics()
        return metrics | self.scheduler.metrics()

    def state(self) -> dict[str, Any]:
        return super().state() | {"members": {n: m.state() for n, m in self.members.items()}}

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        super().load(state, device)
        for name, member in self.members.items():
            member.load(state["members"][name], device)

    def rebuild(self, paid: PaidFor) -> None:
        self.board.recall(paid)
        for name, member in self.members.items():
            member.adopt(paid.populations.get(name, []))

    def _proposer(self, count: int) -> str:
        weights = self._weights() if self.board.is_open else {}
        if sole := [name for name in self._proposers if self.members[name].is_sole]:
            weights = {sole[0]: 1}
        own = {name: weights[name] + _LEAST_WEIGHT for name in self._proposers if name in weights}
        if not own or count > _MOST_MODELLED:
            return self._proposers[-1]
        chances = np.array(list(own.values()))
        return str(self.board.task.host_random().choice(list(own), p=chances / chances.sum()))

    def _take(self, x: Tensor, outputs: Answer, cost: int) -> None:
        """Points that nobody owns count as the last proposer's, which does not learn from them."""
        board, owners = self.board, np.array(self.board.spares.pop(x))
        board.show(x, outputs)
        for owner in np.unique(owners):
            rows = to_device(np.flatnonzero(owners == owner), x.device)
            name, own = owner or self._proposers[-1], [output[rows] for output in outputs]
            self.scheduler.lend(name, cost * len(rows), board.receive(name, x[rows], own))
            if owner:
                self.members[name].learn(x[rows], own)

    def _weights(self) -> dict[str, float]:
        """Each member's claim by its prior, and its part of what is shared by outlook."""
        if sole := [name for name, member in self.members.items() if member.is_sole]:
            return {sole[0]: 1.0}
        priors, situation, claims = self._priors, self.board.situation, {}
        for name, member in self.members.items():
            prior = priors.of(type(member), situation)
            if prior is not None and (claim := member.weight(prior)) is not None:
                claims[name] = claim
        outlooks = {name: self.members[name].outlook() for name in claims}
        total = sum(outlooks.values()) + priors.negligible(situation) or 1
        earned = priors.earned(situation)
        weights = {name: claims[name] + earned * (own / total) for name, own in outlooks.items()}
        whole = sum(weights.values())
        return {name: own + self.members[name].advance * whole for name, own in weights.items()}

    def _charged(self, steps: Steps[None]) -> Steps[None]:
        if self.known is not None:
            steps = self.known.spare(steps, self.scheduler.evaluations)
        return self.scheduler.meter(steps)
