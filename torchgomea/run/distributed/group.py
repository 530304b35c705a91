"""The processes of a run, and the one way in which they talk."""

import atexit
import io
import os
import pickle
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial
from typing import Any, TypeVar

import numpy as np
import torch
import torch.distributed as dist
from torch import Tensor

from torchgomea.base.host import to_host
from torchgomea.problem.domain import read_device
from torchgomea.run.workers.failures import WorkerError

T = TypeVar("T")
_PATIENCE = timedelta(days=30)  # a round of a slow simulator may be long; a death is seen at once
# Bytes. Most messages fit in a head of fixed size, and so take one exchange and not two.
_HEAD, _LENGTH = 2040, 8
_LONG = 1 << 18  # copying a tensor of more bytes takes longer than an exchange of its own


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
        tensors: list[Tensor] = []
        data, device, values = _pickled(value, tensors), device or self.device, []
        head = (len(data).to_bytes(_LENGTH) + data[:_HEAD]).ljust(_LENGTH + _HEAD)
        for rank, row in enumerate(to_host(self.stack(_as_tensor(head).to(self.device)))):
            is_own, packed = rank == self.rank, row[_LENGTH:]
            if (length := int.from_bytes(row[:_LENGTH].tobytes())) > _HEAD:
                own = iter([_as_tensor(data)] * is_own)
                packed = to_host(self._from(rank, own, device, ([length], torch.uint8)))
            unpickler = pickle.Unpickler(io.BytesIO(packed))
            unpickler.persistent_load = partial(self._from, rank, iter(tensors * is_own), device)  # type: ignore[method-assign]
            values.append(unpickler.load())
        return values

    def stack(self, row: Tensor) -> Tensor:
        """`[processes, n]`, everybody's `[n]`."""
        rows = row.new_empty(self.size, len(row))
        self._talk(rows.nbytes, dist.all_gather, list(rows), row)
        return rows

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

    def _from(self, rank: int, own: Iterator[Tensor], device: torch.device, sent: Any) -> Tensor:
        """A tensor that came as an array, or that is to come with this shape and dtype."""
        if isinstance(sent, np.ndarray):
            return torch.from_numpy(sent).to(device)
        if (tensor := next(own, None)) is None:
            tensor = torch.empty(sent[0], dtype=sent[1], device=self.device)
        tensor = tensor.detach().to(self.device).contiguous()
        self._talk(tensor.nbytes, dist.broadcast, tensor, rank)
        return tensor.to(device)

    def _talk(self, size: int, collective: Callable[..., object], *arguments: object) -> None:
        cause = None
        try:
            if not self.is_lost:
                collective(*arguments)
        except RuntimeError as error:
            self.is_lost, cause = True, error
        if self.is_lost:
            raise ProcessLost(
                "another process of this run has ended (a crash, or too little memory?): with "
                "checkpoint=, the same call resumes the run"
            ) from cause
        self.exchanged += size


def _pickled(value: object, aside: list[Tensor]) -> bytes:
    """Long tensors are put `aside`, to be sent from where they are."""

    def stand_in(part: object) -> object:
        if not isinstance(part, Tensor):
            return None
        if part.nbytes <= _LONG:
            return to_host(part)
        aside.append(part)
        return list(part.shape), part.dtype

    pickler = pickle.Pickler(buffer := io.BytesIO())
    pickler.persistent_id = stand_in  # type: ignore[method-assign]
    pickler.dump(value)
    return buffer.getvalue()


def _as_tensor(data: bytes) -> Tensor:
    return torch.frombuffer(bytearray(data), dtype=torch.uint8)
