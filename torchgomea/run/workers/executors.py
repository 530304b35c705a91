"""Evaluating a request's rows on a `concurrent.futures.Executor`."""

import os
from concurrent import futures
from math import ceil, inf
from time import perf_counter
from typing import Any

from torchgomea.base.threads import UsersThreads
from torchgomea.problem.problem import Problem
from torchgomea.run.workers.evaluators import TICK, Arrivals, Evaluator
from torchgomea.run.workers.pools import ProcessPool, SentJob, ThreadPool
from torchgomea.search.requests import Answer, Request

# Points differ in cost, so a function of one point gets several small jobs per worker.
_JOBS_PER_WORKER = 8
# But a job costs a cluster some milliseconds, so jobs are not cut shorter than this.
_SHORTEST_JOB_SECONDS = 2.0
SECONDS_WITHOUT_WORKERS = 60.0  # time for a cluster to replace its workers


def count_workers(executor: Any) -> int:
    """Executors have no public way to say; Dask's and the standard ones have a private one."""
    if (client := getattr(executor, "_client", None)) is not None and hasattr(client, "nthreads"):
        return int(sum(client.nthreads().values()))
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


class ExecutorEvaluator(Evaluator):
    # Waiting ends every tick anyway, and an exception could leave the executor's locks held.
    interruptible = False

    def __init__(self, problem: Problem, executor: futures.Executor) -> None:
        if not callable(getattr(executor, "submit", None)) or hasattr(executor, "get_executor"):
            raise TypeError(
                "executor must be a concurrent.futures.Executor (for Dask, "
                f"client.get_executor()), not {type(executor).__name__}"
            )
        self._executor = executor
        self.workers = max(1, count_workers(executor))
        self._seconds_per_row = inf  # until measured
        self._pool = (
            ThreadPool(problem, executor)
            if isinstance(executor, futures.ThreadPoolExecutor)
            else ProcessPool(problem, executor, self.workers)
        )

    def takes_whole(self, problem: Problem, request: Request) -> bool:
        return request.needs_autograd

    def evaluate(self, problem: Problem, request: Request, gaps: list[slice]) -> Arrivals:
        rows, began = sum(gap.stop - gap.start for gap in gaps), perf_counter()
        share = max(1, ceil(rows / self.workers))
        parts = min(_JOBS_PER_WORKER, share * self._seconds_per_row / _SHORTEST_JOB_SECONDS)
        size = share if problem.batched else ceil(share / max(1, int(parts)))
        jobs: dict[int, SentJob] = {}  # by first row
        try:
            with UsersThreads():  # a new thread takes the count that was last set in any other
                for gap in gaps:
                    for start in range(gap.start, gap.stop, size):
                        part = request.part(slice(start, min(start + size, gap.stop)))
                        jobs[start] = self._pool.send(part)
                yield from self._gather(jobs)
            self._seconds_per_row = (perf_counter() - began) / share
        except Exception as error:
            if isinstance(error, futures.BrokenExecutor) or type(error).__name__ == "KilledWorker":
                raise futures.BrokenExecutor(
                    "a worker died while evaluating (a crash, or too little memory?): run a "
                    "simulator that may crash as a subprocess and return NaN when it fails; with "
                    "checkpoint=, the run resumes on a new executor"
                ) from error
            raise
        finally:
            for job in jobs.values():
                job.future.cancel()

    def _gather(self, jobs: dict[int, SentJob]) -> Arrivals:
        last_sign_of_life = perf_counter()
        while jobs:
            # A worker that asks for the problem must not wait for the others.
            futures.wait([job.future for job in jobs.values()], TICK, futures.FIRST_COMPLETED)
            # `wait` overlooks the jobs that an executor cancels as it shuts down.
            done = sorted(start for start, job in jobs.items() if job.future.done())
            pieces, errors = {}, []
            for start in done:
                try:
                    returned = self._receive(jobs.pop(start))
                except BaseException as error:
                    errors.append(error)  # for later, since the other answers are paid for
                    continue
                if isinstance(returned, SentJob):
                    jobs[start] = returned
                else:
                    pieces[start] = returned
            yield pieces
            if errors:
                raise errors[0]
            if done:
                last_sign_of_life = perf_counter()
            elif perf_counter() - last_sign_of_life > SECONDS_WITHOUT_WORKERS:
                if not count_workers(self._executor):
                    raise RuntimeError(
                        "the cluster has no workers: start some, and wait for them with "
                        "client.wait_for_workers(n)"
                    )
                last_sign_of_life = perf_counter()

    def _receive(self, job: SentJob) -> Answer | SentJob:
        if job.future.cancelled():
            raise futures.CancelledError("the executor has cancelled a job: was it shut down?")
        return self._pool.receive(job)
