"""Evaluating a request's rows on a `concurrent.futures.Executor`."""

import copy
import io
import os
import pickle
import uuid
from concurrent import futures
from functools import lru_cache
from math import ceil, inf
from time import perf_counter
from typing import Any

import cloudpickle
import torch
from torch import Tensor

from torchgomea.base.host import to_device, to_host
from torchgomea.problem.problem import Problem
from torchgomea.run.workers.evaluators import TICK, Arrivals, Evaluator
from torchgomea.search.requests import Answer, Gradients, Request

# Ours: points differ in cost, so a function of one point gets several small jobs per worker.
_JOBS_PER_WORKER = 8
# Ours: but a job costs a cluster some milliseconds, so jobs are not cut shorter than this.
_SHORTEST_JOB_SECONDS = 2.0
SECONDS_WITHOUT_WORKERS = 60.0  # Ours: time for a cluster to replace its workers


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
        super().__init__(problem)
        self._executor = executor
        self.workers = max(1, count_workers(executor))
        self._seconds_per_row = inf  # until measured
        self._local_pool = isinstance(executor, futures.ProcessPoolExecutor)
        in_threads = isinstance(executor, futures.ThreadPoolExecutor)
        self._payload = None if in_threads else _pack_problem(problem, self._local_pool)

    def takes_whole(self, request: Request) -> bool:
        return isinstance(request, Gradients)

    def evaluate(self, request: Request, gaps: list[slice]) -> Arrivals:
        rows, began = sum(gap.stop - gap.start for gap in gaps), perf_counter()
        share = max(1, ceil(rows / self.workers))
        parts = min(_JOBS_PER_WORKER, share * self._seconds_per_row / _SHORTEST_JOB_SECONDS)
        size = share if self.problem.batched else ceil(share / max(1, int(parts)))
        jobs: dict[futures.Future[Any], int] = {}
        try:
            for gap in gaps:
                for start in range(gap.start, gap.stop, size):
                    part = request.part(slice(start, min(start + size, gap.stop)))
                    jobs[self._submit(part)] = start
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
            for job in jobs:
                job.cancel()

    def _submit(self, part: Request) -> futures.Future[Any]:
        if self._payload is None:
            return self._executor.submit(part.evaluate, self.problem)
        # Without a unique argument, Dask would take equal jobs for one.
        arguments = (self._payload, _pack(part), self._local_pool, uuid.uuid4().hex)
        return self._executor.submit(_work, *arguments)

    def _gather(self, jobs: dict[futures.Future[Any], int]) -> Arrivals:
        last_sign_of_life = perf_counter()
        while jobs:
            done, _ = futures.wait(jobs, TICK, futures.FIRST_EXCEPTION)
            failed = [job for job in done if job.cancelled() or job.exception()]
            yield {jobs.pop(job): self._unpack(job.result()) for job in done.difference(failed)}
            if failed:
                min(failed, key=jobs.__getitem__).result()
            if done:
                last_sign_of_life = perf_counter()
            elif perf_counter() - last_sign_of_life > SECONDS_WITHOUT_WORKERS:
                if not count_workers(self._executor):
                    raise RuntimeError(
                        "the cluster has no workers: start some, and wait for them with "
                        "client.wait_for_workers(n)"
                    )
                last_sign_of_life = perf_counter()

    def _unpack(self, returned: Any) -> Answer:
        return returned if self._payload is None else pickle.loads(returned)


def _work(problem: bytes, request: bytes, local_pool: bool, job: str) -> bytes:
    if local_pool:
        # A forked worker would hang in its parent's thread pool, and the cores are taken anyway.
        torch.set_num_threads(1)
    return _pack(pickle.loads(request).evaluate(_unpack_problem(problem)))


@lru_cache(maxsize=1)
def _unpack_problem(payload: bytes) -> Problem:
    try:
        return pickle.loads(payload)
    except (AttributeError, ImportError) as error:
        raise RuntimeError(
            f"a worker cannot load the problem ({error}): define its function in a module that "
            "the workers can import, before they start"
        ) from None


def _pack_problem(problem: Problem, local_pool: bool) -> bytes:
    light = copy.copy(problem)
    light._front = None
    # Workers elsewhere cannot import __main__, so its functions must travel by value.
    for pickler in (pickle, cloudpickle) if local_pool else (cloudpickle, pickle):
        try:
            return pickler.dumps(light)
        except Exception as error:  # whatever a user's object raises
            failure = error
    raise TypeError(
        f"the problem cannot be sent to workers ({failure}): keep locks and open files out of its "
        "function, or use a ThreadPoolExecutor"
    )


class _TensorPickler(pickle.Pickler):
    """Sends a tensor's own values: torch would send all the storage behind a slice."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Tensor):
            return to_device, (to_host(value), value.device)
        return NotImplemented


def _pack(value: Any) -> bytes:
    buffer = io.BytesIO()
    _TensorPickler(buffer, protocol=4).dump(value)
    return buffer.getvalue()
