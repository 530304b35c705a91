"""How an evaluation on a worker ends: with an answer and its seconds, or lost."""

import threading
from concurrent.futures import Future, wait
from enum import Enum
from time import perf_counter
from typing import TypeAlias

import torch

from torchgomea.problem.problem import Problem
from torchgomea.search.requests import Answer, Request


class Lost(Enum):
    LATE = "outlasted the timeout"
    DIED = "ended with their worker's death"


Outcome: TypeAlias = tuple[Answer, float] | Lost


def evaluate(request: Request, problem: Problem, timeout: float | None, threads: int) -> Outcome:
    """A thread cannot be stopped. So one that may be late is our own, which can be left behind."""
    if timeout is None:
        if torch.get_num_threads() != threads:  # it takes the count last set in any other thread
            torch.set_num_threads(threads)
        began = perf_counter()
        return request.evaluate(problem), perf_counter() - began
    future = Future[Outcome]()

    def run() -> None:
        try:
            future.set_result(evaluate(request, problem, None, threads))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future.result() if wait([future], timeout).done else Lost.LATE
