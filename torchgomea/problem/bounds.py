"""Bounds: reading them, and rounding them to a dtype."""

from math import inf
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.arguments import Numeric, real_tensor

if TYPE_CHECKING:
    from scipy.optimize import Bounds

ScipyBounds: TypeAlias = "Bounds | Numeric"


def read_bounds(
    lower: Numeric, upper: Numeric, dim: int, bounds: "ScipyBounds | None" = None
) -> tuple[Tensor, Tensor]:
    if bounds is not None:
        if not (isinstance(lower, float) and isinstance(upper, float) and -lower == upper == inf):
            raise ValueError("give either bounds, or lower and upper, not both")
        lower, upper = split_bounds(bounds, dim)
    low, high = per_variable("lower", lower, dim), per_variable("upper", upper, dim)
    if (i := first_true(low > high)) is not None:
        raise ValueError(f"lower is above upper for variable {i}: {low[i]:g} > {high[i]:g}")
    if (i := first_true(low.isposinf() | high.isneginf())) is not None:
        raise ValueError(f"lower and upper leave no finite value for variable {i}")
    return low, high


def split_bounds(bounds: ScipyBounds, dim: int, name: str = "bounds") -> tuple[Tensor, Tensor]:
    """`[dim]` lower and upper bounds from SciPy's forms, in which None stands for no bound."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        # A `Bounds` keeps one number as an array of one.
        low, high = real_tensor(name, bounds.lb).squeeze(), real_tensor(name, bounds.ub).squeeze()
    else:
        pairs = real_tensor(name, bounds)
        if pairs.shape not in ((2,), (1, 2), (dim, 2)):
            raise ValueError(
                f"{name} must be a Bounds, one pair (low, high) or {dim}, one per variable; "
                f"found shape {list(pairs.shape)}"
            )
        values = pairs.numpy()
        if np.isnan(values).any() and not isinstance(bounds, Tensor):
            absent = [side is None for side in np.array(bounds, object).flat]
            values = np.where(np.reshape(absent, values.shape), [-inf, inf], values)
        low, high = (side.squeeze() for side in torch.from_numpy(values).unbind(-1))
        if name == "bounds" and values.shape == (2, 2) and low.equal(high) and low[0] < low[1]:
            raise ValueError(
                "bounds has one (low, high) pair per variable, and these fix both variables; "
                "for (lows, highs), write scipy.optimize.Bounds(lows, highs)"
            )
    low = per_variable(f"the low of {name}", low, dim)
    return low, per_variable(f"the high of {name}", high, dim)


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


def per_variable(name: str, value: Numeric, dim: int) -> Tensor:
    values = real_tensor(name, value)
    if values.shape not in ((), (dim,)):
        raise ValueError(
            f"{name} must be one number or {dim}, one per variable; "
            f"found shape {list(values.shape)}"
        )
    values = values.expand(dim)
    if (i := first_true(values.isnan())) is not None:
        raise ValueError(f"{name} is None or NaN for variable {i}; use inf or -inf for no bound")
    return values


def first_true(mask: Tensor) -> int | None:
    return int(mask.nonzero()[0]) if mask.any() else None
