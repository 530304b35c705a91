"""The one crossing between device tensors and host libraries (NumPy, SciPy, moocore)."""

from collections.abc import Sequence
from math import prod
from typing import Any, TypeAlias

import numpy as np
import scipy
import torch
from numpy.typing import NDArray
from torch import Tensor

Sparse: TypeAlias = "scipy.sparse.csr_array"
Array = NDArray[Any]

_HUGE_BYTES = 32 << 20  # smaller blocks are reused by the allocator, see `keep_freed_memory`


def to_host(tensor: Tensor) -> Array:
    """Read a tensor back. This stalls a GPU, and on the CPU the array shares its memory."""
    return tensor.cpu().numpy(force=True)


def to_device(array: Array, device: torch.device, dtype: torch.dtype | None = None) -> Tensor:
    """Whole numbers become int64: NumPy 1 on Windows makes int32, which `gather` may refuse."""
    if dtype is None and array.dtype.kind == "i":
        dtype = torch.int64
    return torch.from_numpy(np.ascontiguousarray(array)).to(device=device, dtype=dtype)


def to_device_together(arrays: Sequence[Array], device: torch.device) -> list[Tensor]:
    """Arrays in one copy, since each stalls a GPU. There they all get the widest of their types."""
    if device.type == "cpu":
        return [to_device(array, device) for array in arrays]
    joined = to_device(np.concatenate([array.ravel() for array in arrays]), device)
    parts = joined.split([array.size for array in arrays])
    return [part.view(array.shape) for part, array in zip(parts, arrays, strict=True)]


def empty_rows(table: Tensor, count: int) -> Tensor:
    """Room for `count` rows like those of `table`.

    NumPy asks the system for huge pages, which are several times quicker to fill at first.
    """
    shape = (count, *table.shape[1:])
    if table.device.type != "cpu" or prod(shape) * table.element_size() < _HUGE_BYTES:
        return table.new_empty(shape)
    return torch.from_numpy(np.empty(shape, to_host(table[:0]).dtype))


def copy_of(table: Tensor) -> Tensor:
    """A `clone` without a graph, and on huge pages if it is huge."""
    if table.nbytes < _HUGE_BYTES:
        return table.detach().clone()
    return empty_rows(table, len(table)).copy_(table.detach())


def rows_at_once(table: Tensor) -> int:
    """How many a function should get, so that on a CPU its temporaries are not huge."""
    is_huge = table.is_cpu and table.nbytes >= _HUGE_BYTES
    return max(1, _HUGE_BYTES // 4 // table[0].nbytes) if is_huge else len(table)


def keep_freed_memory() -> None:
    """Spare a wave's temporaries their page faults, a third of the time of some runs.

    glibc returns freed blocks to the system, unless it has seen a larger one freed, up to 32 MiB.
    """
    np.empty(31 << 20, np.uint8)
