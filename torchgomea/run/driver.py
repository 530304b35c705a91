"""The one door between a search and its evaluations."""

import zlib
from copy import copy

import torch

from torchgomea.base.modes import searching
from torchgomea.pareto.archive import DEFAULT_SIZE
from torchgomea.problem.problem import Problem
from torchgomea.run.elite import Batch, Elite
from torchgomea.run.incumbents import Incumbents
from torchgomea.run.journal import Journal
from torchgomea.run.open_requests import OpenRequest, assemble
from torchgomea.run.record import Record
from torchgomea.run.start import StartConditions
from torchgomea.search.algorithm import PaidFor
from torchgomea.search.requests import Answer, Points, Request, SomeTerms, Steps


class SearchDriver:
    """Steps a search from request to request, and counts what the answers cost.

    The search runs in inference mode, which makes small torch calls a fifth cheaper. The user's
    functions run outside it, on copies. Requests are in search units, as is `task.problem`.
    """

    def __init__(self, problem: Problem, conditions: StartConditions, device: torch.device) -> None:
        self.problem, self.conditions = problem, conditions
        self.task, self.search = conditions.start(problem._in_search_units(), device)
        self._known = conditions.known(self.task)
        self.open: dict[int, OpenRequest] = {}  # by id; empty between generations
        self.requests = 0  # so far, which is the next id
        self.settled = 0.0  # evaluations spent on wholly answered requests
        self.closing_evaluations = 0  # outside the budget, to confirm values
        self.unconfirmed = False  # whether any score rests on partial evaluations
        self.journal: Journal | None = None
        self.elite = Elite(self.task)
        self.record: Record | None = None
        self.carried: Incumbents | None = None  # from a checkpoint that could not be replayed
        self._steps: Steps[None]

    @property
    def pending(self) -> float:
        """The evaluations spent on pieces."""
        return sum(each.known_rows * float(each.request.cost) for each in self.open.values())

    @property
    def evaluations(self) -> float:
        return self.settled + self.pending

    @property
    def oldest(self) -> OpenRequest | None:
        return self.open[min(self.open)] if self.open else None

    def restart(self, view: Problem) -> None:
        """Begin the search anew, on another form of the problem. The counts and the best stay."""
        assert self.conditions.seed is not None
        coded = copy(view._in_search_units())
        coded.init = self.task.problem.init
        self.task.see(coded)
        self.task.generator.manual_seed(self.conditions.seed)
        self.search, self.open = self.conditions.search(self.task), {}
        self._known = self.conditions.known(self.task)
        self.take_snapshot()

    def rebuild(self, paid: PaidFor) -> None:
        """Have a search that has just started go on from what an earlier one found."""
        # Other random numbers than those that it has used, or it would ask for the same points.
        seed = zlib.crc32(repr((self.conditions.seed, paid.evaluations)).encode())
        self.task.generator.manual_seed(seed)
        with searching(self.task.device):
            self.search.rebuild(paid)
        self.take_snapshot()

    def take_snapshot(self) -> None:
        """After a change that no answer has made, since a save may come before a generation."""
        if self.journal is not None:
            self.journal.start_anew(self.search, self.task)

    def begin(self) -> None:
        """Start a generation, and run it to its first request."""
        if self.journal is not None:
            self.journal.at_boundary(self.search, self.task)
        self._steps = self.search.generation()
        if self._known is not None:
            self._steps = self._known.spare(self._steps, self.settled)
        with searching(self.task.device):
            self._send_out(next(self._steps, None))

    def next_request(self) -> OpenRequest | None:
        """The oldest, from a new generation if need be; None if no more will come."""
        while not self.open and not self.search.converged:
            self.begin()
        return self.oldest

    def answer(self, id: int, answer: Answer, *, replayed: bool = False) -> None:
        """Answer a request in full, and run the search to its next one.

        A `replayed` answer is in the saved elite and record already.
        """
        answered = self.open[id]
        request, batch = answered.request, self.task.full_evaluations(answered.request, answer)
        if batch and self.problem.equalities and not answered.is_stray:
            self.task.tolerance.sample(batch[2])
        if batch and not replayed:
            self.elite.add(batch)
        if self.record is not None and not replayed:
            self.record.add(batch)
        if self.journal is not None and not answered.is_stray:
            self.journal.record(answered, answer)
        del self.open[id]
        self.settled += len(request) * float(request.cost)
        if not answered.is_stray:
            self._send_out(self._resume(request, answer))

    def add_stray(self, x: torch.Tensor, answer: Answer) -> None:
        """Count and keep points that the search has not asked for."""
        self.open[-1] = OpenRequest(-1, Points(x), is_stray=True)
        self.answer(-1, answer)

    def add_piece(self, id: int, start: int, answer: Answer) -> None:
        self.open[id].add(start, answer)
        if self.record is not None:
            part = self.open[id].request.part(slice(start, start + len(answer[0])))
            if batch := self.task.full_evaluations(part, answer):
                self.record.add_piece(start, batch)

    def abandon(self) -> None:
        """End the search, first showing it the rows known so far, so that it keeps the best."""
        for each in self.open.values():
            if each.pieces and not each.is_stray:
                each.detach()
                self._resume(each.request, assemble(each.pieces, each.request))

    def best(self) -> Incumbents | None:
        """The valid best so far, which may be a view of the search's state."""
        return self.with_elite(self.found())

    def found(self) -> Incumbents | None:
        """What the search itself takes for that."""
        scores = self.search.best_scores()
        found = None if scores is None else Incumbents(self.search.best_x(), scores).valid()
        if found is None or self.carried is None:
            return found or self.carried
        return found.merged(self.carried, len(found.x) + len(self.carried.x))

    def unfinished(self) -> list[Batch]:
        """The full evaluations among the pieces of open requests."""
        parts = (part for each in self.open.values() for part in each.parts())
        return list(filter(None, (self.task.full_evaluations(*part) for part in parts)))

    def with_elite(self, found: Incumbents | None) -> Incumbents | None:
        """With the evaluated points that the search has passed over."""
        more = None if self.problem.noisy else self.elite.best(self.unfinished())
        assert self.conditions.algorithm is not None
        most = self.conditions.algorithm._most_points or DEFAULT_SIZE
        return more and more.some(most) if found is None else found.merged(more, most)

    def _resume(self, request: Request, answer: Answer) -> Request | None:
        self.unconfirmed = self.unconfirmed or isinstance(request, SomeTerms)
        try:
            with searching(self.task.device):
                return self._steps.send(answer)
        except StopIteration:
            return None

    def _send_out(self, request: Request | None) -> None:
        if request is not None:
            self.open[self.requests] = OpenRequest(self.requests, request)
            self.requests += 1
