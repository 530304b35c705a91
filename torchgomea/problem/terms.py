"""A family of like terms of a gray box."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.arguments import MAX_TERMS, whole_number
from torchgomea.host import Array, to_host
from torchgomea.problem.indexing import Index, as_index, take_columns
from torchgomea.problem.outputs import tensor_like

# Numbers that one call reads, at most, in a full evaluation.
_CALL_SIZE = 1 << 20


class Terms:
    """Terms that share one function, each reading `k` variables. A gray box adds them up.

    Args:
        variables: `[terms, k]` indices of the variables that each term reads.
        fn: `fn(v, *data)` gets the values `v` of `[..., s, k]` for any `s` of the terms, and the
            matching `s` rows of each tensor in `data`. It returns `[..., s]` or `[..., s, b]`.
        data: Tensors with one row per term. They follow the run's device and floating dtype.
    """

    def __init__(self, variables: Any, fn: Callable[..., Tensor], data: Sequence[Any] = ()) -> None:
        if not callable(fn):
            raise TypeError(f"fn must be a function, not {type(fn).__name__}")
        self.variables = torch.from_numpy(_read_variables(variables))  # [terms, k]
        self.fn = fn
        self.data = _read_data(data, len(self.variables))
        self._data_on: dict[tuple[torch.device, torch.dtype], list[Tensor]] = {}
        self._index_on: dict[torch.device, Index] = {}

    def __len__(self) -> int:
        return len(self.variables)

    def __repr__(self) -> str:
        return f"Terms({len(self)} terms of {self.variables.shape[1]} variables)"

    def _evaluate(self, v: Tensor, which: Index) -> Tensor:
        """The values `[n, s]` or `[n, s, b]` of the terms `which`, given `v` of `[n, s, k]`."""
        key = (v.device, v.dtype)
        if key not in self._data_on:
            self._data_on[key] = [
                table.to(v if table.is_floating_point() else v.device) for table in self.data
            ]
        # A copy, so that a function which edits its argument cannot edit the population.
        returned = self.fn(v.clone(), *(table[which] for table in self._data_on[key]))
        values = None if returned is None else tensor_like(returned, v)
        if values is None or values.ndim > 3 or values.shape[:2] != v.shape[:2]:
            n, s, _ = v.shape
            found = "None" if values is None else f"shape {list(values.shape)}"
            raise ValueError(
                f"the fn of {self!r} returned {found} for v of {list(v.shape)}; "
                f"expected [{n}, {s}] or [{n}, {s}, b]"
            )
        return values

    def _evaluate_all(self, x: Tensor) -> Iterator[Tensor]:
        """The values of all terms at `x` of `[n, dim]`, in pieces that fit in cache."""
        count, k = self.variables.shape
        if x.device not in self._index_on:
            self._index_on[x.device] = as_index(to_host(self.variables), x.device)
        index = self._index_on[x.device]
        # Long results come with long data, so the data's size stands in for the unknown `b`.
        term_size = k + sum(table.numel() // count for table in self.data)
        step = max(1, _CALL_SIZE // (max(len(x), 1) * term_size))
        for start in range(0, count, step):
            stop = min(start + step, count)
            flat = slice(start * k, stop * k)
            v = x[:, index][:, flat] if isinstance(index, slice) else take_columns(x, index[flat])
            yield self._evaluate(v.unflatten(1, (stop - start, k)), slice(start, stop))


def _read_variables(variables: Any) -> Array:
    try:
        indices = to_host(variables) if isinstance(variables, Tensor) else np.asarray(variables)
    except ValueError:
        raise ValueError(
            "variables must have rows of one length; use one Terms for each length"
        ) from None
    if indices.ndim != 2 or not indices.size:
        raise ValueError(f"variables must have shape [terms, k], not {list(indices.shape)}")
    whole_number("the number of terms", len(indices), 1, MAX_TERMS)
    if indices.dtype.kind not in "iu":
        raise TypeError(f"variables must be whole-number indices, not {indices.dtype}")
    if indices.min() < 0:
        raise ValueError(f"variables holds the negative index {indices.min()}")
    return indices.astype(np.int64, order="C")


def _read_data(data: Sequence[Any], count: int) -> tuple[Tensor, ...]:
    if isinstance(data, Tensor | np.ndarray):
        data = (data,)
    tables = tuple(t if isinstance(t, Tensor) else torch.from_numpy(np.array(t)) for t in data)
    for position, table in enumerate(tables):
        if table.shape[:1] != (count,):
            raise ValueError(
                f"data[{position}] must have one row for each of the {count} terms; "
                f"found shape {list(table.shape)}"
            )
    return tables
