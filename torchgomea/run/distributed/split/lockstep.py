"""Steps that all processes take at once, each on its slice."""

from torch import Tensor

from torchgomea.base.modes import searching
from torchgomea.results.stop import Stop
from torchgomea.run.distributed.group import Group
from torchgomea.run.distributed.split.slice import Slice
from torchgomea.run.loop import MinimizeLoop
from torchgomea.search.requests import Steps


class Halt(Exception):
    """Some process has stopped or failed. It says why at the end of the round."""


class Lockstep:
    """It keeps the limits of the `loop`, and counts in its driver."""

    def __init__(self, group: Group, loop: MinimizeLoop, part: Slice) -> None:
        self._group, self._loop, self._part = group, loop, part
        self.stop: Stop | None = None  # of this process

    def __call__(self, steps: Steps[Tensor], size: int) -> Tensor:
        """`[processes, size]`, what each one's steps return."""
        row, failure = self._part.task.lower.new_ones(1 + size), None
        try:
            if (own := self._answered(steps)) is not None:
                row[0], row[1:] = 0, own
        except BaseException as error:  # the others must not wait for ever
            failure = error
        rows = self._group.stack(row)
        if failure is not None:
            raise failure
        if rows[:, 0].any():
            raise Halt
        return rows[:, 1:]

    def _answered(self, steps: Steps[Tensor]) -> Tensor | None:
        loop, task, driver, answer = self._loop, self._part.task, self._loop.run.driver, None
        while True:
            try:
                with searching(task.device):
                    request = next(steps) if answer is None else steps.send(answer)
            except StopIteration as end:
                value: Tensor = end.value
                return value
            cost = len(request) * float(request.cost) * self._part.share
            is_spent = driver.evaluations + cost > loop.limits.evaluations
            if stop := Stop.MAX_EVALS if is_spent else loop.watch_clock():
                self.stop = stop
                return None
            answer = request.evaluate(task.problem)
            driver.settled += cost
