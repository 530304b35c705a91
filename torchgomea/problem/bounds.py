"""Bounds and start ranges: reading them, and rounding them to a dtype."""

from typing import Any

import torch
from torch import Tensor

from torchgomea.arguments import real_tensor


def read_bounds(lower: Any, upper: Any, dim: int) -> tuple[Tensor, Tensor]:
    low, high = _per_variable("lower", lower, dim), _per_variable("upper", upper, dim)
    if (i := _first(low > high)) is not None:
        raise ValueError(f"lower is above upper for variable {i}: {low[i]:g} > {high[i]:g}")
    if (i := _first(low.isposinf() | high.isneginf())) is not None:
        raise ValueError(f"lower and upper leave no finite value for variable {i}")
    return low, high


def read_start_range(init: Any, lower: Tensor, upper: Tensor) -> tuple[Tensor, Tensor]:
    """The start range, cut to the bounds."""
    low, high = lower, upper
    if init is not None:
        try:
            start, end = init
        except (TypeError, ValueError):
            raise TypeError(f"init must be a pair (low, high), not {init!r}") from None
        low = _per_variable("init[0]", start, len(lower))
        high = _per_variable("init[1]", end, len(lower))
        if (i := _first(low > high)) is not None:
            raise ValueError(f"init has low above high for variable {i}: {low[i]:g} > {high[i]:g}")
        low, high = torch.maximum(low, lower), torch.minimum(high, upper)
        if (i := _first(low > high)) is not None:
            raise ValueError(
                f"init lies outside the bounds [{lower[i]:g}, {upper[i]:g}] of variable {i}"
            )
    if (i := _first(~(high - low).isfinite())) is not None:
        raise ValueError(
            f"variable {i} has no finite range to start in: "
            "give finite lower and upper, or a start range init=(low, high)"
        )
    return low, high


def round_inwards(low: Tensor, high: Tensor, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """The widest interval of `dtype` inside [low, high]: float32(0.3) lies above 0.3."""
    if dtype == low.dtype:
        return low, high
    near_low, near_high = low.to(dtype), high.to(dtype)
    up = torch.full_like(near_low, torch.inf)
    inner_low = torch.where(near_low < low, near_low.nextafter(up), near_low)
    inner_high = torch.where(near_high > high, near_high.nextafter(-up), near_high)
    empty = inner_low > inner_high
    return torch.where(empty, near_low, inner_low), torch.where(empty, near_low, inner_high)


def _per_variable(name: str, value: Any, dim: int) -> Tensor:
    values = real_tensor(name, value)
    if values.shape not in ((), (dim,)):
        raise ValueError(
            f"{name} must be one number or {dim}, one per variable; "
            f"found shape {list(values.shape)}"
        )
    values = values.expand(dim)
    if (i := _first(values.isnan())) is not None:
        raise ValueError(f"{name} is None or NaN for variable {i}; use inf or -inf for no bound")
    return values


def _first(mask: Tensor) -> int | None:
    return int(mask.nonzero()[0]) if mask.any() else None
