"""The ZDT suite of Zitzler, Deb and Thiele: x0 moves along the front, the rest towards it."""

from collections.abc import Callable
from functools import partial
from math import atan, pi
from numbers import Real

import numpy as np
import torch
from torch import Tensor

from torchgomea import GrayBox
from torchgomea_problems._fronts import along_curve, non_dominated_values, quantiles
from torchgomea_problems._parts import (
    Array,
    blocks,
    check_size,
    first_and_rest,
    positive,
    ripple,
    value,
)

Shape = Callable[[Tensor, Tensor], Tensor]  # (f0, g) -> f1


def zdt1(dim: int = 30, *, optimum: float = 0) -> GrayBox:
    """A convex front.

    Args:
        dim: The number of variables, at least 2.
        optimum: The best value of all variables but the first, which count by their distance from
            it. The suite's 0 lies on a bound, where clipping lands exactly.

    Returns:
        A gray box of two objectives with a reference front, and variables in [0, 1].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` or `optimum` is out of range.

    Example:
        >>> from torchgomea_problems import zdt1
        >>> zdt1(3)([0.25, 0, 0]).tolist()
        [0.25, 0.5]
    """
    return _zdt("zdt1", dim, _convex, _linear_g, along_curve, rest=_distance_from(optimum))


def zdt2(dim: int = 30, *, optimum: float = 0) -> GrayBox:
    """A concave front.

    Args:
        dim: The number of variables, at least 2.
        optimum: The best value of all variables but the first, which count by their distance from
            it. The suite's 0 lies on a bound, where clipping lands exactly.

    Returns:
        A gray box of two objectives with a reference front, and variables in [0, 1].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` or `optimum` is out of range.
    """
    return _zdt("zdt2", dim, _concave, _linear_g, along_curve, rest=_distance_from(optimum))


def zdt3(dim: int = 30, *, optimum: float = 0) -> GrayBox:
    """A front in five pieces.

    Args:
        dim: The number of variables, at least 2.
        optimum: The best value of all variables but the first, which count by their distance from
            it. The suite's 0 lies on a bound, where clipping lands exactly.

    Returns:
        A gray box of two objectives with a reference front, and variables in [0, 1].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` or `optimum` is out of range.
    """
    return _zdt("zdt3", dim, _broken, _linear_g, _zdt3_span, rest=_distance_from(optimum))


def zdt4(dim: int = 10) -> GrayBox:
    """A convex front behind 21^(dim - 1) local ones.

    Args:
        dim: The number of variables, at least 2.

    Returns:
        A gray box of two objectives with a reference front. The first variable is in [0, 1], and
            the others in [-5, 5].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range.
    """
    return _zdt("zdt4", dim, _convex, _plain_g, along_curve, rest=_zdt4_rest, bounds=(-5, 5))


def zdt6(dim: int = 10, *, optimum: float = 0) -> GrayBox:
    """A concave front that is thinly and unevenly covered.

    Args:
        dim: The number of variables, at least 2.
        optimum: The best value of all variables but the first, which count by their distance from
            it. The suite's 0 lies on a bound, where clipping lands exactly.

    Returns:
        A gray box of two objectives with a reference front, and variables in [0, 1].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` or `optimum` is out of range.
    """
    return _zdt(
        "zdt6", dim, _concave, _root_g, _zdt6_span, first=_zdt6_first, rest=_distance_from(optimum)
    )


def _zdt(
    name: str,
    dim: int,
    shape: Shape,
    g: Callable[[Tensor, int], Tensor],
    span: Callable[[], Array],
    first: Callable[[Tensor], Tensor] = value,
    rest: Callable[[Tensor], Tensor] = value,
    bounds: tuple[float, float] = (0, 1),
) -> GrayBox:
    check_size(name, "dim", dim, 2)
    return GrayBox(
        [blocks(0, 1, first), blocks(1, dim, rest)],
        dim,
        combine=partial(_objectives, shape, g, dim - 1),
        objectives=2,
        lower=first_and_rest(dim, 0, bounds[0]),
        upper=first_and_rest(dim, 1, bounds[1]),
        front=partial(_front, shape, span),
        name=name,
    )


def _objectives(
    shape: Shape, g: Callable[[Tensor, int], Tensor], count: int, f0: Tensor, total: Tensor
) -> Tensor:
    return torch.stack([f0, shape(f0, g(total, count))], -1)


def _front(shape: Shape, span: Callable[[], Array]) -> Tensor:
    f0 = torch.from_numpy(span())
    return torch.stack([f0, shape(f0, torch.ones_like(f0))], -1)


def _convex(f0: Tensor, g: Tensor) -> Tensor:
    return g - positive(f0 * g).sqrt()


def _concave(f0: Tensor, g: Tensor) -> Tensor:
    return torch.addcdiv(g, f0.square(), g, value=-1)


def _broken(f0: Tensor, g: Tensor) -> Tensor:
    return torch.addcmul(_convex(f0, g), f0, (f0 * (10 * pi)).sin(), value=-1)


def _linear_g(total: Tensor, count: int) -> Tensor:
    return total * (9 / count) + 1


def _plain_g(total: Tensor, count: int) -> Tensor:
    return total + 1


def _root_g(total: Tensor, count: int) -> Tensor:
    return positive(total).sqrt().sqrt() * (9 / count**0.25) + 1


def _distance_from(optimum: float) -> Callable[[Tensor], Tensor]:
    if not isinstance(optimum, Real) or not 0 <= optimum <= 1:
        raise ValueError(f"optimum must be a number from 0 to 1, not {optimum!r}")
    return partial(_distance, float(optimum)) if optimum else value


def _distance(optimum: float, v: Tensor) -> Tensor:
    return (v.squeeze(-1) - optimum).abs()


def _zdt4_rest(v: Tensor) -> Tensor:
    return ripple(v.squeeze(-1), waves=2)


def _zdt6_first(v: Tensor) -> Tensor:
    x = v.squeeze(-1)
    return 1 - (x * -4).exp() * (x * (6 * pi)).sin().pow(6)


def _zdt3_span() -> Array:
    pieces = non_dominated_values(lambda u: -np.sqrt(u) - u * np.sin(10 * pi * u))
    return quantiles(pieces, along_curve())


def _zdt6_span() -> Array:
    lowest_at = torch.tensor([atan(9 * pi) / (6 * pi)], dtype=torch.float64, device="cpu")
    return along_curve(float(_zdt6_first(lowest_at)), 1)
