"""Getting a request to a worker and its answer back. A worker is sent the problem when it asks."""

import uuid
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from dataclasses import dataclass
from itertools import count
from typing import Any

import torch

from torchgomea.problem.problem import Problem
from torchgomea.run.workers.failures import WorkerError
from torchgomea.run.workers.jobs import Job, Reply, work
from torchgomea.run.workers.pickled_problem import pack_problem
from torchgomea.run.workers.tensors import CPU, pack, unpack
from torchgomea.search.requests import Answer, Request


@dataclass
class SentJob:
    """A part of a request that is under way."""

    future: Future[Any]
    request: bytes = b""
    device: torch.device = CPU
    serial: int = 0


class ThreadPool:
    """Threads share the problem and the device."""

    def __init__(self, problem: Problem, executor: Executor) -> None:
        self._problem, self._executor = problem, executor

    def send(self, part: Request) -> SentJob:
        return SentJob(self._executor.submit(part.evaluate, self._problem))

    def receive(self, sent: SentJob) -> Answer | SentJob:
        return sent.future.result()


class ProcessPool:
    """Knows no list of workers, so they may join, leave and restart."""

    def __init__(self, problem: Problem, executor: Executor, workers: int) -> None:
        self._executor, self._workers, self._numpy = executor, workers, problem.numpy
        self._in_pool = isinstance(executor, ProcessPoolExecutor)
        self._pickled = pack_problem(problem, executor)
        self._run, self._serials = uuid.uuid4().hex, count()
        self._supplied: dict[str, int] = {}  # per worker, the last job that brought it the problem
        self._workers_last = False  # whether any has replied twice

    def send(self, part: Request) -> SentJob:
        # Where each job gets a new process, asking first would double their number.
        one_off = not self._workers_last and len(self._supplied) > self._workers
        return self._submit(*pack(part), with_problem=one_off)

    def receive(self, sent: SentJob) -> Answer | SentJob:
        """The answer of a finished job, or a new job if the worker lacked the problem."""
        if isinstance(failure := sent.future.exception(), WorkerError):
            raise failure.original()
        reply: Reply = sent.future.result()
        self._workers_last = self._workers_last or reply.worker in self._supplied
        supplied = self._supplied.setdefault(reply.worker, -1)
        if reply.answer is not None:
            return unpack(reply.answer, sent.device)
        if reply.differing:
            self._pickled = self._pickled.including(reply.differing)
        elif sent.serial < supplied:  # it asked before the problem could reach it
            return self._submit(sent.request, sent.device, with_problem=False)
        again = self._submit(sent.request, sent.device, with_problem=True, to=reply.address)
        self._supplied[reply.worker] = again.serial
        return again

    def _submit(
        self, request: bytes, device: torch.device, *, with_problem: bool, to: str | None = None
    ) -> SentJob:
        pickled = self._pickled if with_problem else None
        job = Job(self._run, request, CPU if self._numpy else device, pickled, self._in_pool)
        # Dask can aim a job, unless the user has chosen its workers. In a pool the idle one asks.
        options = getattr(self._executor, "_kwargs", None)
        aimed = to is not None and isinstance(options, dict) and "workers" not in options
        aim: dict[str, Any] = {"workers": [to], "allow_other_workers": True} if aimed else {}
        future = self._executor.submit(work, job, uuid.uuid4().hex, **aim)
        return SentJob(future, request, device, next(self._serials))
