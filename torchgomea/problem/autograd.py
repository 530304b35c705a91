"""Differentiating a user's function, and refusing one that autograd cannot follow."""

import re
from collections.abc import Callable
from functools import reduce
from typing import Any, Self, TypeVar

import torch
from torch import Tensor

from torchgomea.base.threads import UsersThreads
from torchgomea.problem.advice import advise
from torchgomea.problem.problem import Problem

# Only CUDA's scheduler has a class of exception for it.
_OUT_OF_MEMORY = re.compile(r"out of memory|DefaultCPUAllocator|bad_alloc|STATUS_ALLOC_FAILED")
_OF_AUTOGRAD = re.compile(
    r"requires?[ _]grad|graph leaves|modified in.?place|automatic differentiation"
)
T = TypeVar("T")


class NotDifferentiableError(ValueError):
    @classmethod
    def because(cls, cause: str) -> Self:
        return cls(
            f"autograd cannot follow the function: {cause}. Compute it from x with differentiable "
            "torch operations, or use differences: differentiable=False for Hybrid, and "
            'gradients="finite-difference" for a UHV method'
        )


def raise_if_out_of_memory(error: Exception) -> None:
    """For whoever would take `error` to mean that autograd cannot follow the function."""
    if isinstance(error, torch.OutOfMemoryError) or _OUT_OF_MEMORY.search(str(error)):
        raise error


def with_graph(function: Callable[..., T], *arguments: Any) -> T:
    """Errors that come of autograd are told from the function's own."""
    try:
        with torch.enable_grad():
            return function(*arguments)
    except RuntimeError as error:
        if not _OF_AUTOGRAD.search(str(error)):
            raise
        raise NotDifferentiableError.because(
            f"it fails on a tensor that requires grad ({error})"
        ) from error


def trace(
    problem: Problem, x: Tensor, evaluate: Callable[[Tensor], list[Tensor]] | None = None
) -> list[Tensor]:
    """`[f]` or `[f, g]`, with their graph back to `x`. `evaluate` is another way to them."""
    if problem.numpy:
        raise NotDifferentiableError.because("the problem has numpy=True")
    if problem._on_leaf is not None:
        problem._on_leaf(x)
    outputs = with_graph(evaluate or problem._evaluate, x)
    if not outputs[0].requires_grad:
        if outputs[0].isfinite().all(1).any():
            raise NotDifferentiableError.because("f has no grad_fn")
        with torch.enable_grad():  # every point failed, and a plain NaN has no graph
            outputs[0] = outputs[0] + 0 * x[:, :1]
    return outputs


def backward(
    outputs: list[Tensor], weights: list[Tensor], x: Tensor, *, again: bool = False
) -> Tensor:
    """The gradient of the weighted outputs. With `again`, the graph is kept for another pass."""
    if not outputs[-1].requires_grad:  # constant constraints
        outputs, weights = outputs[:-1], weights[:-1]
    try:
        # One number, since passing the weights to `grad` makes it import SymPy, for half a second.
        with torch.enable_grad():
            parts = [(o * w.clone()).sum() for o, w in zip(outputs, weights, strict=True)]
            total = reduce(torch.add, parts)
        with UsersThreads():
            (gradient,) = torch.autograd.grad(total, x, retain_graph=again, allow_unused=True)
    except RuntimeError as error:
        raise_if_out_of_memory(error)
        refusal = NotDifferentiableError.because(f"its backward pass fails ({error})")
        advise(refusal, x)
        raise refusal from error
    if gradient is None:
        raise NotDifferentiableError.because("its result is detached from x")
    return gradient.to_dense()


def verify(problem: Problem, outputs: list[Tensor], x: Tensor) -> None:
    """Refuse an objective, or the constraints, if it differs between rows but has no slope at all.

    One detached column among others leaves no trace in the graph, and would be a silent zero.
    """
    # Integers have no slope, so only rows that agree in them are compared.
    cells = x.new_zeros(len(x), 1)
    if (kinds := problem._coding) is not None and kinds.integers:
        cells = kinds.decode(x.detach())[:, kinds.integer.to(x.device)]
    cells = cells.unique(dim=0, return_inverse=True)[1]
    units = torch.eye(outputs[0].shape[1], device=x.device, dtype=x.dtype)
    probes = {f"objective {i}": (0, unit) for i, unit in enumerate(units)}
    for g in outputs[1:]:
        # Unequal weights, so that the two sides of an equality do not cancel.
        probes["g"] = (1, torch.arange(2, g.shape[1] + 2, device=g.device).to(g.dtype).sqrt())
    for name, (which, mix) in probes.items():
        mixed = (outputs[which].detach() * mix).sum(1)
        weights = [torch.zeros_like(output) for output in outputs]
        weights[which] += mix
        finite = mixed.isfinite()
        varies = ((mixed != mixed[:, None]) & (cells == cells[:, None]))[finite][:, finite].any()
        if not varies:
            continue
        try:
            gradient = backward(outputs, weights, x, again=True)
        except NotDifferentiableError:  # `torch.compile` may allow a graph only one pass
            gradient = backward(trace(problem, x), weights, x)
        if not gradient.any():
            raise NotDifferentiableError.because(
                f"{name} varies, but its gradient is zero at every point"
            )
