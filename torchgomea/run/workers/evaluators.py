"""Evaluating parts of requests in this process, in the order in which they are sent."""

from collections import deque
from time import perf_counter
from typing import NamedTuple

import torch

from torchgomea.problem.problem import Problem
from torchgomea.search.requests import Answer, Points, Request

TICK = 0.05  # seconds between two looks at the limits in a slow request: feels immediate


class Part(NamedTuple):
    """Some rows of the request with this `id`, from its row `start`."""

    id: int
    start: int
    request: Request

    def cut(self, size: int) -> list["Part"]:
        starts = range(0, len(self.request), size)
        return [
            Part(self.id, self.start + at, self.request.part(slice(at, at + size))) for at in starts
        ]


class Evaluator:
    workers = 1
    interruptible = True  # whether Ctrl-C may break into `wait`

    def __init__(self) -> None:
        self.arrived: deque[tuple[int, int, Answer]] = deque()  # by id and first row, to be taken
        self._queue: deque[tuple[Problem, Part]] = deque()

    @property
    def is_busy(self) -> bool:
        return bool(self._queue)

    def takes_whole(self, problem: Problem, request: Request) -> bool:
        """Whether one call in this process is the way to answer."""
        return problem.batched or request.needs_autograd

    def send(self, problem: Problem, part: Part) -> None:
        self._queue.append((problem, part))

    def wait(self) -> None:
        """For about a tick at most. What has arrived is kept, also if this raises."""
        problem, (id, start, request) = self._queue.popleft()
        if problem.batched:
            self.arrived.append((id, start, request.evaluate(problem)))
            return
        assert isinstance(request, Points)
        rows: list[Answer] = []
        due = perf_counter() + TICK
        try:
            while len(rows) < len(request) and not (rows and perf_counter() >= due):
                rows.append(request.evaluate_point(problem, request.x[len(rows)]))
        finally:
            if rows:
                columns = zip(*rows, strict=True)
                self.arrived.append((id, start, [torch.stack(own).detach() for own in columns]))
        if len(rows) < len(request):
            rest = request.part(slice(len(rows), None))
            self._queue.appendleft((problem, Part(id, start + len(rows), rest)))

    def close(self) -> None:
        """Drop what is still out."""
        self._queue.clear()
