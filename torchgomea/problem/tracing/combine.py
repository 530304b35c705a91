"""A traced function's `combine`, and the calls by which it joins the totals of families."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchgomea.problem.reductions import OF_NOTHING, Reduction
from torchgomea.problem.tracing.program import Program, joined


@dataclass
class Combine:
    """The `combine` of a traced function."""

    program: Program
    axes: int  # of the first total, after those of the batch
    objectives: int

    def __call__(self, *totals: Tensor) -> Any:
        batch = totals[0].shape[: totals[0].ndim - self.axes]
        columns = self.program(*(t.reshape(batch.numel(), -1).T.unsqueeze(2) for t in totals))
        outputs = columns.squeeze(2).T.expand(batch.numel(), -1).reshape(*batch, -1)
        if outputs.shape[-1] == self.objectives:
            return outputs
        return outputs[..., : self.objectives], outputs[..., self.objectives :]


def total_of(how: Reduction, *pieces: Tensor) -> Tensor:
    reduce = {"sum": torch.sum, "min": torch.amin, "max": torch.amax}[how]
    total: Tensor = reduce(joined(*pieces), 0, keepdim=True)  # type: ignore[operator]
    return total


def totals_of(how: Reduction, count: int, owners: Tensor, *pieces: Tensor) -> Tensor:
    values = joined(*pieces)
    totals = values.new_full((count, *values.shape[1:]), OF_NOTHING[how])
    index = owners.view(-1, 1, 1).expand_as(values)
    return totals.scatter_reduce(0, index, values, "sum" if how == "sum" else f"a{how}")
