"""Evaluating parts of a request in this process."""

from collections.abc import Generator
from time import perf_counter

import torch

from torchgomea.problem.problem import Problem
from torchgomea.search.requests import Answer, Points, Request

# Finished pieces by their first row, as they come. A batch may be empty: limits are checked then.
Arrivals = Generator[dict[int, Answer], None, None]

TICK = 0.05  # seconds between two looks at the limits in a slow request: feels immediate


class Evaluator:
    workers = 1
    interruptible = True  # whether Ctrl-C may break into `evaluate`

    def takes_whole(self, problem: Problem, request: Request) -> bool:
        """Whether one call in this process is the way to answer."""
        return problem.batched or request.needs_autograd

    def evaluate(self, problem: Problem, request: Request, gaps: list[slice]) -> Arrivals:
        for gap in gaps:
            part = request.part(gap)
            if problem.batched:
                yield {gap.start: part.evaluate(problem)}
            else:
                assert isinstance(part, Points)
                yield from self._point_by_point(problem, part, gap.start)

    def _point_by_point(self, problem: Problem, request: Points, start: int) -> Arrivals:
        """Hand rows over every tick, and before an exception, so that no slow one is lost."""
        rows: list[Answer] = []
        due = perf_counter() + TICK
        for x in request.x:
            try:
                rows.append(request.evaluate_point(problem, x))
            except BaseException:
                if rows:
                    yield {start: _stack(rows)}
                raise
            if perf_counter() >= due:
                yield {start: _stack(rows)}
                start, rows, due = start + len(rows), [], perf_counter() + TICK
        if rows:
            yield {start: _stack(rows)}


def _stack(rows: list[Answer]) -> Answer:
    return [torch.stack(column).detach() for column in zip(*rows, strict=True)]
