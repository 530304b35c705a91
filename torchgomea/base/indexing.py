"""Indices that are slices where they can be, since a view costs nothing and a gather does."""

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, empty_rows, to_device

Index = slice | Tensor


def as_index(indices: Array, device: torch.device) -> Index:
    """A slice if `indices`, flattened, rise in even steps; otherwise a flat tensor."""
    flat = indices.reshape(-1)
    step = int(flat[1] - flat[0]) if len(flat) > 1 else 1
    if len(flat) and step > 0 and (np.diff(flat) == step).all():
        return slice(int(flat[0]), int(flat[-1]) + 1, step)
    return to_device(flat, device, torch.int64)


def take_rows(table: Tensor, rows: Tensor) -> Tensor:
    """`table[rows]` for indices, and quicker if it is large."""
    return torch.index_select(table, 0, rows, out=empty_rows(table, len(rows)))


def take_columns(table: Tensor, index: Index) -> Tensor:
    """`table[:, index]`, a view for a slice. A tensor index is `[p]`, or `[n, p]` row by row."""
    if isinstance(index, slice):
        return table[:, index]
    if table.ndim > 2:
        return table.index_select(1, index)
    # On the CPU, gather is three times faster than index_select along the last axis.
    return table.gather(1, index.expand(table.shape[0], -1))


def put_columns(table: Tensor, index: Index, values: Tensor) -> None:
    """The inverse of `take_columns`, in place."""
    if isinstance(index, slice):
        table[:, index] = values
    elif table.ndim > 2:
        table.index_copy_(1, index, values)
    else:
        table.scatter_(1, index.expand(table.shape[0], -1), values)


def add_to_columns(table: Tensor, index: Index, values: Tensor) -> None:
    """`table[:, index] += values`, where an index may repeat."""
    if isinstance(index, slice):
        table[:, index].add_(values)
    elif table.ndim > 2:
        table.index_add_(1, index, values)
    else:
        table.scatter_add_(1, index.expand(table.shape[0], -1), values)


def blend_columns(table: Tensor, index: Index, old: Tensor, new: Tensor, taken: Tensor) -> None:
    """Put finite `new` values where `taken` is 1; `old` is `take_columns(table, index)`, reshaped.

    `lerp` is exact at 0 and 1, and several times faster than `where` on a random mask.
    """
    old.lerp_(new, taken)
    if not isinstance(index, slice):
        put_columns(table, index, old.reshape(len(table), -1, *table.shape[2:]))


def as_weights(mask: Tensor, dtype: torch.dtype) -> Tensor:
    """A mask as 0 and 1, which it may be already. Bytes convert three times faster than bools."""
    return (mask.view(torch.uint8) if mask.dtype == torch.bool else mask).to(dtype)
