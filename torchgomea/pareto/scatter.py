"""Choosing points that lie far apart, on the host."""

import numpy as np

from torchgomea.host import Array


def scattered(points: Array, count: int, random: np.random.Generator, taken: int = 0) -> Array:
    """The indices of `count` of `[n, d]` points, each the farthest from those before it.

    The first is the largest along a random axis, unless the first `taken` points count as chosen.
    """
    points = points - points.mean(0)
    lengths, ones = np.square(points).sum(1, keepdims=True), np.ones((len(points), 1))
    # One product of these gives all squared distances to a point.
    left, right = np.hstack([points, lengths, ones]), np.hstack([-2 * points, ones, lengths])
    if taken:
        gaps = (left @ right[:taken].T).min(1)
        gaps[:taken] = -np.inf
        choice = gaps.argmax()
    else:
        gaps = np.full(len(points), np.inf)
        choice = points[:, random.integers(points.shape[1])].argmax()
    chosen = np.empty(count, int)
    for position in range(count):
        chosen[position] = choice
        np.minimum(gaps, left.dot(right[choice]), out=gaps)
        gaps[choice] = -np.inf
        choice = gaps.argmax()
    return chosen
