"""Checking what a user's function returns. Only the mark of a failed point is reshaped to fit."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.reals import real_array, real_values

Outputs = Tensor | tuple[Tensor, Tensor]

_UNREADABLE = (TypeError, ValueError, RuntimeError)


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
        return [_columns(returned, f"{source} returned f", batch, objectives, x).to(x)]
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        if batch or not _marks_failure(returned, x):
            raise ValueError(
                f"with constraints={constraints}, {source} must return a pair (f, g), "
                f"not {type(returned).__name__}"
            )
        returned = torch.nan, torch.nan
    f = _columns(returned[0], f"{source} returned f", batch, objectives, x).to(x)
    try:
        g = _columns(returned[1], f"{source} returned g", batch, constraints, x)
    except ValueError:
        if batch or not _marks_failure(f, x):
            raise
        g = x.new_full((constraints,), torch.nan)  # a failed point needs no constraints
    if g.dtype == torch.float64 != x.dtype:
        # Or a violation too small for the run's dtype would round to a feasible zero.
        g = g.where(g <= 0, g.clamp_min(torch.finfo(x.dtype).tiny))
    return [f, g.to(x)]


def as_returned(outputs: list[Tensor]) -> Outputs:
    """The inverse of `read_outputs`: `f` or `(f, g)`, with no axis for a single objective."""
    f = outputs[0].squeeze(-1)
    return f if len(outputs) == 1 else (f, outputs[1])


def tensor_like(value: Any, x: Tensor) -> Tensor:
    """`value` on the device and dtype of `x`, keeping any autograd graph. Masked values are NaN."""
    return _tensor(value, x).to(x)


def _tensor(value: Any, x: Tensor) -> Tensor:
    """`value` in its own precision."""
    if isinstance(value, Tensor):
        return real_values(value)
    if isinstance(value, list | tuple) and _holds_tensor(value):
        return torch.stack([_tensor(item, x).to(x.device, torch.float64) for item in value])
    return torch.from_numpy(real_array(value))


def _holds_tensor(items: list[Any] | tuple[Any, ...]) -> bool:
    return any(
        isinstance(item, Tensor) or (isinstance(item, list | tuple) and _holds_tensor(item))
        for item in items
    )


def _columns(value: Any, what: str, batch: tuple[int, ...], count: int, x: Tensor) -> Tensor:
    if value is None:
        raise ValueError(f"{what} as None; expected shape {_expected(batch, count)}")
    try:
        tensor = _tensor(value, x)
    except _UNREADABLE as error:
        if not _has_rows(value, batch):
            raise ValueError(
                f"{what} that is not real numbers of shape {_expected(batch, count)}: {error}"
            ) from None
        return _row_by_row(value, what, count, x)
    if count == 1 and tensor.shape == batch:
        return tensor.unsqueeze(-1)
    if tensor.shape == (*batch, count):
        return tensor
    if tensor.shape[: len(batch)] == batch and _marks_failure(tensor, x):
        return tensor.reshape(*batch, -1).amax(-1, keepdim=True).repeat_interleave(count, -1)
    advice = "; for a function of one point, pass batched=False" * (tensor.ndim == 0 < len(batch))
    raise ValueError(
        f"{what} of shape {list(tensor.shape)}; expected {_expected(batch, count)}{advice}"
    )


def _has_rows(value: Any, batch: tuple[int, ...]) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and value.ndim == 1 and value.shape == batch
    return isinstance(value, list | tuple) and (len(value),) == batch


def _row_by_row(rows: Any, what: str, count: int, x: Tensor) -> Tensor:
    """Rows of unequal lengths, of which the odd ones must be failed points."""
    read = [
        _columns(torch.nan if row is None else row, f"{what} with row {position}", (), count, x)
        for position, row in enumerate(rows)
    ]
    return torch.stack([row.to(x.device, torch.float64) for row in read])


def _marks_failure(value: Any, x: Tensor) -> bool:
    """Whether `value` holds numbers, and no finite one. None is more likely a missing `return`."""
    try:
        tensor = _tensor(value, x)
        return value is not None and tensor.numel() > 0 and not tensor.isfinite().any()
    except _UNREADABLE:  # under vmap, too, where values cannot be looked at
        return False


def _expected(batch: tuple[int, ...], count: int) -> list[int]:
    return list(batch) if count == 1 else [*batch, count]
