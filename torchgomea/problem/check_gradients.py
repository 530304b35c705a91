"""The part of `check` that holds autograd against finite differences."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchgomea.base.modes import differentiating
from torchgomea.problem.domain import Domain

# Ours: shares of the start range. If both give one slope, no rounding or kink has spoilt it.
_STEPS = (1e-4, 1e-5)
_SETTLED, _DISAGREEING = 0.01, 0.05  # Ours: relative, and wide, to avoid false alarms


def gradient_faults(domain: Domain, x: Tensor) -> Iterator[str]:
    if domain.problem.numpy:
        yield "the gradient is missing: autograd cannot follow a function with numpy=True"
        return
    try:
        with differentiating():
            leaf = x.clone().requires_grad_()
            f = domain.problem._evaluate(leaf)[0]
            gradients = [_gradient(column, leaf) for column in f.unbind(1)]
    except (RuntimeError, TypeError) as error:
        yield f"the gradient is missing: under autograd the function raises {error}"
        return
    for objective, gradient in enumerate(gradients):
        whose = f"the gradient of objective {objective}"
        if not gradient.isfinite().all(1).any():
            yield f"{whose} is NaN or infinite at all points tried"
        elif not gradient.any():
            if (f[:, objective] != f[0, objective]).any():
                yield f"{whose} is missing (detach, item, NumPy, no_grad or rounding cuts it)"
        elif _disagrees(domain, x, objective, gradient, silent := ~gradient.any(0)):
            first = silent.nonzero()[:5, 0].tolist()
            yield f"{whose} is missing for a variable that it depends on, among those from {first}"
        elif _disagrees(domain, x, objective, gradient, torch.ones_like(silent)):
            yield f"{whose} disagrees with finite differences, so a part of it is missing or wrong"


def _gradient(values: Tensor, leaf: Tensor) -> Tensor:
    if not values.requires_grad:
        return torch.zeros_like(leaf)
    return torch.autograd.grad(values.sum(), leaf, retain_graph=True, materialize_grads=True)[0]


@torch.no_grad()
def _disagrees(domain: Domain, x: Tensor, objective: int, gradient: Tensor, moved: Tensor) -> bool:
    """Whether, at most points, the slope along a random move of `moved` is not the gradient's."""
    if not moved.any():
        return False
    low, high = domain.init
    direction = (2 * domain.uniform(*x.shape) - 1) * (high - low) * moved
    errors, slopes = [], []
    for step in _STEPS:
        ahead, behind = domain.clip(x + step * direction), domain.clip(x - step * direction)
        rise = (domain.problem._evaluate(ahead)[0] - domain.problem._evaluate(behind)[0])[
            :, objective
        ]
        slopes.append(rise / step)
        errors.append((rise - (gradient * (ahead - behind)).sum(1)).abs() / step)
    size = slopes[-1].abs()
    settled = (slopes[0] - slopes[1]).abs() < _SETTLED * size
    return bool((settled & (errors[-1] > _DISAGREEING * size)).sum() > len(x) // 2)
