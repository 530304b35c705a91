"""The one door between a search and its evaluations."""

from copy import copy

import torch

from torchgomea.base.modes import searching
from torchgomea.hybrid.spares import near_the_best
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

# A request is given up once so many later points are answered, and so many for each that is out.
_PATIENCE, _PATIENCE_FOR_EACH, _MOST_PATIENCE = 50, 5, 2_000


class SearchDriver:
    """Steps a search from request to request, and counts what the answers cost.

    The search waits for one request at a time. Any number of *strays* may be out beside it, and it
    is shown their values as they come.

    The search runs in inference mode, which makes small torch calls a fifth cheaper. The user's
    functions run outside it, on copies. Requests are in search units, as is `task.problem`.
    """

    def __init__(self, problem: Problem, conditions: StartConditions, device: torch.device) -> None:
        self.problem, self.conditions = problem, conditions
        self.task, self.search = conditions.start(problem._in_search_units(), device)
        self._known = conditions.known(self.task)
        self.open: dict[int, OpenRequest] = {}  # by id, oldest first
        self.awaited: OpenRequest | None = None  # by the search; None between generations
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
        return next(iter(self.open.values()), None)

    @property
    def most_points(self) -> int:
        """Of a front that is returned."""
        assert self.conditions.algorithm is not None
        return self.conditions.algorithm._most_points or DEFAULT_SIZE

    def restart(self, view: Problem) -> None:
        """Begin the search anew, on another form of the problem. The counts and the best stay."""
        assert self.conditions.seed is not None
        coded = copy(view._in_search_units())
        coded.init = self.task.problem.init
        self.task.see(coded)
        self.task.generator.manual_seed(self.conditions.seed)
        self.search, self.open, self.awaited = self.conditions.search(self.task), {}, None
        self._known = self.conditions.known(self.task)
        self.take_snapshot()

    def rebuild(self, paid: PaidFor) -> None:
        """Have a search that has just started go on from what an earlier one found."""
        # Other random numbers than those that it has used, or it would ask for the same points.
        self.task.generator.manual_seed(self.conditions.seed_for(paid.evaluations))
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
        """The awaited one, from a new generation if need be; None if no more will come."""
        while self.awaited is None and not self.search.converged:
            self.begin()
        return self.awaited

    def answer(self, id: int, answer: Answer, *, replayed: bool = False) -> None:
        """Answer a request in full, and run the search to its next one.

        A `replayed` answer is in the saved elite and record already.
        """
        answered = self.open[id]
        request, batch = answered.request, self.task.full_evaluations(answered.request, answer)
        if batch and not replayed:
            self.elite.add(batch)
        if self.record is not None and not replayed:
            self.record.add(batch)
        del self.open[id]
        self.settled += len(request) * float(request.cost)
        if answered.is_stray:
            self._show(answered, answer)
        else:
            self._go_on(answered, answer, batch)

    def add_spares(self, count: int) -> list[OpenRequest]:
        """Open so many strays of one point each, which the search would like to know."""
        self.next_request()
        with searching(self.task.device):
            x = self.search.spare(count)
            x = near_the_best(self.task, self.search, count) if x is None else x
        if self.journal is not None:
            self.journal.record_spares(x)
        return [self._open(Points(x[row : row + 1]), is_stray=True) for row in range(count)]

    def add_stray(self, x: torch.Tensor, answer: Answer, *, replayed: bool = False) -> None:
        """Count and keep points that no open request holds."""
        self.answer(self._open(Points(x), is_stray=True).id, answer, replayed=replayed)

    def add_piece(self, id: int, start: int, answer: Answer) -> None:
        self.open[id].add(start, answer)

    def give_up_if_overtaken(self) -> bool:
        """Let the search go on as if the missing points had failed. They stay open, as a stray."""
        asked = self.awaited
        patience = min(_PATIENCE + _PATIENCE_FOR_EACH * len(self.open), _MOST_PATIENCE)
        if asked is None or asked.overtaken <= patience or type(asked.request) is not Points:
            return False
        asked.detach()
        asked.is_stray, x, problem = True, asked.request.x, self.problem
        nothing = [x.new_empty(0, n) for n in (problem.objectives, problem.constraints) if n]
        answer = assemble(asked.pieces or {0: nothing}, asked.request)
        self._go_on(asked, answer, self.task.full_evaluations(asked.request, answer))
        return True

    def abandon(self) -> None:
        """End the search, first showing it the rows known so far, so that it keeps the best."""
        if (asked := self.awaited) is not None and asked.pieces:
            asked.detach()
            self._resume(asked.request, assemble(asked.pieces, asked.request))

    def best(self, *, settled: bool = False) -> Incumbents | None:
        """The valid best so far, which may be a view of the search's state."""
        return self.with_elite(self.found(), settled=settled)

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

    def with_elite(self, found: Incumbents | None, *, settled: bool = False) -> Incumbents | None:
        """With the evaluated points that the search has passed over; if `settled`, not pieces."""
        more = None if self.problem.noisy else self.elite.best([] if settled else self.unfinished())
        most = self.most_points
        return more and more.some(most) if found is None else found.merged(more, most)

    def _go_on(self, asked: OpenRequest, answer: Answer, batch: Batch | None) -> None:
        if batch and self.problem.equalities:
            self.task.tolerance.sample(batch[2])
        if self.journal is not None:
            self.journal.record(asked, answer)
        self.awaited = None
        self._send_out(self._resume(asked.request, answer))

    def _show(self, stray: OpenRequest, answer: Answer) -> None:
        assert isinstance(stray.request, Points)
        if (awaited := self.next_request()) is not None and awaited.id < stray.id:
            awaited.overtaken += len(stray.request)
        if self.journal is not None:
            self.journal.record_stray(stray.request.x, answer)
        with searching(self.task.device):
            self.search.take(stray.request.x, answer)

    def _resume(self, request: Request, answer: Answer) -> Request | None:
        self.unconfirmed = self.unconfirmed or isinstance(request, SomeTerms)
        try:
            with searching(self.task.device):
                return self._steps.send(answer)
        except StopIteration:
            return None

    def _send_out(self, request: Request | None) -> None:
        if request is not None:
            self.awaited = self._open(request, is_stray=False)

    def _open(self, request: Request, *, is_stray: bool) -> OpenRequest:
        opened = self.open[self.requests] = OpenRequest(self.requests, request, is_stray)
        self.requests += 1
        return opened
