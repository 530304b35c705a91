"""The slopes of the objective and of every constraint apart, at one point."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchgomea.descent.differences import real_variables, roomier_side
from torchgomea.search.requests import Answer, Points, Steps
from torchgomea.search.task import Task

_NUMBERS_AT_ONCE = 1 << 20  # a bound on the memory of one batch of neighbours


def jacobian_by_differences(
    task: Task,
    x: Tensor,
    outputs: Answer,
    columns: Callable[[Answer], Tensor],
    h: Tensor,
    *,
    central: bool,
) -> Steps[Tensor]:
    """`[k, dim]` at `[1, dim]`, of the `[n, k]` linear `columns` of the outputs.

    Where a neighbour has no value the other side is tried, and if that has none the slope is NaN.
    """
    variables, known = real_variables(task), columns(outputs).isfinite()
    variables = variables[task.lower[variables] < task.upper[variables]]
    ahead = roomier_side(task, x, h)
    rises, runs = x.new_zeros(2, task.dim, known.shape[1])
    jacobian = torch.zeros_like(rises).index_fill_(0, variables, torch.nan)
    for side in (ahead, task.clip(2 * x - ahead)):
        if not len(variables := variables[side[0, variables] != x[0, variables]]):
            break
        parts = []
        for some in variables[:, None].split(max(task.least_rows, _NUMBERS_AT_ONCE // task.dim)):
            answer = yield Points(x.repeat(len(some), 1).scatter_(1, some, side[0, some]))
            parts.append(columns([new - old for new, old in zip(answer, outputs, strict=True)]))
        rise = torch.cat(parts)
        run = (side - x)[0, variables, None] * rise.isfinite()
        rises[variables] += rise.nan_to_num_(0, 0, 0) * run.sign()
        runs[variables] += run.abs()
        jacobian[variables] = rises[variables] / runs[variables]
        if not central:
            variables = variables[((run == 0) & known).any(1)]
    return jacobian.T
