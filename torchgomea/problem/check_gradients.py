"""The part of `check` that holds autograd against finite differences."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchgomea.base.modes import differentiating
from torchgomea.problem.autograd import raise_if_out_of_memory
from torchgomea.problem.domain import Domain
from torchgomea.problem.graybox import structure_of

# Shares of the start range. If both give one slope, no rounding or kink has spoilt it.
_STEPS = (1e-4, 1e-5)
_SETTLED, _DISAGREEING = 0.01, 0.05  # relative, and wide, to avoid false alarms


def gradient_faults(domain: Domain, x: Tensor) -> Iterator[str]:
    """At points `x` in search units. Integers have no slope, so only the others are moved."""
    real = torch.ones_like(x[0], dtype=torch.bool) if domain.real is None else domain.real
    if not real.any():
        return
    if domain.problem.numpy:
        yield "the gradient is missing: autograd cannot follow a function with numpy=True"
        return
    # Each point is compared with one that has the same integers.
    partners = torch.zeros(len(x), dtype=torch.long, device=x.device)
    if domain.real is not None:
        partners = torch.arange(len(x), device=x.device).repeat(2)
        x = torch.cat([x, domain.start_points(len(x)).where(real, x)])
    try:
        with differentiating():
            f = _columns(domain, x.clone().requires_grad_()).detach()
            gradients = [_gradient(domain, x, i).where(real, 0) for i in range(f.shape[1])]
    except (RuntimeError, TypeError) as error:
        raise_if_out_of_memory(error)
        yield f"the gradient is missing: under autograd the function raises {error}"
        return
    names = [f"objective {column}" for column in range(domain.objectives)]
    names += box.names[len(box.terms) :] if (box := structure_of(domain.problem)) else []
    for column, gradient in enumerate(gradients):
        whose = f"the gradient of {names[column]}"
        if not gradient.isfinite().all(1).any():
            yield f"{whose} is NaN or infinite at all points tried"
        elif not gradient.any():
            if not f[:, column].allclose(f[partners, column], 0, 0, equal_nan=True):
                yield f"{whose} is missing (detach, item, NumPy, no_grad or rounding cuts it)"
        elif _disagrees(domain, x, column, gradient, silent := real & ~gradient.any(0)):
            first = silent.nonzero()[:5, 0].tolist()
            yield f"{whose} is missing for a variable that it depends on, among those from {first}"
        elif _disagrees(domain, x, column, gradient, real):
            yield f"{whose} disagrees with finite differences, so a part of it is missing or wrong"


def _columns(domain: Domain, x: Tensor) -> Tensor:
    """`[n, objectives + families]`: the objectives, and a mix of each family of constraints."""
    f, *g = domain.problem._evaluate(x)
    if (box := structure_of(domain.problem)) is None or not box.limits:
        return f
    # Unequal weights, so that the two sides of a limit do not cancel.
    weights = torch.arange(2, domain.problem.constraints + 2, device=x.device).to(x.dtype).sqrt()
    families = box.by_limit(g[0].nan_to_num(0, 0, 0) * weights)
    return torch.cat([f, torch.stack([terms.sum((1, 2)) for terms in families], 1)], 1)


def _gradient(domain: Domain, x: Tensor, column: int) -> Tensor:
    """From a graph of its own, since `torch.compile` may allow one only a single pass."""
    leaf = x.clone().requires_grad_()
    values = _columns(domain, leaf)[:, column]
    if not values.requires_grad:
        return torch.zeros_like(leaf)
    return torch.autograd.grad(values.sum(), leaf, materialize_grads=True)[0].to_dense()


@torch.no_grad()
def _disagrees(domain: Domain, x: Tensor, column: int, gradient: Tensor, moved: Tensor) -> bool:
    """Whether, at most points, the slope along a random move of `moved` is not the gradient's."""
    if not moved.any():
        return False
    low, high = domain.init
    direction = (2 * domain.uniform(*x.shape) - 1) * (high - low) * moved
    errors, slopes = [], []
    for step in _STEPS:
        ahead, behind = domain.clip(x + step * direction), domain.clip(x - step * direction)
        rise = (_columns(domain, ahead) - _columns(domain, behind))[:, column]
        slopes.append(rise / step)
        errors.append((rise - (gradient * (ahead - behind)).sum(1)).abs() / step)
    size = slopes[-1].abs()
    settled = (slopes[0] - slopes[1]).abs() < _SETTLED * size
    return bool((settled & (errors[-1] > _DISAGREEING * size)).sum() > len(x) // 2)
