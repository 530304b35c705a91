"""What a worker in another process is sent, does, and sends back."""

import os
import sys
import threading
import uuid
from contextlib import suppress
from dataclasses import dataclass, field

import torch

from torchgomea.problem.problem import Problem
from torchgomea.run.workers.parcel import Parcel
from torchgomea.run.workers.tensors import CPU, nearest_device, pack, unpack
from torchgomea.run.workers.user_globals import Name

_KEPT_PROBLEMS = 4  # Ours: runs may share workers, and nothing tells a worker that one has ended
_problems: dict[str, Problem] = {}  # by run, the last used last
_opening = threading.Lock()
_IMPORT = uuid.uuid4().hex  # tells apart processes of one id on two machines


@dataclass
class Reply:
    worker: str
    answer: bytes | None = None  # None asks for the job again, with the parcel
    differing: list[Name] = field(default_factory=list)
    address: str | None = None  # of a Dask worker that asks


# Not a dataclass, which Dask would take apart.
class Job:
    def __init__(
        self, run: str, request: bytes, device: torch.device, parcel: Parcel | None, in_pool: bool
    ) -> None:
        self.run, self.request, self.device = run, request, device
        self.parcel, self.in_pool = parcel, in_pool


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
        reply.answer, _ = pack(request.evaluate(problem))
    except BaseException as error:
        # A pool sends an exception back by the name of its class, which may have come by value.
        if job.in_pool and type(error).__module__ == "__main__":
            setattr(sys.modules["__main__"], type(error).__name__, type(error))
        raise
    return reply


def _problem_of(job: Job, reply: Reply) -> Problem | None:
    with _opening:
        problem = _problems.pop(job.run, None)
        if problem is None:
            if job.parcel is None:
                return None
            problem, reply.differing = job.parcel.open()
            if job.parcel.offered.intersection(reply.differing):
                return None
        _problems[job.run] = problem
        if len(_problems) > _KEPT_PROBLEMS:
            del _problems[next(iter(_problems))]
        return problem


def _dask_address() -> str | None:
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # this is no Dask worker
            return str(distributed.get_worker().address)
    return None
