"""Finding out whether the variables are the coordinates of like points, as of atoms or discs."""

import torch
from torch import Tensor

from torchgomea.descent.parts import ULPS
from torchgomea.search.requests import Steps
from torchgomea.search.task import Task

_LEAST_POINTS = 5


def layouts(task: Task) -> list[Tensor]:
    """`[count, axes]` variables: point by point, or axis by axis. Any others come after them."""
    found = []
    for axes in (3, 2):
        if (count := task.dim // axes) >= _LEAST_POINTS:
            variables = torch.arange(count * axes, device=task.device)
            found += [variables.view(count, axes), variables.view(axes, count).T.contiguous()]
    return found


def find_layout(task: Task, x: Tensor) -> Steps[int | None]:
    """The first in which points may swap places at `[1, dim]`, though their coordinates may not."""
    if not (tables := layouts(task)):
        return None
    swaps = [table[:2] for table in tables] + [tables[0][:1, :2].T, tables[0][:2, :1]]
    trials = x.repeat(1 + len(swaps), 1)
    for trial, own in zip(trials[1:], swaps, strict=True):
        trial[own] = trial[own.flip(0)]
    values = (yield from task.evaluate(task.clip(trials))).fitness[:, 0]
    is_same = ((values[1:] - values[0]).abs() <= ULPS * task.precision * values[0].abs()).tolist()
    return is_same.index(True) if any(is_same[:-2]) and not all(is_same[-2:]) else None
