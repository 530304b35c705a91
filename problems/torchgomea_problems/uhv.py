"""Problems 0 to 3 of the paper on hybrid hypervolume optimisation; reference point (11, 11)."""

from math import pi
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea import GrayBox
from torchgomea_problems._fronts import along_curve
from torchgomea_problems._parts import blocks, check_size, positive, ripple
from torchgomea_problems.bd import sphere_against_rosenbrock
from torchgomea_problems.spheres import two_centres

_BOUNDS: dict[str, Any] = {"lower": -1000, "upper": 1000}
_CENTRES = np.array([[0.0, 1.0]])
_FAR_START = (-400, 100)


def bi_sphere(dim: int = 10) -> GrayBox:
    """Two spheres, a unit apart.

    Args:
        dim: The number of variables, at least 1.

    Returns:
        A gray box of two objectives with a reference front. Variables are in [-1000, 1000], and
            start in [-400, 100].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range.
    """
    return two_centres("bi_sphere", dim, _CENTRES, torch.positive, init=_FAR_START, **_BOUNDS)


def sphere_rosenbrock(dim: int = 10) -> GrayBox:
    """Sphere against Rosenbrock: bd2s with bounds and a wider start.

    Args:
        dim: The number of variables, at least 2.

    Returns:
        A gray box of two objectives, with a reference front up to 200 variables. Variables are in
            [-1000, 1000], and start in [-20, 10].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range.
    """
    return sphere_against_rosenbrock("sphere_rosenbrock", dim, init=(-20, 10), **_BOUNDS)


def sphere_rastrigin(dim: int = 10) -> GrayBox:
    """Sphere against Rastrigin, half a unit apart.

    Args:
        dim: The number of variables, at least 1.

    Returns:
        A gray box of two objectives with a reference front. Variables are in [-1000, 1000], and
            start in [-5.12, 5.12].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range.
    """
    check_size("sphere_rastrigin", "dim", dim, 1)
    terms = [blocks(0, 1, _first_term)]
    if dim > 1:
        terms.append(blocks(1, dim, _other_terms))
    return GrayBox(
        terms,
        dim,
        objectives=2,
        init=(-5.12, 5.12),
        front=_rastrigin_front,
        name="sphere_rastrigin",
        **_BOUNDS,
    )


def bi_cosine_sphere(dim: int = 10) -> GrayBox:
    """Two spheres with rings of local optima, a unit apart.

    Args:
        dim: The number of variables, at least 1.

    Returns:
        A gray box of two objectives with a reference front. Variables are in [-1000, 1000], and
            start in [-400, 100].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range.
    """
    return two_centres("bi_cosine_sphere", dim, _CENTRES, _rings, init=_FAR_START, **_BOUNDS)


def _first_term(v: Tensor) -> Tensor:
    return torch.cat([v.square(), ripple(v - 0.5)], -1)


def _other_terms(v: Tensor) -> Tensor:
    return torch.cat([v.square(), ripple(v)], -1)


def _rastrigin_front() -> Tensor:
    return _first_term(torch.from_numpy(along_curve(0, 0.5)[:, None]))


def _rings(squared: Tensor) -> Tensor:
    wave = (positive(squared).sqrt() * (0.2 * pi)).cos()
    return torch.addcmul(squared, squared, wave, value=-0.6)
