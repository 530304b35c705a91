"""The search of one process, which goes on a round at a time."""

from contextlib import closing
from math import inf

from torchgomea.hybrid.effort import Effort
from torchgomea.results.stop import Stop
from torchgomea.run.loop import MinimizeLoop
from torchgomea.run.spinning import SpinGuard

# A round has at least so many calls, or this share of all so far: about what a run may overshoot.
_LEAST_ROUND, _ROUND_SHARE = 12, 0.1


class LocalSearch:
    """Rounds are measured in work, since the clock would not let a seed repeat."""

    def __init__(self, loop: MinimizeLoop) -> None:
        self.loop, self.run, self.driver = loop, loop.run, loop.run.driver
        self.run.history.due, self._due = inf, 0.0

    def advance(self) -> Stop | None:
        """Says what has ended the search, if anything."""
        driver, call = self.driver, max(Effort(self.driver.task).call, 1)
        self._due += max(_LEAST_ROUND, _ROUND_SHARE * self._due)
        try:
            with closing(SpinGuard()) as guard:
                while driver.requests + driver.settled / call < self._due:
                    if stop := self.loop.step(guard):
                        return stop
        except KeyboardInterrupt:
            return Stop.INTERRUPTED
        return None

    def finish(self, *, waits: bool) -> None:
        """It `waits` for the points that workers have."""
        if waits:
            self.loop.wait_for_all()
        self.loop.evaluator.close()
        self.driver.abandon()
