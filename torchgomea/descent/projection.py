"""Putting a point on its equalities, which an augmented Lagrangian only ever approaches."""

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import to_device, to_host
from torchgomea.base.threads import one_blas_thread
from torchgomea.descent.scales import Scales
from torchgomea.descent.sources import DerivativeSource, Notice
from torchgomea.search.requests import Answer, Points, Steps
from torchgomea.search.task import Task

_MOST_EQUALITIES, _MOST_SLOPES = 1000, 1 << 24  # of a dense Jacobian
_MOST_STEPS = 16  # by then the slopes are too old


def can_project(task: Task) -> bool:
    """Whether descents will meet the equalities to rounding."""
    count = task.problem.equalities
    fits = 0 < count <= _MOST_EQUALITIES and count * task.dim <= _MOST_SLOPES
    return fits and task.has_reals and not (task.tolerance.is_given or task.problem.noisy)


def projected(
    source: DerivativeSource,
    scales: Scales,
    notice: Notice,
    x: Tensor,
    outputs: Answer,
    rows: Tensor,
) -> Steps[tuple[Tensor, Answer]]:
    """Copies of `[n, dim]` points and their outputs, with the `[n]` rows put on the equalities."""
    tables = [table.clone() for table in (x, *outputs)]
    for row in rows.nonzero()[:, 0].tolist():
        one = slice(row, row + 1)
        point, values = yield from _project(source, scales, x[one], [o[one] for o in outputs])
        notice(point, values)
        for table, new in zip(tables, (point, *values), strict=True):
            table[one] = new
    return tables[0], tables[1:]


def _project(
    source: DerivativeSource, scales: Scales, x: Tensor, outputs: Answer
) -> Steps[tuple[Tensor, Answer]]:
    """Newton's shortest steps from `[1, dim]`, with one Jacobian, for as long as they gain."""
    task, count = source.task, source.task.problem.equalities
    jacobian = (yield from source.of_equalities(x, outputs, scales)).nan_to_num_(0, 0, 0)
    units = task.widths() if scales.units is None else scales.units
    free = (x[0] > task.lower) & (x[0] < task.upper)
    units = units * (free if task.real is None else free & task.real)
    normals = to_host(jacobian * units).astype(float)
    lengths = abs(normals).max(1).clip(1e-300)
    with one_blas_thread():
        inverse = np.linalg.pinv(normals / lengths[:, None], rcond=task.precision**0.5)
    tight = torch.arange(outputs[1].shape[1], device=x.device) >= outputs[1].shape[1] - count
    errors = to_host(outputs[1])[0, -count:] / lengths
    for _ in range(_MOST_STEPS):
        with one_blas_thread():
            move = to_device(inverse @ errors, task.device, task.dtype)
        is_met = (
            abs(errors * lengths) <= to_host(task.precision * jacobian.abs() @ x[0].abs())
        ).all()
        if is_met or not move.isfinite().all() or (trial := task.clip(x - move * units)).equal(x):
            break
        answer = yield Points(trial)
        left = to_host(answer[1])[0, -count:] / lengths
        if not (abs(left).max() < abs(errors).max() and answer[0].isfinite().all()):
            break
        x, outputs, errors = trial, answer, left
    sizes = torch.full_like(outputs[1][0], torch.inf)
    sizes[-count:] = jacobian.abs() @ x[0].abs()
    noise = scales.noise_of_constraints() * (scales is not source.scales)  # if measured here
    task.tolerance.measure(outputs[1][0], sizes, noise, tight, float(task.score(outputs).f[0, 0]))
    return x, outputs
