"""Operators on complex numbers, restated in their real and imaginary parts."""

from typing import Any

import torch
from torch import Tensor

from torchgomea.problem.tracing.graph import Graph, Obstacle
from torchgomea.problem.tracing.step import MOVES, Step, tensors_in

Parts = tuple[Any, Any]

_LINEAR = MOVES | {"add", "sub", "rsub", "neg", "sum", "mean", "index_add", "scatter_add", "mm"}
_VALUES = ("self", "other", "source", "src", "values", "value", "tensors")


def concerns(step: Step) -> bool:
    values = step.arguments.values()
    return (
        step.name in ("complex", "polar")
        or any(isinstance(value, complex) for value in values)
        or any(tensor.is_complex() for tensor in tensors_in(values))
        or getattr(step["dtype"], "is_complex", False)
    )


def decompose(step: Step, graph: Graph) -> Any:
    """A complex result has a last axis of two, as it has in memory."""
    name, (a, b) = step.name, _parts(step["src"] if step.name == "copy" else step["self"])
    if name == "abs":
        return torch.stack([a, b], -1).norm(dim=-1)
    if name == "angle":
        return torch.atan2(b, a)
    if name == "complex":
        a, b = step["real"], step["imag"]
    elif name == "polar":
        a, b = _polar(step["abs"], step["angle"])
    elif name == "exp":
        a, b = _polar(a.exp(), b)
    elif name in ("mul", "mm", "bmm") or (name == "pow" and step["exponent"] == 2):
        other = step["self" if name == "pow" else "other" if name == "mul" else "mat2"]
        a, b = _product((a, b), _parts(other), torch.matmul if "mm" in name else torch.mul)
    elif name == "div":
        c, d = _parts(step["other"])
        a, b = (part / (c * c + d * d) for part in _product((a, b), (c, -d), torch.mul))
    elif name in _LINEAR:
        parts = {key: _parts(value) for key, value in step.arguments.items() if key in _VALUES}
        a, b = (step.run(step.arguments | {k: p[i] for k, p in parts.items()}) for i in (0, 1))
    elif name == "copy":
        a, b = a.expand(step["self"].shape), b.expand(step["self"].shape)
    elif name != "_to_copy":
        raise Obstacle(f"{graph.call} takes complex numbers")
    return torch.stack(torch.broadcast_tensors(a, b), -1)


def _parts(value: Any) -> Parts:
    if isinstance(value, list | tuple):
        real, imaginary = zip(*map(_parts, value), strict=True)
        return list(real), list(imaginary)
    if not isinstance(value, Tensor):
        return (None, None) if value is None else (value.real, value.imag)
    if not value.is_complex():
        return value, torch.zeros_like(value)
    a, b = torch.view_as_real(value.conj() if value.is_conj() else value).unbind(-1)
    return a, -b if value.is_conj() else b


def _polar(length: Tensor, angle: Tensor) -> Parts:
    return length * angle.cos(), length * angle.sin()


def _product(first: Parts, second: Parts, times: Any) -> Parts:
    (a, b), (c, d) = first, second
    return times(a, c) - times(b, d), times(a, d) + times(b, c)
