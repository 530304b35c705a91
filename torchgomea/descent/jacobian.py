"""The slopes of the objective and of every constraint apart, at one point."""

import torch
from torch import Tensor

from torchgomea.descent.differences import nudges, real_variables, roomier_side
from torchgomea.search.requests import Answer, Points, Steps
from torchgomea.search.task import Task


def jacobian_by_differences(
    task: Task, x: Tensor, outputs: Answer, weights: Tensor, *, central: bool
) -> Steps[Tensor]:
    """`[1 + c, dim]` at `[1, dim]`. Row 0 is of the objectives, by their `[1, m]` weights.

    Where a neighbour has no value the other side is tried, and if that has none the slope is NaN.
    """
    h, variables = nudges(task, x, 1 / 3 if central else 1 / 2), real_variables(task)
    variables = variables[task.lower[variables] < task.upper[variables]]
    ahead = roomier_side(task, x, h)
    rises, runs = x.new_zeros(2, task.dim, 1 + task.problem.constraints)
    jacobian = torch.zeros_like(rises).index_fill_(0, variables, torch.nan)
    for side in (ahead, task.clip(2 * x - ahead)):
        if not len(variables := variables[side[0, variables] != x[0, variables]]):
            break
        targets = side[0, variables, None]
        f, g = yield Points(x.repeat(len(variables), 1).scatter_(1, variables[:, None], targets))
        rise = torch.cat([(f - outputs[0]) @ weights.T, g - outputs[1]], 1)
        run = (targets - x[0, variables, None]) * rise.isfinite()
        rises[variables] += rise.nan_to_num_(0, 0, 0) * run.sign()
        runs[variables] += run.abs()
        jacobian[variables] = rises[variables] / runs[variables]
        if not central:
            known = torch.cat([outputs[0].sum(1, keepdim=True), outputs[1]], 1).isfinite()
            variables = variables[((run == 0) & known).any(1)]
    return jacobian.T
