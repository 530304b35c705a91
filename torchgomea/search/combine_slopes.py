"""The slopes of a gray box's `combine` along its totals, at a cost linear in their number."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchgomea.base.modes import differentiating
from torchgomea.search.requests import Answer
from torchgomea.search.task import Task


def slopes_by_autograd(
    task: Task, totals: list[Tensor], measures: Callable[[Answer], list[Tensor]]
) -> list[list[Tensor]] | None:
    """For each of the outputs' `measures`, summed, its slopes along each `[n, ...]` total.

    None if the problem forbids autograd, or autograd cannot follow `combine`.
    """
    assert task.gray_box is not None
    if task.problem.differentiable is False:
        return None
    with differentiating():
        leaves = [total.clone().requires_grad_() for total in totals]
        try:
            outputs = task.gray_box._outputs_of_sums(
                [t.clone() for t in leaves], totals[0].shape[:1]
            )
            return [
                list(
                    torch.autograd.grad(m.sum(), leaves, retain_graph=True, materialize_grads=True)
                )
                for m in measures(outputs)
            ]
        except (RuntimeError, TypeError, ValueError):
            return None


def has_slopes(task: Task, totals: list[Tensor]) -> bool:
    return slopes_by_autograd(task, totals, list) is not None
