"""Two-objective problems with Rosenbrock's valley, as in the MAMaLGaM paper."""

from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea import GrayBox
from torchgomea_problems._fronts import along_curve
from torchgomea_problems._linear_front import linear_front_problem
from torchgomea_problems._parts import Array, blocks, check_size, rosenbrock_chain, square

_START = (-5.12, 5.12)
# The Pareto set turns once per variable; past this, its points are too far apart to follow it.
_MAX_TRACED = 200
_NEWTON_STEPS = 20


def bd1(dim: int = 10) -> GrayBox:
    """A straight front at the end of Rosenbrock's valley.

    Args:
        dim: The number of variables, at least 3.

    Returns:
        A gray box of two objectives with a reference front. The first variable is in [0, 1], and
            the others have no bounds.

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range.
    """
    check_size("bd1", "dim", dim, 3)
    return linear_front_problem("bd1", dim, rosenbrock_chain(1, dim), _START)


def bd2s(dim: int = 10) -> GrayBox:
    """Sphere against Rosenbrock, each divided by its number of terms.

    Args:
        dim: The number of variables, at least 2.

    Returns:
        A gray box of two objectives without bounds, started in [-5.12, 5.12]. It has a reference
            front up to 200 variables.

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range.
    """
    return sphere_against_rosenbrock("bd2s", dim, init=_START)


def sphere_against_rosenbrock(name: str, dim: int, **keywords: Any) -> GrayBox:
    check_size(name, "dim", dim, 2)
    return GrayBox(
        [blocks(0, dim, square), rosenbrock_chain(0, dim)],
        dim,
        combine=partial(_objectives, dim),
        objectives=2,
        front=partial(_front, dim) if dim <= _MAX_TRACED else None,
        name=name,
        **keywords,
    )


def _objectives(dim: int, squares: Tensor, chain: Tensor) -> Tensor:
    return torch.stack([squares / dim, chain / (dim - 1)], -1)


def _front(dim: int) -> Any:
    return bd2s(dim)(torch.from_numpy(_pareto_set(dim)))


def _pareto_set(dim: int) -> Array:
    """`[points, dim]`: Rosenbrock's minima on spheres that shrink from all ones to the origin."""
    points, weight = [np.ones(dim)], 0.0
    for radius in along_curve(np.sqrt(dim), 0)[1:-1]:
        x, weight = _minimum_on_sphere(points[-1], weight, radius)
        points.append(x)
    return np.stack([np.zeros(dim), *reversed(points)])


def _minimum_on_sphere(x: Array, weight: float, radius: float) -> tuple[Array, float]:
    """Newton's method on gradient + weight·x = 0 and |x| = radius, from a nearby solution."""
    from scipy.linalg.lapack import dgtsv

    for _ in range(_NEWTON_STEPS):
        head, valley = x[:-1], x[1:] - x[:-1] ** 2
        gradient, diagonal, beside = weight * x, np.full_like(x, weight), -400 * head
        gradient[:-1] += beside * valley + 2 * (head - 1)
        gradient[1:] += 200 * valley
        diagonal[:-1] += 800 * head**2 - 400 * valley + 2
        diagonal[1:] += 200
        downhill, inwards = dgtsv(beside, diagonal, beside, -np.stack([gradient, x], -1))[3].T
        change = ((radius**2 - x @ x) / 2 - x @ downhill) / (x @ inwards)
        move = downhill + change * inwards
        x, weight = x + move, weight + change
        if np.abs(move).max() < 1e-7:
            return x, weight
    raise RuntimeError(f"the front could not be traced past radius {radius:g}")
