"""The WFG transformations of [0, 1], with the suite's constants and without its floor functions."""

from math import ceil

import numpy as np
import torch
from torch import Tensor

from torchgomea_problems._parts import Array, constant, high_root, ripple

_OPTIMUM = 0.35


def linear_shift(y: Tensor) -> Tensor:
    """0 at the optimum, rising straight to 1 at either end."""
    offset = y - _OPTIMUM
    return torch.maximum(offset / -_OPTIMUM, offset / (1 - _OPTIMUM))


def deceptive_shift(y: Tensor) -> Tensor:
    """A well of radius 0.001 at the optimum; outside it, slopes down to 0.05 at either end."""
    width, end = 0.001, 0.05
    left = y * ((1 - end) / (_OPTIMUM - width))
    right = (1 - y) * ((1 - end) / (1 - _OPTIMUM - width))
    return torch.minimum(torch.minimum(left, right) + end, (y - _OPTIMUM).abs() / width)


def multimodal_shift(y: Tensor, bowl: float = 10) -> Tensor:
    """30 local minima on each side of the optimum, in a bowl of the given depth."""
    return ripple(linear_shift(y), waves=30.5, height=2 / bowl) * (bowl / (bowl + 2))


def flat_bias(y: Tensor) -> Tensor:
    """0.8 from 0.75 to 0.85, and straight from there to 0 and 1."""
    return torch.add(y.clamp_max(0.75) * (0.8 / 0.75), (y - 0.85).relu(), alpha=0.2 / 0.15)


def polynomial_bias(y: Tensor) -> Tensor:
    return high_root(y, 0.02)


def dependent_bias(y: Tensor, others: Tensor) -> Tensor:
    """`y` to a power that is 0.02, 1 and 50 where the mean of the `others` is 0, 0.5 and 1."""
    return high_root(y, torch.maximum(others * 1.96 + 0.02, others * 98 - 48))


def non_separable(y: Tensor) -> Tensor:
    """The scaled sum of the values and of all their differences, over the last axis."""
    return y.sort(-1).values @ constant(y, _rank_weights, y.shape[-1])


def non_separable_pair(y: Tensor) -> Tensor:
    """`non_separable` for two values, with no sort."""
    a, b = y.unbind(-1)
    return torch.add(a + b, (a - b).abs(), alpha=2) / 3


def sums_after(y: Tensor) -> Tensor:
    """For each place on the last axis but the last, the sum of what follows it."""
    return y[..., 1:].flip(-1).cumsum(-1).flip(-1)


def counting(like: Tensor, start: int, stop: int, step: int = 1) -> Tensor:
    return constant(like, np.arange, start, stop, step)


def _rank_weights(count: int) -> Array:
    # In the sum of all differences, the value of rank r is added 2r times and subtracted the rest.
    half = ceil(count / 2)
    return (4 * np.arange(count) - 2 * count + 3) / (half * (1 + 2 * count - 2 * half))
