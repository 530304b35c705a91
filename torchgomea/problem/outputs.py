"""Checking what a user's function returns. Nothing is ever reshaped to fit."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

Outputs = Tensor | tuple[Tensor, Tensor]


def read_outputs(
    returned: Any, source: str, batch: tuple[int, ...], objectives: int, constraints: int, x: Tensor
) -> list[Tensor]:
    """`[f]` or `[f, g]`, shaped `[*batch, objectives]` and `[*batch, constraints]`, like `x`."""
    if not constraints:
        if batch and isinstance(returned, tuple):
            raise ValueError(
                f"{source} returned a tuple of {len(returned)}; expected f of shape "
                f"{_expected(batch, objectives)}. Stack objectives along the last axis, "
                "or set constraints=c to return (f, g)"
            )
        return [_columns(returned, f"{source} returned f", batch, objectives, x)]
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise ValueError(
            f"with constraints={constraints}, {source} must return a pair (f, g), "
            f"not {type(returned).__name__}"
        )
    return [
        _columns(returned[0], f"{source} returned f", batch, objectives, x),
        _columns(returned[1], f"{source} returned g", batch, constraints, x),
    ]


def as_returned(outputs: list[Tensor]) -> Outputs:
    """The inverse of `read_outputs`: `f` or `(f, g)`, with no axis for a single objective."""
    f = outputs[0].squeeze(-1)
    return f if len(outputs) == 1 else (f, outputs[1])


def tensor_like(value: Any, x: Tensor) -> Tensor:
    """`value` on the device and dtype of `x`, keeping any autograd graph."""
    if isinstance(value, Tensor) and not value.is_complex():
        return value.to(x)
    if isinstance(value, list | tuple) and any(isinstance(item, Tensor) for item in value):
        return torch.stack([tensor_like(item, x) for item in value])
    if isinstance(value, Tensor) or np.iscomplexobj(value):
        raise TypeError("complex numbers have no order")
    return torch.from_numpy(np.array(value, dtype=np.float64)).to(x)


def _columns(value: Any, what: str, batch: tuple[int, ...], count: int, x: Tensor) -> Tensor:
    if value is None:
        raise ValueError(f"{what} as None; expected shape {_expected(batch, count)}")
    try:
        tensor = tensor_like(value, x)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(
            f"{what} that is not real numbers of shape {_expected(batch, count)}: {error}"
        ) from None
    if count == 1 and tensor.shape == batch:
        return tensor.unsqueeze(-1)
    if tensor.shape != (*batch, count):
        advice = "; for a function of one point, pass batched=False" * (
            tensor.ndim == 0 < len(batch)
        )
        raise ValueError(
            f"{what} of shape {list(tensor.shape)}; expected {_expected(batch, count)}{advice}"
        )
    return tensor


def _expected(batch: tuple[int, ...], count: int) -> list[int]:
    return list(batch) if count == 1 else [*batch, count]
