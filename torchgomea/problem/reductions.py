"""The total of terms: their sum, their least or their greatest, of all or of each group."""

from math import inf
from typing import Literal

from torch import Tensor

Reduction = Literal["sum", "min", "max"]
OF_NOTHING: dict[Reduction, float] = {"sum": 0.0, "min": inf, "max": -inf}


def reduced(values: Tensor, how: Reduction, groups: Tensor | None = None, count: int = 1) -> Tensor:
    """`[n, s, ...]` values as `[n, ...]`, or with `[s]` groups as `[n, count, ...]`."""
    if groups is None:
        return values.sum(1) if how == "sum" else values.amin(1) if how == "min" else values.amax(1)
    totals = values.new_full((len(values), count, *values.shape[2:]), OF_NOTHING[how])
    index = groups.view(1, -1, *[1] * (values.ndim - 2)).expand_as(values)
    if how == "sum":
        return totals.scatter_add_(1, index, values)
    return totals.scatter_reduce_(1, index, values, f"a{how}")
