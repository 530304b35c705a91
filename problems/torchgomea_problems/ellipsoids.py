"""Rotated ellipsoids of condition 1e6, whole and in blocks of five."""

from itertools import combinations
from math import sqrt

import numpy as np
from torch import Tensor

from torchgomea import GrayBox, Problem
from torchgomea_problems._linear_front import linear_front_problem
from torchgomea_problems._parts import Array, blocks, check_size, constant, first_and_rest
from torchgomea_problems.single import FAR_START

_BLOCK = 5
# The rotation is a dense matrix, built from dim²/2 plane rotations.
_MAX_ROTATED = 2_000


def rotated_ellipsoid(dim: int = 20) -> Problem:
    """An ellipsoid of condition 1e6 that couples all variables; 0 at the origin.

    Args:
        dim: The number of variables, from 2 to 2,000.

    Returns:
        A black box of one objective without bounds, started in [-115, -100].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range.
    """
    check_size("rotated_ellipsoid", "dim", dim, 2, _MAX_ROTATED)
    return Problem(_ellipsoid, dim, init=FAR_START, name="rotated_ellipsoid")


def soreb(dim: int = 20) -> GrayBox:
    """Sum of rotated ellipsoids on blocks of 5 variables; 0 at the origin.

    Args:
        dim: The number of variables, a multiple of 5.

    Returns:
        A gray box of one objective without bounds, started in [-115, -100].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range, or not a multiple of 5.
    """
    _check_blocks("soreb", dim, 0)
    return GrayBox(blocks(0, dim, _ellipsoid, _BLOCK), dim, init=FAR_START, name="soreb")


def mo_soreb(dim: int = 21, *, far: bool = False) -> GrayBox:
    """A straight front behind rotated ellipsoids on blocks of 5 variables.

    Args:
        dim: The number of variables: 6, 11, 16 and so on.
        far: Whether the blocks start in [-115, -110], as in Bouter et al. 2017, and not in [0, 1].

    Returns:
        A gray box of two objectives with a reference front. The first variable is in [0, 1], and
            the others have no bounds.

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range, or not 1 more than a multiple of 5.
    """
    _check_blocks("mo_soreb", dim, 1)
    start = (first_and_rest(dim, 0, -115), first_and_rest(dim, 1, -110)) if far else (0, 1)
    return linear_front_problem("mo_soreb", dim, blocks(1, dim, _ellipsoid, _BLOCK), start)


def _check_blocks(name: str, dim: int, extra: int) -> None:
    check_size(name, "dim", dim, _BLOCK + extra)
    if over := (dim - extra) % _BLOCK:
        rule = f"{extra} more than " * extra + f"a multiple of {_BLOCK}"
        raise ValueError(
            f"{name}: dim must be {rule}, such as {dim - over} or {dim - over + _BLOCK}, not {dim}"
        )


def _ellipsoid(v: Tensor) -> Tensor:
    return (v @ constant(v, _axes, v.shape[-1])).square().sum(-1)


def _axes(size: int) -> Array:
    """`[size, size]`: a rotation by 45° in every plane, then the scaling of each axis."""
    rotation = np.eye(size)
    turn = np.array([[1, -1], [1, 1]]) / sqrt(2)
    for plane in map(list, combinations(range(size), 2)):
        rotation[plane] = turn @ rotation[plane]
    return np.ascontiguousarray(rotation.T * np.logspace(0, 3, size))
