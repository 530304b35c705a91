"""The processes of a run, and the one way in which they talk."""

import atexit
import os
from collections.abc import Callable
from datetime import timedelta
from typing import Any, TypeVar

import torch
import torch.distributed as dist

from torchgomea.problem.domain import read_device
from torchgomea.run.workers.failures import WorkerError
from torchgomea.run.workers.tensors import pack, unpack

T = TypeVar("T")
_PATIENCE = timedelta(days=30)  # a round of a slow simulator may be long; a death is seen at once


class ProcessLost(ConnectionError):
    pass


class Group:
    """Joins the program's process group, or starts one that lasts until the program ends."""

    def __init__(self, device: str | torch.device | None) -> None:
        if not dist.is_initialized() and not {"RANK", "WORLD_SIZE"} <= os.environ.keys():
            raise RuntimeError(
                "distributed=True needs several processes that all make this call: start the "
                "program with `torchrun --standalone --nproc-per-node 2 program.py`"
            )
        if str(device) == "cuda" and "LOCAL_RANK" in os.environ:
            device = f"cuda:{os.environ['LOCAL_RANK']}"
        self.device = read_device(device)
        if is_cuda := self.device.type == "cuda":
            torch.cuda.set_device(self.device)
        if not dist.is_initialized():
            dist.init_process_group("nccl" if is_cuda else "gloo", timeout=_PATIENCE)
            atexit.register(lambda: dist.is_initialized() and dist.destroy_process_group())
        self.rank, self.size = dist.get_rank(), dist.get_world_size()
        self.exchanged, self.is_lost = 0, False  # the bytes that all have sent

    def exchange(self, value: T, device: torch.device | None = None) -> list[T]:
        """Everybody's value, by rank, with its tensors on the run's device."""
        values: list[Any] = [None] * self.size
        try:
            if not self.is_lost:
                dist.all_gather_object(values, pack(value)[0])
        except RuntimeError as error:
            self.is_lost, values = True, [error]
        if self.is_lost:
            raise ProcessLost(
                "another process of this run has ended (a crash, or too little memory?): with "
                "checkpoint=, the same call resumes the run"
            ) from values[0]
        self.exchanged += sum(map(len, values))
        return [unpack(packed, device or self.device) for packed in values]

    def each(self, work: Callable[[], T]) -> list[T]:
        """What everybody's work returns. If one's raises, that is raised everywhere."""
        try:
            value = work()
        except BaseException as error:
            self.exchange((None, WorkerError.of(error)))
            raise
        outcomes: list[tuple[T, WorkerError | None]] = self.exchange((value, None))
        for _, failure in outcomes:
            if failure is not None:
                raise failure.original()
        return [own for own, _ in outcomes]

    def share(self, total: float) -> float:
        """This process's part of a budget. The parts are whole, and add up to no more."""
        if total == torch.inf:
            return total
        return int(total) // self.size + (self.rank < int(total) % self.size)
