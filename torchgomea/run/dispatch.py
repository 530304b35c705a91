"""Keeping workers busy: which points go out, and in which order their answers are taken."""

from torchgomea.run.driver import SearchDriver
from torchgomea.run.open_requests import OpenRequest, assemble
from torchgomea.run.stopping import Limits
from torchgomea.run.workers.evaluators import Evaluator, Part

# Answers that are taken in order wait for the slowest before them. With so many points out for
# each worker, most have work meanwhile, though run times vary 25-fold.
_DEPTH = 2
_AT_ONCE = 8  # spare points are made for one in so many workers at once, since a model is dear


class Dispatcher:
    """Beside the search's request it sends *spare* points, for which no generation waits.

    If `repeatable`, answers are taken in the order of their rows, and a point is made only when
    one is taken. So neither the clock nor the budget has a say in the search.
    """

    def __init__(
        self, driver: SearchDriver, evaluator: Evaluator, limits: Limits, *, repeatable: bool
    ) -> None:
        self._driver, self._evaluator, self._limits = driver, evaluator, limits
        self.repeatable = repeatable
        # A resumed run that is to repeat goes by the workers that it began with.
        workers = driver.task.workers if repeatable else evaluator.workers
        self._group = -(-workers // _AT_ONCE)
        self._least_out = 0  # rows, below which spare points are added
        if workers > 1 and not (repeatable and driver.problem.batched):
            self._least_out = _DEPTH * workers if repeatable else workers + 1
        self._allowed: dict[int, int] = {}  # by id, the rows that are sent or known
        self._passed = 0  # rows of the oldest request, which are known and have made room

    def whole(self) -> OpenRequest | None:
        """The request whose turn it is, if it is to be answered by one call in this process."""
        driver = self._driver
        asked = driver.oldest if self.repeatable else driver.awaited
        if asked is None or asked.id in self._allowed or not self._is_whole(asked):
            return None
        return asked

    def advance(self) -> bool:
        """Give the search an answer, and say so; or else send out all that can be sent."""
        driver = self._driver
        done = self._next_in_order() if self.repeatable else self._next_of_any()
        if done is not None:
            self._allowed.pop(done.id, None)
            driver.answer(done.id, assemble(done.pieces, done.request))
            return True
        if not self.repeatable and driver.give_up_if_overtaken():
            return True
        self._send()
        return False

    def _next_in_order(self) -> OpenRequest | None:
        oldest = self._driver.oldest
        assert oldest is not None
        if self._least_out:
            rows = len(oldest.request)
            known = next((gap.start for gap in oldest.gaps(rows)), rows - 1)
            for passed in range(self._passed, known + 1):
                self._passed = passed
                self._top_up(sum(len(o.request) for o in self._driver.open.values()) - passed)
        if oldest.missing:
            return None
        self._passed = 0
        return oldest

    def _next_of_any(self) -> OpenRequest | None:
        requests = self._driver.open.values()
        if (done := next((each for each in requests if not each.missing), None)) is None:
            self._top_up(sum(each.missing for each in requests))
        return done

    def _top_up(self, out: int) -> None:
        if out < self._least_out and self._driver.search.overlaps:
            self._driver.add_spares(max(self._group, self._least_out - out))
            self._send()

    def _send(self) -> None:
        driver = self._driver
        for each in driver.open.values():
            if each.id not in self._allowed and not self._is_whole(each):
                rows = self._allowed[each.id] = max(self._rows(each), each.known_rows)
                for gap in each.gaps(rows):
                    part = Part(each.id, gap.start, each.request.part(gap))
                    self._evaluator.send(driver.task.problem, part)

    def _is_whole(self, asked: OpenRequest) -> bool:
        # A gradient needs the whole batch, so rows known from a truncated run are of no use.
        request = asked.request
        return (
            (request.needs_autograd or not (asked.pieces or asked.is_stray))
            and self._evaluator.takes_whole(self._driver.task.problem, request)
            and self._rows(asked) == len(request)
        )

    def _rows(self, asked: OpenRequest) -> int:
        """How many of its rows the budget covers, after those that are sent or come before it."""
        spent = self._driver.settled
        for each in self._driver.open.values():
            if each is not asked:
                usual = len(each.request) if each.id < asked.id else each.known_rows
                spent += self._allowed.get(each.id, usual) * float(each.request.cost)
        return self._limits.rows(spent, asked.request.cost, len(asked.request))
