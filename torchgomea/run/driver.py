"""The one door between a search and its evaluations."""

import torch

from torchgomea.base.modes import searching
from torchgomea.pareto.archive import DEFAULT_SIZE
from torchgomea.problem.problem import Problem
from torchgomea.run.elite import Batch, Elite
from torchgomea.run.incumbents import Incumbents
from torchgomea.run.journal import Journal, Pieces, assemble, count_rows
from torchgomea.run.record import Record
from torchgomea.run.start import StartConditions
from torchgomea.search.requests import Answer, Request, SomeTerms, Steps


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
        self.elite = Elite(self.task)
        self.record: Record | None = None
        self.carried: Incumbents | None = None  # from a checkpoint that could not be replayed
        self._unfinished: dict[int, Batch] = {}  # the full evaluations among `pieces`
        self._steps: Steps[None]

    @property
    def evaluations(self) -> float:
        return self.settled + self.pending

    def begin(self) -> None:
        """Start a generation, and run it to its first request."""
        if self.journal is not None:
            self.journal.at_boundary(self.search, self.task)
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

    def answer(self, answer: Answer, *, replayed: bool = False) -> None:
        """Answer the request in full, and run the search to its next one.

        A `replayed` answer is in the saved elite and record already.
        """
        request = self.request
        assert request is not None
        if (batch := self.task.full_evaluations(request, answer)) and self.problem.equalities:
            self.task.tolerance.sample(batch[2])
        if not replayed:
            self._keep(batch)
        if self.journal is not None:
            self.journal.record(request, answer)
        self.settled += len(request) * float(request.cost)
        self.pieces, self._unfinished, self.pending = {}, {}, 0.0
        self._send(answer)

    def add_piece(self, start: int, answer: Answer) -> None:
        assert self.request is not None
        part = self.request.part(slice(start, start + len(answer[0])))
        if batch := self.task.full_evaluations(part, answer):
            self._unfinished[start] = batch
            if self.record is not None:
                self.record.add_piece(start, batch)
        self.pieces[start] = answer
        self.pending = count_rows(self.pieces) * float(self.request.cost)
        if self.journal is not None:
            self.journal.record_pieces(self.request, self.pieces)

    def abandon(self) -> None:
        """End the search, first showing it the rows known so far, so that it keeps the best."""
        if self.pieces and self.request is not None:
            pieces, self.pieces = self.pieces, {}
            for start, batch in self._unfinished.items():  # the search may change its points
                self._unfinished[start] = [table.clone() for table in batch]
            self._send(assemble(pieces, self.request))

    def best(self) -> Incumbents | None:
        """The valid best so far, which may be a view of the search's state."""
        return self.with_elite(self.found())

    def found(self) -> Incumbents | None:
        """What the search itself takes for that."""
        scores = self.search.best_scores()
        found = None if scores is None else Incumbents(self.search.best_x(), scores).valid()
        return self._merged(found, self.carried)

    def with_elite(self, found: Incumbents | None) -> Incumbents | None:
        """With the evaluated points that the search has passed over."""
        unfinished = (batch for _, batch in sorted(self._unfinished.items()))
        return self._merged(found, None if self.problem.noisy else self.elite.best(unfinished))

    def _merged(self, found: Incumbents | None, more: Incumbents | None) -> Incumbents | None:
        assert self.conditions.algorithm is not None
        most = self.conditions.algorithm._most_points or DEFAULT_SIZE
        return more and more.some(most) if found is None else found.merged(more, most)

    def _keep(self, batch: Batch | None) -> None:
        if batch is not None:
            self.elite.add(batch)
        if self.record is not None:
            self.record.add(batch)

    def _send(self, answer: Answer) -> None:
        self.unconfirmed = self.unconfirmed or isinstance(self.request, SomeTerms)
        self.request = None  # also if the search raises
        try:
            with searching(self.task.device):
                self.request = self._steps.send(answer)
        except StopIteration:
            return
