"""Terms and small tools that several problems share."""

from collections.abc import Callable
from functools import lru_cache
from math import pi
from numbers import Integral

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from torchgomea import Terms

Array = NDArray[np.float64]

# The library's limits, checked here before anything is allocated.
MAX_DIM = 100_000_000
MAX_OBJECTIVES = 100


def check_size(problem: str, name: str, value: object, least: int, most: int = MAX_DIM) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{problem}: {name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        raise ValueError(
            f"{problem}: {name} must be from {least:,} to {most:,}, not {int(value):,}"
        )


def blocks(start: int, stop: int, fn: Callable[..., Tensor], size: int = 1) -> Terms:
    """One term for each run of `size` variables from `start` to `stop`."""
    return Terms(np.arange(start, stop).reshape(-1, size), fn)


def rosenbrock_chain(start: int, stop: int) -> Terms:
    """One Rosenbrock term for each pair of neighbours from `start` to `stop`."""
    pairs = np.lib.stride_tricks.sliding_window_view(np.arange(start, stop), 2)
    return Terms(pairs, _rosenbrock_pair)


def first_and_rest(dim: int, first: float, rest: float) -> Array:
    """A bound whose first variable differs from the others."""
    bound = np.full(dim, rest, dtype=np.float64)
    bound[0] = first
    return bound


def value(v: Tensor) -> Tensor:
    return v.squeeze(-1)


def square(v: Tensor) -> Tensor:
    return v.squeeze(-1).square()


def ripple(x: Tensor, waves: float = 1, height: float = 20) -> Tensor:
    """x² + height·(1 - cos(2π·waves·x))/2, in a form that does not cancel near 0."""
    sine = (x * (pi * waves)).sin()
    return torch.addcmul(x.square(), sine, sine, value=height)


def positive(x: Tensor) -> Tensor:
    """`x`, kept above 0 so that its roots are real under drift and have finite gradients."""
    return x.clamp_min(torch.finfo(x.dtype).tiny)


def high_root(x: Tensor, exponent: float | Tensor) -> Tensor:
    """`x ** exponent`, for exponents so small that `positive` alone would lift 0 visibly."""
    return positive(x).pow(exponent) * (x > 0)


def nested_products(inner: Tensor, outer: Tensor) -> Tensor:
    """The DTLZ and WFG shapes: (i₀i₁…iₖ, i₀…iₖ₋₁oₖ, …, i₀o₁, o₀) along the last axis."""
    if inner.shape[-1] == 1:
        return torch.cat([inner, outer], -1)
    return (pad(inner.cumprod(-1), (1, 0), value=1) * pad(outer, (0, 1), value=1)).flip(-1)


def constant(like: Tensor, build: Callable[..., object], *arguments: int) -> Tensor:
    """`build(*arguments)` on the device and dtype of `like`, built and copied there only once."""
    return _constant(like.device, like.dtype, build, arguments)


@lru_cache(maxsize=64)
def _constant(
    device: torch.device,
    dtype: torch.dtype,
    build: Callable[..., object],
    arguments: tuple[int, ...],
) -> Tensor:
    # A tensor made in inference mode would break a later backward pass.
    with torch.inference_mode(False):
        return torch.tensor(build(*arguments), device=device, dtype=dtype)


def _rosenbrock_pair(v: Tensor) -> Tensor:
    x, following = v.unbind(-1)
    valley = torch.addcmul(following, x, x, value=-1)
    return torch.addcmul((x - 1).square(), valley, valley, value=100)
