"""The shapes of the WFG fronts, from `[..., objectives - 1]` in [0, 1] to `[..., objectives]`."""

from collections.abc import Callable
from math import pi

import numpy as np
import torch
from torch import Tensor

from torchgomea_problems import _fronts as fronts
from torchgomea_problems._parts import Array, nested_products
from torchgomea_problems._wfg_steps import counting

Map = Callable[[Tensor], Tensor]


def linear(x: Tensor) -> Tensor:
    return _stretched(nested_products(x, 1 - x))


def concave(x: Tensor) -> Tensor:
    angles = x * (pi / 2)
    return _stretched(nested_products(angles.sin(), angles.cos()))


def mixed(x: Tensor) -> Tensor:
    return _convex(x, _stairs)


def disconnected(x: Tensor) -> Tensor:
    return _convex(x, _dips)


def linear_front(objectives: int) -> Tensor:
    x = np.full((fronts.front_size(objectives), objectives - 1), 0.5)
    x[:, 0] = np.linspace(0, 1, len(x))
    return linear(torch.from_numpy(x))


def concave_front(objectives: int) -> Tensor:
    return _stretched(torch.from_numpy(fronts.on_sphere(objectives)))


def mixed_front(objectives: int) -> Tensor:
    return _convex_front(objectives, _stairs, fronts.front_size(objectives))


def disconnected_front(objectives: int) -> Tensor:
    # About a quarter of the rays pass through the gaps.
    return _convex_front(objectives, _dips, fronts.front_size(objectives) * 4 // 3)


def _stretched(shape: Tensor) -> Tensor:
    return shape * counting(shape, 2, 2 * shape.shape[-1] + 1, 2)


def _convex(x: Tensor, last: Map) -> Tensor:
    angles = x * (pi / 2)
    outer = torch.cat([last(x[..., :1]), 1 - angles[..., 1:].sin()], -1)
    return _stretched(nested_products(1 - angles.cos(), outer))


def _stairs(x: Tensor) -> Tensor:
    return torch.add(1 - x, (x * (10 * pi)).sin(), alpha=1 / (10 * pi))


def _dips(x: Tensor) -> Tensor:
    return 1 - x * (x * (5 * pi)).cos().square()


def _bowl(x: Tensor) -> Tensor:
    return 1 - (x * (pi / 2)).sin()


def _convex_front(objectives: int, last: Map, rays: int) -> Tensor:
    if objectives == 2:
        x = fronts.quantiles(_pieces(last), fronts.along_curve())[:, None]
    else:
        x = _hit_by_rays(fronts.on_simplex(objectives, rays), last)
    return _convex(torch.from_numpy(x), last)


def _pieces(outer: Map) -> Array:
    return fronts.non_dominated_values(lambda u: outer(torch.from_numpy(u)).numpy())


def _hit_by_rays(rays: Array, last: Map) -> Array:
    """The positions where `rays` meet a convex shape; even steps in x would crowd one corner.

    Each variable, from the innermost, sets the ratio of the earlier objectives to one more.
    """
    count, objectives = rays.shape
    total, x = np.ones(count), []
    for j in range(1, objectives):
        if j in (1, objectives - 1):
            shape = _bowl if j == 1 else last
            values = _pieces(shape)
            inner, outer = 1 - np.cos(values * (pi / 2)), shape(torch.from_numpy(values)).numpy()
            angles = np.arctan2(inner, outer)
        wanted = np.arctan2(rays[:, :j].sum(-1), total * rays[:, j])
        found = np.searchsorted(angles, wanted).clip(max=len(values) - 1)
        total = total * inner[found] + outer[found]
        x.append(values[found])
    return np.stack(x[::-1], -1)[np.abs(angles[found] - wanted) < 1e-3]
