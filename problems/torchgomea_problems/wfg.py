"""The WFG suite of Huband, Hingston, Barone and While, for any number of objectives.

Variable i lies in [0, 2(i + 1)]. The first `position` variables, in `objectives - 1` equal groups,
give the position on the front; the others give the distance from it. By default there are 4 of
the first kind for two objectives and 2 a group for more, and 20 of the second.
"""

from functools import partial

import torch
from torch import Tensor

from torchgomea import GrayBox, Problem
from torchgomea_problems import _wfg_shapes as shapes
from torchgomea_problems import _wfg_steps as steps
from torchgomea_problems._wfg_layout import Layout
from torchgomea_problems._wfg_shapes import Map


def wfg1(dim: int | None = None, objectives: int = 2, position: int | None = None) -> GrayBox:
    """A mixed convex and concave front, with flat regions and a strong bias.

    Args:
        dim: The number of variables, above `position`. By default `position + 20`.
        objectives: The number of objectives, from 2 to 100.
        position: How many variables give the position on the front, a multiple of `objectives - 1`.
            By default twice that, and at least 4.

    Returns:
        A gray box with a reference front. Variable `i` is in [0, 2(i + 1)].

    Raises:
        TypeError: If a size is not a whole number.
        ValueError: If a size is out of range, or does not fit the others.
    """
    layout = Layout.read("wfg1", dim, objectives, position)
    return layout.gray_box(_wfg1_position, _wfg1_distance, _offset, shapes.mixed_front)


def wfg2(dim: int | None = None, objectives: int = 2, position: int | None = None) -> GrayBox:
    """A convex front in pieces, with variables coupled in pairs.

    Args:
        dim: The number of variables, above `position` by an even number. By default `position +
            20`.
        objectives: The number of objectives, from 2 to 100.
        position: How many variables give the position on the front, a multiple of `objectives - 1`.
            By default twice that, and at least 4.

    Returns:
        A gray box with a reference front. Variable `i` is in [0, 2(i + 1)].

    Raises:
        TypeError: If a size is not a whole number.
        ValueError: If a size is out of range, or does not fit the others.
    """
    layout = Layout.read("wfg2", dim, objectives, position, block=2)
    return layout.gray_box(_wfg2_position, _pair_distance, _offset, shapes.disconnected_front)


def wfg3(dim: int | None = None, objectives: int = 2, position: int | None = None) -> GrayBox:
    """A front that narrows to a line, with variables coupled in pairs.

    Args:
        dim: The number of variables, above `position` by an even number. By default `position +
            20`.
        objectives: The number of objectives, from 2 to 100.
        position: How many variables give the position on the front, a multiple of `objectives - 1`.
            By default twice that, and at least 4.

    Returns:
        A gray box with a reference front. Variable `i` is in [0, 2(i + 1)].

    Raises:
        TypeError: If a size is not a whole number.
        ValueError: If a size is out of range, or does not fit the others.
    """
    layout = Layout.read("wfg3", dim, objectives, position, block=2)
    return layout.gray_box(Layout.means, _pair_distance, _wfg3, shapes.linear_front)


def wfg4(dim: int | None = None, objectives: int = 2, position: int | None = None) -> GrayBox:
    """A concave front behind many local ones.

    Args:
        dim: The number of variables, above `position`. By default `position + 20`.
        objectives: The number of objectives, from 2 to 100.
        position: How many variables give the position on the front, a multiple of `objectives - 1`.
            By default twice that, and at least 4.

    Returns:
        A gray box with a reference front. Variable `i` is in [0, 2(i + 1)].

    Raises:
        TypeError: If a size is not a whole number.
        ValueError: If a size is out of range, or does not fit the others.
    """
    return _separable(Layout.read("wfg4", dim, objectives, position), steps.multimodal_shift)


def wfg5(dim: int | None = None, objectives: int = 2, position: int | None = None) -> GrayBox:
    """A concave front in a narrow well, with slopes that lead away from it.

    Args:
        dim: The number of variables, above `position`. By default `position + 20`.
        objectives: The number of objectives, from 2 to 100.
        position: How many variables give the position on the front, a multiple of `objectives - 1`.
            By default twice that, and at least 4.

    Returns:
        A gray box with a reference front. Variable `i` is in [0, 2(i + 1)].

    Raises:
        TypeError: If a size is not a whole number.
        ValueError: If a size is out of range, or does not fit the others.
    """
    return _separable(Layout.read("wfg5", dim, objectives, position), steps.deceptive_shift)


def wfg6(dim: int | None = None, objectives: int = 2, position: int | None = None) -> Problem:
    """A concave front, with all distance variables coupled.

    Args:
        dim: The number of variables, above `position`. By default `position + 20`.
        objectives: The number of objectives, from 2 to 100.
        position: How many variables give the position on the front, a multiple of `objectives - 1`.
            By default twice that, and at least 4.

    Returns:
        A black box with a reference front. Variable `i` is in [0, 2(i + 1)].

    Raises:
        TypeError: If a size is not a whole number.
        ValueError: If a size is out of range, or does not fit the others.
    """
    return Layout.read("wfg6", dim, objectives, position).black_box(_wfg6, shapes.concave_front)


def wfg7(dim: int | None = None, objectives: int = 2, position: int | None = None) -> GrayBox:
    """A concave front, with each position variable biased by all later variables.

    Args:
        dim: The number of variables, above `position`. By default `position + 20`.
        objectives: The number of objectives, from 2 to 100.
        position: How many variables give the position on the front, a multiple of `objectives - 1`.
            By default twice that, and at least 4.

    Returns:
        A gray box with a reference front. Variable `i` is in [0, 2(i + 1)].

    Raises:
        TypeError: If a size is not a whole number.
        ValueError: If a size is out of range, or does not fit the others.
    """
    layout = Layout.read("wfg7", dim, objectives, position)
    return layout.gray_box(_unchanged, _wfg7_distance, _wfg7, shapes.concave_front)


