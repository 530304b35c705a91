"""What a worker in another process is sent, does, and sends back."""

import os
import sys
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass, field

import torch

from torchgomea.problem.problem import Problem
from torchgomea.run.workers.failures import WorkerError
from torchgomea.run.workers.outcomes import Lost, evaluate
from torchgomea.run.workers.pickled_problem import PickledProblem
from torchgomea.run.workers.tensors import CPU, nearest_device, pack, unpack
from torchgomea.run.workers.user_globals import Place
from torchgomea.run.workers.worker_globals import Global, WorkerGlobals

_KEPT_PROBLEMS = 4  # runs may share workers, and nothing tells a worker that one has ended
_problems: dict[str, tuple[Problem, dict[Place, Global]]] = {}  # by run, the last used last
_globals = WorkerGlobals()
_opening = threading.Lock()
_IMPORT = uuid.uuid4().hex  # tells apart processes of one id on two machines


@dataclass
class Reply:
    worker: str
    outcome: bytes | None = None  # None asks for the job again, with the problem
    differing: list[Place] = field(default_factory=list)  # the globals that it must include
    address: str | None = None  # of a Dask worker that asks


# Not a dataclass, which Dask would take apart.
class Job:
    def __init__(
        self,
        run: str,
        request: bytes,
        device: torch.device,
        pickled: PickledProblem | None,
        in_pool: bool,
        timeout: float | None,
    ) -> None:
        self.run, self.request, self.device = run, request, device
        self.pickled, self.in_pool, self.timeout = pickled, in_pool, timeout

    def bare(self) -> "Job":
        """For a worker that has the problem, and whose time is watched from outside."""
        job = copy(self)
        job.pickled = job.timeout = None
        return job


def load(job: Job) -> Reply | None:
    """Have the problem ready, or else say what is needed for that."""
    torch.set_num_threads(1)
    reply = Reply(f"{_IMPORT}-{os.getpid()}")
    return reply if _problem_of(job, reply) is None else None


def work(job: Job, unique: str) -> Reply:
    """Evaluate a job. Without the `unique` argument, Dask would take equal jobs for one."""
    if job.in_pool:
        # A forked worker would hang in its parent's thread pool, and the cores are taken anyway.
        torch.set_num_threads(1)
    reply = Reply(f"{_IMPORT}-{os.getpid()}")
    if (problem := _problem_of(job, reply)) is None:
        reply.address = _dask_address()
        return reply
    request = unpack(job.request, CPU if job.device == CPU else nearest_device(job.device))
    try:
        with _first_try(unique if len(request) == 1 else None) as is_first:
            settings = problem, job.timeout, torch.get_num_threads()
            reply.outcome, _ = pack(evaluate(request, *settings) if is_first else Lost.DIED)
        return reply
    except BaseException as error:
        failure = WorkerError.of(error)
    raise failure  # out here it has no context, which Dask's `tblib` would pickle too


def _problem_of(job: Job, reply: Reply) -> Problem | None:
    with _opening:
        problem, wanted = _problems.pop(job.run, (None, {}))
        # Another run may have changed the globals since.
        if problem is None or not wanted.items() <= _globals.current.items():
            if job.pickled is None:
                return None
            if isinstance(opened := job.pickled.open(_globals), list):
                reply.differing = opened
                return None
            problem, wanted = opened, job.pickled.globals
        _problems[job.run] = problem, wanted
        if len(_problems) > _KEPT_PROBLEMS:
            del _problems[next(iter(_problems))]
        return problem


@contextmanager
def _first_try(name: str | None) -> Iterator[bool]:
    """Dask gives a dead worker's job to others, which it would kill too. So it leaves a mark."""
    if name is None or _dask_address() is None:
        yield True
        return
    distributed = sys.modules["distributed"]
    mark = distributed.Event(f"torchgomea-{name}", distributed.get_client())
    is_first = not mark.is_set()
    mark.set()
    try:
        yield is_first
    finally:
        mark.clear()


def _dask_address() -> str | None:
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # this is no Dask worker
            return str(distributed.get_worker().address)
    return None
