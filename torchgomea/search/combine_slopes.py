"""The slopes of a gray box's `combine` along its totals, at a cost linear in their number."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchgomea.base.modes import differentiating
from torchgomea.problem.autograd import raise_if_out_of_memory
from torchgomea.search.requests import Answer
from torchgomea.search.task import Task


def slopes_by_autograd(
    task: Task, totals: list[Tensor], measures: Callable[[Answer], list[Tensor]]
) -> list[list[Tensor]] | None:
    """For each of the outputs' `measures`, summed, its slopes along each `[n, ...]` total.

    None if the problem forbids autograd, or autograd cannot follow `combine`.
    """
    box, batch = task.structure, totals[0].shape[:1]
    assert box is not None
    if task.problem.differentiable is False:
        return None
    with differentiating():
        leaves = [total.clone().requires_grad_() for total in totals]

        def measured() -> list[Tensor]:
            return measures(box.outputs_of_sums([t.clone() for t in leaves], batch))

        try:
            # A graph for each, since `torch.compile` may allow one only a single pass.
            each = [measured()[i] if i else m for i, m in enumerate(measured())]
            slopes = (torch.autograd.grad(m.sum(), leaves, materialize_grads=True) for m in each)
            return [[slope.to_dense() for slope in along] for along in slopes]
        except (RuntimeError, TypeError, ValueError) as error:
            raise_if_out_of_memory(error)
            return None


def has_slopes(task: Task, totals: list[Tensor]) -> bool:
    return slopes_by_autograd(task, totals, list) is not None
