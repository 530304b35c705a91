"""The start range, given as `(lows, highs)` or in any form that `bounds` takes."""

from collections.abc import Iterable
from contextlib import suppress
from math import inf
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchgomea.problem.bounds import first_true, per_variable, split_bounds


class StartRange(NamedTuple):
    """Lows and highs that are known as such, and so are never taken for two pairs."""

    low: Any
    high: Any


def read_start_range(init: Any, lower: Tensor, upper: Tensor) -> StartRange:
    """The start range, cut to the bounds. Where it has no end, a run needs an `x0`."""
    if init is None:
        return StartRange(lower, upper)
    if isinstance(init, Iterable) and not hasattr(init, "__getitem__"):
        init = tuple(init)  # an iterator could be read only once
    if isinstance(init, StartRange):
        return _as_sides(init, lower, upper)
    try:
        has_two_parts = not hasattr(init, "lb") and len(init) == 2
    except TypeError:
        raise TypeError(
            f"init must be a pair (low, high), or one per variable, not {init!r}"
        ) from None
    if not has_two_parts:
        return _as_pairs(init, lower, upper)
    pairs = None
    with suppress(TypeError, ValueError):
        pairs = _as_pairs(init, lower, upper) if len(lower) == 2 else None
    try:
        sides = _as_sides(init, lower, upper)
    except ValueError:
        if pairs is None:
            raise
        return pairs
    # Pairs that leave a single point, as those of ([0, 0], [1, 1]) do, were not meant.
    if pairs and (pairs.low < pairs.high).any() and _listed(pairs) != _listed(sides):
        raise ValueError(
            f"init is ambiguous for two variables. To start them in {_listed(sides)}, write "
            f"init={_as_bounds(sides)}; for {_listed(pairs)}, write init={_as_bounds(pairs)}"
        )
    return sides


def within_reach(start: StartRange, x0: Tensor, far: float = 1e15) -> StartRange:
    """Without the ends that are `far` times as distant as `[k, dim]` points are large.

    By default those in whose rounding the points would vanish, and which so stand for no bound.
    """
    low, high, reach = x0.amin(0), x0.amax(0), x0.abs().amax(0).clamp_min(1)
    return StartRange(
        start.low.where(low - start.low < far * reach, low - reach),
        start.high.where(start.high - high < far * reach, high + reach),
    )


def some_range(start: StartRange) -> StartRange:
    """For points whose place does not matter: near 0 where there is no range."""
    near = within_reach(start, torch.zeros_like(start.low).clamp_(*start)[None])
    is_finite = (start.high - start.low).isfinite()
    return StartRange(start.low.where(is_finite, near.low), start.high.where(is_finite, near.high))


def require_range(start: StartRange) -> None:
    if (i := first_true(~(start.high - start.low).isfinite())) is not None:
        raise ValueError(
            f"variable {i} has no finite range to start in: give finite lower and upper, a start "
            "range init=(low, high), or give the run an x0"
        )


def _as_sides(init: Any, lower: Tensor, upper: Tensor) -> StartRange:
    low, high = (per_variable(f"init[{i}]", side, len(lower)) for i, side in enumerate(init))
    return _cut(low, high, lower, upper)


def _as_pairs(init: Any, lower: Tensor, upper: Tensor) -> StartRange:
    return _cut(*split_bounds(init, len(lower), "init"), lower, upper)


def _cut(low: Tensor, high: Tensor, lower: Tensor, upper: Tensor) -> StartRange:
    if (i := first_true(low > high)) is not None:
        raise ValueError(f"init has low above high for variable {i}: {low[i]:g} > {high[i]:g}")
    low, high = torch.maximum(low, lower), torch.minimum(high, upper)
    if (i := first_true(low > high)) is not None:
        raise ValueError(
            f"init lies outside the bounds [{lower[i]:g}, {upper[i]:g}] of variable {i}"
        )
    if (i := first_true((low == inf) | (high == -inf))) is not None:
        raise ValueError(f"init has no finite value for variable {i}")
    return StartRange(low, high)


def _as_bounds(start: StartRange) -> str:
    return f"scipy.optimize.Bounds({start.low.tolist()}, {start.high.tolist()})"


def _listed(start: StartRange) -> list[tuple[float, float]]:
    return list(zip(start.low.tolist(), start.high.tolist(), strict=True))
