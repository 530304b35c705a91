"""The `data` and `shared` of terms: the user's own, and the copies that their function gets."""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.arguments import Numeric
from torchgomea.base.host import Array
from torchgomea.base.indexing import Index
from torchgomea.base.reals import off_mps, real_array
from torchgomea.problem.advice import IN_TERMS, call_advised


class TermData:
    """Holds the user's very tensors and arrays, so that changes to them are seen."""

    def __init__(
        self, data: Sequence[Numeric], shared: Sequence[Numeric], terms: int, called: str = "terms"
    ) -> None:
        rows = read_tables(data)
        for position, table in enumerate(rows):
            if table.shape[:1] != (terms,):
                raise ValueError(
                    f"data[{position}] must have one row for each of the {terms} {called}; "
                    f"found shape {list(table.shape)}"
                )
        self.tables, self.count = rows + read_tables(shared), len(rows)  # `data` comes first
        self.numbers = sum(prod(table.shape[1:]) for table in rows)  # for each term
        self.tensors()  # fails now on what is no numbers
        self.writes: dict[str, bool] = {}  # whether "fn" and "total" write to them, once tried

    def tensors(self) -> tuple[Tensor, ...]:
        return tuple(map(_as_tensor, self.tables))


class DataCopies:
    """The copies for one run or direct call. A function that writes to them gets new ones."""

    def __init__(self, data: TermData) -> None:
        self._data = data
        # The tables, and the sum of their version counters, which rise at each write.
        self._copies: dict[tuple[torch.device, torch.dtype], tuple[list[Tensor], int]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return DataCopies, (self._data,)  # whoever loads this may lack the devices

    def call(
        self, name: str, function: Callable[..., Tensor], values: Callable[[], Tensor], which: Index
    ) -> Any:
        """`function(values(), *data[which], *shared)`."""
        data, v = self._data, values()
        if (key := (v.device, v.dtype)) not in self._copies:
            with torch.inference_mode(False):  # or they would have no version counters
                tables = [copy_like(table, v) for table in data.tensors()]
            self._copies[key] = tables, _versions(tables)
        tables, versions = self._copies[key]
        kept = [table[which] for table in tables[: data.count]] + tables[data.count :]
        if data.writes.get(name) is False:
            try:
                returned = call_advised(function, v, *kept, remedy=IN_TERMS)
            finally:
                if is_spoilt := _versions(tables) != versions:
                    data.writes[name], self._copies = True, {}
            # Again if so, as the write may have come from a call in another thread.
            return self.call(name, function, values, which) if is_spoilt else returned
        lent = [table.clone() for table in kept]
        returned = call_advised(function, v, *lent, remedy=IN_TERMS)
        if name not in data.writes:  # no counter sees a write through NumPy
            data.writes[name] = not all(map(_is_same, lent, kept))
        return returned


def _versions(tables: list[Tensor]) -> int:
    return sum([table._version for table in tables])


def _is_same(a: Tensor, b: Tensor) -> bool:
    if a.layout != torch.strided or a.is_meta:
        return True
    return a.shape == b.shape and bool(((a == b) | ((a != a) & (b != b))).all())


def copy_like(table: Tensor, v: Tensor) -> Tensor:
    dtype = v.dtype if table.is_floating_point() else table.dtype
    return off_mps(table).to(v.device, dtype, copy=True)


def read_tables(tables: Sequence[Numeric]) -> list[Tensor | Array]:
    if isinstance(tables, Tensor | np.ndarray):
        tables = (tables,)
    return [table if isinstance(table, Tensor) else np.asanyarray(table) for table in tables]


def _as_tensor(table: Tensor | Array) -> Tensor:
    if isinstance(table, Tensor):
        return table
    array = real_array(table) if np.ma.is_masked(table) else np.asarray(table)
    if not array.flags.writeable or any(s < 0 or s % array.itemsize for s in array.strides):
        array = array.copy()  # torch cannot share every array's memory
    tensor = torch.from_numpy(array)
    # NumPy 1 on Windows makes whole numbers int32, which `gather` may refuse as indices.
    return tensor.long() if tensor.dtype == torch.int32 else tensor
