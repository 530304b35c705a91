"""Two objectives that grow with the distances to two points."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea import GrayBox, Terms
from torchgomea_problems._fronts import along_curve
from torchgomea_problems._parts import Array, blocks, check_size, positive, square


def genmed_convex(dim: int = 10) -> GrayBox:
    """Squared distances to two unit vectors: a convex front.

    Args:
        dim: The number of variables, at least 2.

    Returns:
        A gray box of two objectives with a reference front and no bounds, started in [0, 1].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range.
    """
    return two_centres("genmed_convex", dim, np.eye(2), _convex, init=(0, 1))


def genmed_concave(dim: int = 10) -> GrayBox:
    """Roots of the distances to two unit vectors: a concave front.

    Args:
        dim: The number of variables, at least 2.

    Returns:
        A gray box of two objectives with a reference front and no bounds, started in [0, 1].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range.
    """
    return two_centres("genmed_concave", dim, np.eye(2), _concave, init=(0, 1))


def gm1(dim: int = 10) -> GrayBox:
    """The convex genMED, started in [-1, 1].

    Args:
        dim: The number of variables, at least 2.

    Returns:
        A gray box of two objectives with a reference front and no bounds, started in [-1, 1].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range.
    """
    return two_centres("gm1", dim, np.eye(2), _convex, init=(-1, 1))


def gm2(dim: int = 10) -> GrayBox:
    """The concave genMED, started in [-1, 1].

    Args:
        dim: The number of variables, at least 2.

    Returns:
        A gray box of two objectives with a reference front and no bounds, started in [-1, 1].

    Raises:
        TypeError: If `dim` is not a whole number.
        ValueError: If `dim` is out of range.
    """
    return two_centres("gm2", dim, np.eye(2), _concave, init=(-1, 1))


def two_centres(
    name: str, dim: int, centres: Array, shape: Callable[[Tensor], Tensor], **keywords: Any
) -> GrayBox:
    """Objectives `shape` of the squared distances to two centres.

    `centres` is `[k, 2]`, their first `k` coordinates; the others are 0, so that the remaining
    variables add one number to both distances.
    """
    k = len(centres)
    check_size(name, "dim", dim, k)
    terms = [Terms(np.arange(k)[:, None], _offsets, data=[centres])]
    if dim > k:
        terms.append(blocks(k, dim, square))
    combine, front = partial(_objectives, shape), partial(_front, centres, shape)
    return GrayBox(terms, dim, combine=combine, objectives=2, front=front, name=name, **keywords)


def _front(centres: Array, shape: Callable[[Tensor], Tensor]) -> Tensor:
    """The image of the segment between the centres."""
    u = along_curve()
    gap = np.linalg.norm(centres[:, 0] - centres[:, 1])
    return shape(torch.from_numpy(np.stack([u, 1 - u], -1) * gap).square())


def _offsets(v: Tensor, centres: Tensor) -> Tensor:
    return (v - centres).square()


def _objectives(
    shape: Callable[[Tensor], Tensor], head: Tensor, rest: Tensor | None = None
) -> Tensor:
    return shape(head if rest is None else head + rest.unsqueeze(-1))


def _convex(squared: Tensor) -> Tensor:
    return squared * 0.5


def _concave(squared: Tensor) -> Tensor:
    return positive(squared * 0.5).sqrt().sqrt()
