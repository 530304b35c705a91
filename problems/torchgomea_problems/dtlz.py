"""The DTLZ suite of Deb, Thiele, Laumanns and Zitzler, for any number of objectives.

The first `objectives - 1` variables give the position on the front and form one term. Each of the
others adds a term to the distance from it.
"""

from collections.abc import Callable
from functools import partial
from math import pi

import numpy as np
import torch
from torch import Tensor

from torchgomea import GrayBox
from torchgomea_problems import _fronts as fronts
from torchgomea_problems._parts import (
    MAX_OBJECTIVES,
    Array,
    blocks,
    check_size,
    high_root,
    nested_products,
    ripple,
    square,
    value,
)

Map = Callable[[Tensor], Tensor]


def dtlz1(dim: int | None = None, objectives: int = 3) -> GrayBox:
    """A flat front behind many local ones.

    Args:
        dim: The number of variables, at least `objectives`. By default `objectives + 4`.
        objectives: The number of objectives, from 2 to 100.

    Returns:
        A gray box with a reference front, and variables in [0, 1].

    Raises:
        TypeError: If a size is not a whole number.
        ValueError: If a size is out of range.
    """
    return _dtlz("dtlz1", dim, objectives, _plane, _rugged, _scaled, _plane_front, usual=5)


def dtlz2(dim: int | None = None, objectives: int = 3) -> GrayBox:
    """A spherical front.

    Args:
        dim: The number of variables, at least `objectives`. By default `objectives + 9`.
        objectives: The number of objectives, from 2 to 100.

    Returns:
        A gray box with a reference front, and variables in [0, 1].

    Raises:
        TypeError: If a size is not a whole number.
        ValueError: If a size is out of range.
    """
    return _dtlz("dtlz2", dim, objectives, _sphere, _smooth, _scaled, fronts.on_sphere)


def dtlz3(dim: int | None = None, objectives: int = 3) -> GrayBox:
    """A spherical front behind many local ones.

    Args:
        dim: The number of variables, at least `objectives`. By default `objectives + 9`.
        objectives: The number of objectives, from 2 to 100.

    Returns:
        A gray box with a reference front, and variables in [0, 1].

    Raises:
        TypeError: If a size is not a whole number.
        ValueError: If a size is out of range.
    """
    return _dtlz("dtlz3", dim, objectives, _sphere, _rugged, _scaled, fronts.on_sphere)


def dtlz4(dim: int | None = None, objectives: int = 3) -> GrayBox:
    """A spherical front with nearly all solutions in one corner.

    Args:
        dim: The number of variables, at least `objectives`. By default `objectives + 9`.
        objectives: The number of objectives, from 2 to 100.

    Returns:
        A gray box with a reference front, and variables in [0, 1].

    Raises:
        TypeError: If a size is not a whole number.
        ValueError: If a size is out of range.
    """
    return _dtlz("dtlz4", dim, objectives, _biased, _smooth, _scaled, fronts.on_sphere)


def dtlz5(dim: int | None = None, objectives: int = 3) -> GrayBox:
    """A front that narrows to an arc.

    Args:
        dim: The number of variables, at least `objectives`. By default `objectives + 9`.
        objectives: The number of objectives, from 2 to 100.

    Returns:
        A gray box with a reference front, and variables in [0, 1].

    Raises:
        TypeError: If a size is not a whole number.
        ValueError: If a size is out of range.
    """
    return _dtlz("dtlz5", dim, objectives, torch.positive, _smooth, _narrowed, _arc_front)


def dtlz6(dim: int | None = None, objectives: int = 3) -> GrayBox:
    """A front that narrows to an arc, with few solutions near it.

    Args:
        dim: The number of variables, at least `objectives`. By default `objectives + 9`.
        objectives: The number of objectives, from 2 to 100.

    Returns:
        A gray box with a reference front, and variables in [0, 1].

    Raises:
        TypeError: If a size is not a whole number.
        ValueError: If a size is out of range.
    """
    return _dtlz("dtlz6", dim, objectives, torch.positive, _steep, _narrowed, _arc_front)


