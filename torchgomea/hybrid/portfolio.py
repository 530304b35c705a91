"""Members that take turns, each for its share of the run."""

from typing import Any

import torch
from torch import Tensor

from torchgomea.hybrid.board import Board
from torchgomea.hybrid.member import Member
from torchgomea.hybrid.priors import Priors
from torchgomea.search.algorithm import PaidFor, Search
from torchgomea.search.known import KnownPoints
from torchgomea.search.requests import Steps
from torchgomea.search.scores import Scores


class Portfolio(Search):
    """A generation is one step of the member whose turn it is."""

    saved = ("board", "known")
    version = 3

    def __init__(self, board: Board, priors: Priors) -> None:
        self.board, self._priors, task = board, priors, board.task
        self.members: dict[str, Member[Any]] = {
            kind.name: kind(board) for kind in priors.members if kind.applies(board)
        }
        board.seat(list(self.members.values()))
        self.scheduler, self.source = board.scheduler, board.source
        remembers = task.structure is None and not task.problem.noisy
        self.known = KnownPoints(task, learns=True) if remembers else None

    def generation(self) -> Steps[None]:
        board, scheduler = self.board, self.scheduler
        board.effort.evaluations = scheduler.evaluations
        if not board.is_open:
            scheduler.choose({"descent": 1})
            yield from self._charged(board.open())
            scheduler.settle(0)
            return
        member = self.members[scheduler.member or self.begin_turn(self._weights())]
        work = scheduler.turn_work
        yield from self._charged(member.step())
        if scheduler.is_over or scheduler.turn_work == work or not member.is_busy:
            scheduler.settle(board.gain(member.name))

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
