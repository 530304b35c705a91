"""The one door between a search and its evaluations."""

from typing import Protocol

import torch

from torchgomea.base.modes import searching
from torchgomea.problem.problem import Problem
from torchgomea.run.incumbents import Incumbents
from torchgomea.run.journal import Journal, Pieces, assemble, count_rows
from torchgomea.run.start import StartConditions
from torchgomea.search.requests import Answer, Request, SomeTerms, Steps


class Witness(Protocol):
    """Sees each answer before the search does."""

    def add(self, request: Request, answer: Answer) -> None: ...

    def add_piece(self, request: Request, start: int, answer: Answer) -> None: ...


class SearchDriver:
    """Steps a search from request to request, and counts what the answers cost.

    The search runs in inference mode, which makes small torch calls a fifth cheaper. The user's
    functions run outside it, on copies. Requests are in search units, as is `task.problem`.
    """

    def __init__(self, problem: Problem, conditions: StartConditions, device: torch.device) -> None:
        self.problem, self.conditions = problem, conditions
        self.task, self.search = conditions.start(problem._in_search_units(), device)
        self._known = conditions.known(self.task)
        self.request: Request | None = None  # None between generations
        self.pieces: Pieces = {}  # of the answer to `request`
        self.settled = 0.0  # evaluations spent on wholly answered requests
        self.pending = 0.0  # and on `pieces`
        self.unconfirmed = False  # whether any score rests on partial evaluations
        self.journal: Journal | None = None
        self.witness: Witness | None = None
        self.carried: Incumbents | None = None  # from a checkpoint that could not be replayed
        self._steps: Steps[None]

    @property
    def evaluations(self) -> float:
        return self.settled + self.pending

    def begin(self) -> None:
        """Start a generation, and run it to its first request."""
        if self.journal is not None:
            self.journal.at_boundary(self.search, self.task.generator)
        self._steps = self.search.generation()
        if self._known is not None:
            self._steps = self._known.spare(self._steps, self.settled)
        with searching(self.task.device):
            self.request = next(self._steps, None)

    def next_request(self) -> Request | None:
        """The waiting request, from a new generation if need be; None if no more will come."""
        while self.request is None:
            self.begin()
            if self.search.converged:
                break
        return self.request

    def answer(self, answer: Answer) -> None:
        """Answer the request in full, and run the search to its next one."""
        request = self.request
        assert request is not None
        if self.witness is not None:
            self.witness.add(request, answer)
        if self.journal is not None:
            self.journal.record(request, answer)
        self.settled += len(request) * float(request.cost)
        self.pieces, self.pending = {}, 0.0
        self._send(answer)

    def add_piece(self, start: int, answer: Answer) -> None:
        assert self.request is not None
        if self.witness is not None:
            self.witness.add_piece(self.request, start, answer)
        self.pieces[start] = answer
        self.pending = count_rows(self.pieces) * float(self.request.cost)
        if self.journal is not None:
            self.journal.record_pieces(self.request, self.pieces)

    def abandon(self) -> None:
        """End the search, first showing it the rows known so far, so that it keeps the best."""
        if self.pieces and self.request is not None:
            pieces, self.pieces = self.pieces, {}
            self._send(assemble(pieces, self.request))

    def best(self) -> Incumbents | None:
        """The valid best so far, which may be a view of the search's state."""
        scores = self.search.best_scores()
        found = None if scores is None else Incumbents(self.search.best_x(), scores).valid()
        return found if self.carried is None else self.carried.merged(found)

    def _send(self, answer: Answer) -> None:
        self.unconfirmed = self.unconfirmed or isinstance(self.request, SomeTerms)
        self.request = None  # also if the search raises
        try:
            with searching(self.task.device):
                self.request = self._steps.send(answer)
        except StopIteration:
            return