def dtlz7(dim: int | None = None, objectives: int = 3) -> GrayBox:
    """A front in 2^(objectives - 1) pieces.

    Args:
        dim: The number of variables, at least `objectives`. By default `objectives + 19`.
        objectives: The number of objectives, from 2 to 100.

    Returns:
        A gray box with a reference front, and variables in [0, 1].

    Raises:
        TypeError: If a size is not a whole number.
        ValueError: If a size is out of range.
    """
    dim = _read_dim("dtlz7", dim, objectives, usual=20)
    combine = partial(_lifted, 9 * objectives / (dim - objectives + 1))
    return _dtlz("dtlz7", dim, objectives, _pieces, value, combine, _pieces_front)


def _dtlz(
    name: str,
    dim: int | None,
    objectives: int,
    position: Map,
    distance: Map,
    combine: Callable[[Tensor, Tensor], Tensor],
    front: Callable[[int], Array | Tensor],
    usual: int = 10,
) -> GrayBox:
    dim = _read_dim(name, dim, objectives, usual)
    split = objectives - 1
    return GrayBox(
        [blocks(0, split, position, split), blocks(split, dim, distance)],
        dim,
        combine=combine,
        objectives=objectives,
        lower=0,
        upper=1,
        front=partial(front, objectives),
        name=name,
    )


def _read_dim(name: str, dim: int | None, objectives: int, usual: int) -> int:
    """`dim`, or by default the one that gives the suite's `usual` number of distance variables."""
    check_size(name, "objectives", objectives, 2, MAX_OBJECTIVES)
    if dim is None:
        return objectives - 1 + usual
    check_size(f"{name} with {objectives} objectives", "dim", dim, objectives)
    return dim


def _plane(x: Tensor) -> Tensor:
    return nested_products(x, 1 - x) * 0.5


def _sphere(x: Tensor) -> Tensor:
    angles = x * (pi / 2)
    return nested_products(angles.cos(), angles.sin())


def _biased(x: Tensor) -> Tensor:
    return _sphere(x.pow(100))


def _pieces(x: Tensor) -> Tensor:
    dips = torch.addcmul(x, x, (x * (3 * pi)).sin())
    return torch.cat([x, 2 * (x.shape[-1] + 1) - dips.sum(-1, keepdim=True)], -1)


def _smooth(v: Tensor) -> Tensor:
    return square(v - 0.5)


def _rugged(v: Tensor) -> Tensor:
    return ripple(v.squeeze(-1) - 0.5, waves=10, height=2) * 100


def _steep(v: Tensor) -> Tensor:
    return high_root(v.squeeze(-1), 0.1)


def _scaled(shape: Tensor, g: Tensor) -> Tensor:
    return torch.addcmul(shape, shape, g.unsqueeze(-1))


def _narrowed(x: Tensor, g: Tensor) -> Tensor:
    radius = g.unsqueeze(-1) + 1
    others = x[..., 1:] + (0.5 - x[..., 1:]) / radius
    return _sphere(torch.cat([x[..., :1], others], -1)) * radius


def _lifted(weight: float, shape: Tensor, total: Tensor) -> Tensor:
    last = torch.add(shape[..., -1:], total.unsqueeze(-1), alpha=weight)
    return torch.cat([shape[..., :-1], last], -1)


def _plane_front(objectives: int) -> Array:
    return fronts.on_simplex(objectives) / 2


def _arc_front(objectives: int) -> Tensor:
    x = np.full((fronts.front_size(objectives), objectives - 1), 0.5)
    x[:, 0] = np.linspace(0, 1, len(x))
    return _sphere(torch.from_numpy(x))


def _pieces_front(objectives: int) -> Tensor:
    pieces = fronts.non_dominated_values(lambda u: -u * (1 + np.sin(3 * pi * u)))
    shares = fronts.in_cube(objectives - 1, fronts.front_size(objectives))
    return _pieces(torch.from_numpy(fronts.quantiles(pieces, shares)))
