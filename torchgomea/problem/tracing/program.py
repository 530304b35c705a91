"""A list of torch calls, as terms and `combine` run it, and those that only arrange values.

A value is `[width, n, terms]`: so many results of one operation in each term. So a program has a
call for each operation, however long its sums are.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from torchgomea.problem.reductions import Reduction


@dataclass
class Program:
    """Each value has a place in one list."""

    inputs: list[int] = field(default_factory=list)
    constants: dict[int, Tensor | float] = field(default_factory=dict)
    # A function, the places that it reads, the one that it writes, and those that are then free.
    calls: list[tuple[Callable[..., Tensor], tuple[int, ...], int, list[int]]] = field(
        default_factory=list
    )
    output: int = 0
    _copies: dict[Any, list[Any]] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_copies": {}}  # whoever loads this may lack the devices

    def __call__(self, *inputs: Tensor) -> Tensor:
        values = self._start(inputs[0]).copy()
        for place, tensor in zip(self.inputs, inputs, strict=True):
            values[place] = tensor
        for function, reads, place, freed in self.calls:
            values[place] = function(*[values[read] for read in reads])
            for read in freed:
                values[read] = None
        output: Tensor = values[self.output]
        return output

    def _start(self, like: Tensor) -> list[Any]:
        if (key := (like.device, like.dtype)) not in self._copies:
            values: list[Any] = [None] * (len(self.inputs) + len(self.constants) + len(self.calls))
            with torch.inference_mode(False):  # autograd keeps them
                for place, value in self.constants.items():
                    if isinstance(value, Tensor):
                        dtype = like.dtype if value.is_floating_point() else value.dtype
                        value = value.to(like.device, dtype, copy=True)
                    values[place] = value
            self._copies[key] = values
        return self._copies[key]


def width_first(v: Tensor) -> Tensor:
    return v.permute(2, 0, 1).contiguous()


def width_last(value: Tensor) -> Tensor:
    return value.permute(1, 2, 0)


def only(value: Tensor) -> Tensor:
    return value.squeeze(0)


def like_terms(value: Tensor, v: Tensor) -> Tensor:
    return value + 0 * v[..., 0]


def data_first(table: Tensor) -> Tensor:
    return table.T.unsqueeze(1)


def narrowed(rows: slice, value: Tensor) -> Tensor:
    return value[rows]


def selected(value: Tensor, index: Tensor) -> Tensor:
    return value.index_select(0, index)


def picked(value: Tensor, index: Tensor) -> Tensor:
    return value.take_along_dim(index, 0)


def joined(*values: Tensor) -> Tensor:
    shape = [max(value.shape[axis] for value in values) for axis in (1, 2)]
    return torch.cat([value.expand(-1, *shape) for value in values])


def folded(how: Reduction, length: int, value: Tensor) -> Tensor:
    runs = value.unflatten(0, (length, -1))
    return runs.sum(0) if how == "sum" else runs.amin(0) if how == "min" else runs.amax(0)


def by_rows(function: Callable[[Tensor], Tensor], length: int, value: Tensor) -> Tensor:
    return function(value.reshape(length, -1).T).T.reshape(-1, *value.shape[1:])
