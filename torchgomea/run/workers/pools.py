"""Getting a request to a worker and its answer back. A worker is sent the problem when it asks."""

import uuid
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from itertools import count
from typing import Any

import torch

from torchgomea.base.threads import allowed_threads
from torchgomea.problem.problem import Problem
from torchgomea.run.workers.failures import WorkerError
from torchgomea.run.workers.jobs import Job, Reply, work
from torchgomea.run.workers.outcomes import Lost, Outcome, evaluate
from torchgomea.run.workers.pickled_problem import pack_problem
from torchgomea.run.workers.separate import SeparateWorkers
from torchgomea.run.workers.tensors import CPU, pack, unpack
from torchgomea.search.requests import Request


@dataclass
class SentJob:
    """A part of a request that is under way."""

    future: Future[Any]
    request: bytes = b""
    device: torch.device = CPU
    serial: int = 0


class ThreadPool:
    """Threads share the problem and the device."""

    def __init__(self, problem: Problem, executor: Executor, timeout: float | None) -> None:
        self._problem, self._executor, self._timeout = problem, executor, timeout

    def send(self, part: Request) -> SentJob:
        settings = self._problem, self._timeout, allowed_threads()
        return SentJob(self._executor.submit(evaluate, part, *settings))

    def receive(self, sent: SentJob) -> Outcome | SentJob:
        return sent.future.result()

    def close(self) -> None:
        pass


class ProcessPool:
    """Knows no list of workers, so they may join, leave and restart.

    `SeparateWorkers` stand in for a `ProcessPoolExecutor` that has broken, or that a timeout would.
    """

    def __init__(
        self, problem: Problem, executor: Executor, workers: int, timeout: float | None
    ) -> None:
        self._executor, self._workers, self._numpy = executor, workers, problem.numpy
        self._in_pool, self._timeout = isinstance(executor, ProcessPoolExecutor), timeout
        self._pickled = pack_problem(problem, executor)
        self._run, self._serials = uuid.uuid4().hex, count()
        self._supplied: dict[str, int] = {}  # per worker, the last job that brought it the problem
        self._workers_last = False  # whether any has replied twice
        self._is_separate = self._in_pool and timeout is not None
        self._separate: SeparateWorkers | None = None

    def send(self, part: Request) -> SentJob:
        # Where each job gets a new process, asking first would double their number.
        one_off = not self._workers_last and len(self._supplied) > self._workers
        return self._submit(*pack(part), with_problem=one_off)

    def receive(self, sent: SentJob) -> Outcome | SentJob:
        """How a finished job has ended, or a new job if its worker could not do it."""
        if isinstance(failure := sent.future.exception(), WorkerError):
            raise failure.original()
        if type(failure).__name__ == "KilledWorker":  # Dask's
            return Lost.DIED
        if isinstance(failure, BrokenProcessPool):  # which does not say whose worker has died
            self._is_separate = True
            return self._submit(sent.request, sent.device, with_problem=False)
        reply: Reply | Lost = sent.future.result()
        if isinstance(reply, Lost):
            return reply
        self._workers_last = self._workers_last or reply.worker in self._supplied
        supplied = self._supplied.setdefault(reply.worker, -1)
        if reply.outcome is not None:
            return unpack(reply.outcome, sent.device)
        if reply.differing:
            self._pickled = self._pickled.including(reply.differing)
        elif sent.serial < supplied:  # it asked before the problem could reach it
            return self._submit(sent.request, sent.device, with_problem=False)
        again = self._submit(sent.request, sent.device, with_problem=True, to=reply.address)
        self._supplied[reply.worker] = again.serial
        return again

    def close(self) -> None:
        if self._separate is not None:
            self._separate.close()
            self._separate = None

    def _submit(
        self, request: bytes, device: torch.device, *, with_problem: bool, to: str | None = None
    ) -> SentJob:
        pickled, there = self._pickled if with_problem else None, CPU if self._numpy else device
        job = Job(self._run, request, there, pickled, self._in_pool, self._timeout)
        return SentJob(self._start(job, to), request, device, next(self._serials))

    def _start(self, job: Job, to: str | None) -> Future[Any]:
        if not self._is_separate:
            # Dask can aim a job, unless the user has chosen its workers. In a pool, any may ask.
            options = getattr(self._executor, "_kwargs", None)
            aimed = to is not None and isinstance(options, dict) and "workers" not in options
            aim: dict[str, Any] = {"workers": [to], "allow_other_workers": True} if aimed else {}
            try:
                return self._executor.submit(work, job, uuid.uuid4().hex, **aim)
            except BrokenProcessPool:
                self._is_separate = True
        if not self._in_pool:
            raise BrokenExecutor(
                "a worker has died, and its executor with it: use a ProcessPoolExecutor or Dask, "
                "or with checkpoint=, resume the run on a new executor"
            )
        self._separate = self._separate or SeparateWorkers(self._executor)
        return self._separate.submit(job)
