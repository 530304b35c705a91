"""Evaluating parts of requests on a `concurrent.futures.Executor`."""

import os
from collections import Counter
from concurrent import futures
from contextlib import suppress
from math import ceil, inf
from queue import Empty, SimpleQueue
from time import perf_counter
from typing import Any

from torchgomea.problem.advice import warn
from torchgomea.problem.problem import Problem
from torchgomea.run.workers.blanks import Blanks
from torchgomea.run.workers.evaluators import TICK, Evaluator, Part
from torchgomea.run.workers.outcomes import Lost
from torchgomea.run.workers.pools import ProcessPool, SentJob, ThreadPool
from torchgomea.search.requests import Request

# Points differ in cost, so a job has one. But it costs a cluster some milliseconds, so quick
# points share a job of about this length.
_JOB_SECONDS = 0.03
_RECENT = 0.1  # the weight of the latest job in the mean time of a point
_MOST_DEATHS = 8  # before any point has been evaluated: then it is not the points that kill
SECONDS_WITHOUT_WORKERS = 60.0  # time for a cluster to replace its workers


def count_workers(executor: Any) -> int:
    """Executors have no public way to say; Dask's and the standard ones have a private one."""
    if (client := getattr(executor, "_client", None)) is not None and hasattr(client, "nthreads"):
        return int(sum(client.nthreads().values()))
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


class ExecutorEvaluator(Evaluator):
    """A point that outlasts the `timeout`, or whose worker dies, is answered with NaN."""

    # Waiting ends every tick anyway, and an exception could leave the executor's locks held.
    interruptible = False

    def __init__(self, problem: Problem, executor: futures.Executor, timeout: float | None) -> None:
        if not callable(getattr(executor, "submit", None)) or hasattr(executor, "get_executor"):
            raise TypeError(
                "executor must be a concurrent.futures.Executor (for Dask, "
                f"client.get_executor()), not {type(executor).__name__}"
            )
        super().__init__()
        self._executor, self._timeout = executor, timeout
        self.workers = max(1, count_workers(executor))
        self._pool = (
            ThreadPool(problem, executor, timeout)
            if isinstance(executor, futures.ThreadPoolExecutor)
            else ProcessPool(problem, executor, self.workers, timeout)
        )
        self._jobs: dict[futures.Future[Any], tuple[Part, SentJob]] = {}
        self._done: SimpleQueue[futures.Future[Any]] = SimpleQueue()
        self._blanks, self._lost = Blanks(problem), Counter[Lost]()
        self._seconds_per_row = inf  # until measured
        self._last_sign_of_life = perf_counter()

    @property
    def is_busy(self) -> bool:
        return bool(self._jobs)

    def takes_whole(self, problem: Problem, request: Request) -> bool:
        return request.needs_autograd

    def send(self, problem: Problem, part: Part) -> None:
        size = ceil(len(part.request) / self.workers)
        if not problem.batched:
            size = max(1, int(min(size, _JOB_SECONDS / self._seconds_per_row)))
        for own in part.cut(size if self._timeout is None else 1):
            self._follow(own, self._pool.send(own.request))

    def wait(self) -> None:
        errors: list[BaseException] = []
        for future in self._finished():
            try:
                self._receive(*self._jobs.pop(future))
            except BaseException as error:
                errors.append(error)  # for later, since the other answers are paid for
        if errors:
            raise errors[0]
        self.arrived += self._blanks.ready(is_last=not self._jobs)

    def close(self) -> None:
        for future in self._jobs:
            future.cancel()
        self._jobs.clear()
        self._pool.close()
        if lost := ", ".join(f"{count:,} {cause.value}" for cause, count in self._lost.items()):
            self._lost.clear()
            warn(f"some evaluations count as failed points: {lost}")

    def _follow(self, part: Part, job: SentJob) -> None:
        self._jobs[job.future] = part, job
        job.future.add_done_callback(self._done.put)

    def _finished(self) -> list[futures.Future[Any]]:
        done = []
        with suppress(Empty):
            done.append(self._done.get(timeout=TICK))
            while True:
                done.append(self._done.get_nowait())
        if done or perf_counter() - self._last_sign_of_life > SECONDS_WITHOUT_WORKERS:
            if not done and not count_workers(self._executor):
                raise RuntimeError(
                    "the cluster has no workers: start some, and wait for them with "
                    "client.wait_for_workers(n)"
                )
            self._last_sign_of_life = perf_counter()
        return [future for future in done if future in self._jobs]

    def _receive(self, part: Part, job: SentJob) -> None:
        if job.future.cancelled():
            raise futures.CancelledError("the executor has cancelled a job: was it shut down?")
        returned, rows = self._pool.receive(job), len(part.request)
        if isinstance(returned, SentJob):
            self._follow(part, returned)
        elif not isinstance(returned, Lost):
            answer, seconds = returned
            self.arrived.append((part.id, part.start, answer))
            self._blanks.learn(part.request, answer)
            mean, latest = self._seconds_per_row, max(seconds / rows, 1e-9)
            self._seconds_per_row = latest if mean == inf else mean + _RECENT * (latest - mean)
        elif rows > 1:  # only one of them need be to blame
            for own in part.cut(1):
                self._follow(own, self._pool.send(own.request))
        else:
            self._lost[returned] += 1
            self._blanks.add(part)
            has_answers = self._seconds_per_row < inf
            if not has_answers and self._lost[Lost.DIED] >= _MOST_DEATHS + self.workers:
                raise futures.BrokenExecutor(
                    "a worker has died at every point so far (a crash, or too little memory?): "
                    "try the function without an executor"
                )