def wfg8(dim: int | None = None, objectives: int = 2, position: int | None = None) -> Problem:
    """A concave front, with each distance variable biased by all earlier variables.

    Args:
        dim: The number of variables, above `position`. By default `position + 20`.
        objectives: The number of objectives, from 2 to 100.
        position: How many variables give the position on the front, a multiple of `objectives - 1`.
            By default twice that, and at least 4.

    Returns:
        A black box with a reference front. Variable `i` is in [0, 2(i + 1)].

    Raises:
        TypeError: If a size is not a whole number.
        ValueError: If a size is out of range, or does not fit the others.
    """
    return Layout.read("wfg8", dim, objectives, position).black_box(_wfg8, shapes.concave_front)


def wfg9(dim: int | None = None, objectives: int = 2, position: int | None = None) -> Problem:
    """A concave front: biased, deceptive, multimodal and coupled at once.

    Args:
        dim: The number of variables, above `position`. By default `position + 20`.
        objectives: The number of objectives, from 2 to 100.
        position: How many variables give the position on the front, a multiple of `objectives - 1`.
            By default twice that, and at least 4.

    Returns:
        A black box with a reference front. Variable `i` is in [0, 2(i + 1)].

    Raises:
        TypeError: If a size is not a whole number.
        ValueError: If a size is out of range, or does not fit the others.
    """
    return Layout.read("wfg9", dim, objectives, position).black_box(_wfg9, shapes.concave_front)


def _separable(layout: Layout, shift: Map) -> GrayBox:
    position, distance = partial(_shifted_position, shift), partial(_shifted_distance, shift)
    return layout.gray_box(position, distance, _offset, shapes.concave_front)


def _offset(layout: Layout, shape: Tensor, total: Tensor) -> Tensor:
    return torch.add(shape, total.unsqueeze(-1), alpha=1 / layout.distance_terms)


def _unchanged(layout: Layout, y: Tensor) -> Tensor:
    return y


def _shifted_position(shift: Map, layout: Layout, y: Tensor) -> Tensor:
    return shapes.concave(layout.means(shift(y)))


def _shifted_distance(shift: Map, layout: Layout, y: Tensor, upper: Tensor) -> Tensor:
    return shift(y.squeeze(-1))


def _wfg1_position(layout: Layout, y: Tensor) -> Tensor:
    weights = steps.counting(y, 1, layout.position + 1)
    return shapes.mixed(layout.means(steps.polynomial_bias(y) * weights) / layout.means(weights))


def _wfg1_distance(layout: Layout, y: Tensor, upper: Tensor) -> Tensor:
    biased = steps.polynomial_bias(steps.flat_bias(steps.linear_shift(y)))
    mean_upper = layout.position + 1 + layout.dim
    return (biased * (upper / mean_upper)).squeeze(-1)


def _wfg2_position(layout: Layout, y: Tensor) -> Tensor:
    return shapes.disconnected(layout.means(y))


def _pair_distance(layout: Layout, y: Tensor, upper: Tensor) -> Tensor:
    return steps.non_separable_pair(steps.linear_shift(y))


def _wfg3(layout: Layout, x: Tensor, total: Tensor) -> Tensor:
    distance = total.unsqueeze(-1) / layout.distance_terms
    if layout.objectives > 2:
        x = torch.cat([x[..., :1], (x[..., 1:] - 0.5) * distance + 0.5], -1)
    return shapes.linear(x) + distance


def _wfg6(layout: Layout, y: Tensor) -> Tensor:
    position, distance = layout.split(y)
    return _coupled(layout, position, steps.linear_shift(distance))


def _wfg7_distance(layout: Layout, y: Tensor, upper: Tensor) -> Tensor:
    return torch.cat([y, steps.linear_shift(y)], -1)


def _wfg7(layout: Layout, y: Tensor, totals: Tensor) -> Tensor:
    later = steps.sums_after(torch.cat([y, totals[..., :1]], -1))
    counts = steps.counting(y, layout.dim - 1, layout.distance_terms - 1, -1)
    x = layout.means(steps.dependent_bias(y, later / counts))
    return _offset(layout, shapes.concave(x), totals[..., 1])


def _wfg8(layout: Layout, y: Tensor) -> Tensor:
    position, distance = layout.split(y)
    earlier = y.cumsum(-1)[..., layout.position - 1 : -1]
    biased = steps.dependent_bias(
        distance, earlier / steps.counting(y, layout.position, layout.dim)
    )
    shape = shapes.concave(layout.means(position))
    return _offset(layout, shape, steps.linear_shift(biased).sum(-1))


def _wfg9(layout: Layout, y: Tensor) -> Tensor:
    later = steps.sums_after(y) / steps.counting(y, layout.dim - 1, 0, -1)
    biased = torch.cat([steps.dependent_bias(y[..., :-1], later), y[..., -1:]], -1)
    position, distance = layout.split(biased)
    return _coupled(layout, steps.deceptive_shift(position), steps.multimodal_shift(distance, 95))


def _coupled(layout: Layout, position: Tensor, distance: Tensor) -> Tensor:
    shape = shapes.concave(steps.non_separable(layout.groups(position)))
    return shape + steps.non_separable(distance).unsqueeze(-1)
