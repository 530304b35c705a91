"""Tensors on their way between processes, which need not have the same devices."""

import io
import pickle
from functools import cache
from typing import Any

import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host

CPU = torch.device("cpu")


def pack(value: Any) -> tuple[bytes, torch.device]:
    """Bytes that name no device, and the device that the tensors were on."""
    buffer = io.BytesIO()
    pickler = _Packer(buffer, protocol=4)
    pickler.dump(value)
    return buffer.getvalue(), pickler.device


def unpack(packed: bytes, device: torch.device) -> Any:
    unpickler = _Unpacker(io.BytesIO(packed))
    unpickler.device = device
    return unpickler.load()


@cache
def nearest_device(wanted: torch.device) -> torch.device:
    """`wanted` if this process can use it, else its own GPU, else the CPU."""
    for device in (wanted, torch.device(wanted.type)):
        try:
            # Only trying tells: a forked worker sees its parent's GPU, but cannot use it.
            torch.empty(1, device=device)
        except (RuntimeError, AssertionError):  # the second from a torch built without CUDA
            continue
        return device
    return CPU


def place(tensor: Tensor, wanted: torch.device) -> Tensor:
    return tensor.to(nearest_device(wanted))


class _Packer(pickle.Pickler):
    """Sends a tensor's own values: torch would send all the storage behind a slice."""

    device = CPU

    def persistent_id(self, value: Any) -> Array | None:
        if not isinstance(value, Tensor):
            return None
        self.device = value.device
        return to_host(value)


class _Unpacker(pickle.Unpickler):
    device = CPU

    def persistent_load(self, values: Array) -> Tensor:
        return to_device(values, self.device)
