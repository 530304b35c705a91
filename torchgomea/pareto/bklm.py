"""Balanced k-leader-means (BKLM): overlapping clusters of equal size, on the host."""

import numpy as np

from torchgomea.host import Array
from torchgomea.pareto.clustering import closest, nearest
from torchgomea.pareto.scatter import scattered

# Along a front, k-means creeps on for long after its means are spread well enough.
_MOST_ROUNDS = 20


def balanced_clusters(points: Array, count: int, size: int, random: np.random.Generator) -> Array:
    """`[count, size]` rows of `[n, m]` points: those nearest each mean that k-means finds."""
    return nearest(points, k_means(points, points[scattered(points, count, random)]), size)


def k_means(points: Array, means: Array) -> Array:
    """Lloyd's algorithm from `[k, m]` means. An empty cluster keeps its mean."""
    for _ in range(_MOST_ROUNDS):
        labels = closest(points, means)
        counts = np.bincount(labels, minlength=len(means))[:, None]
        totals = np.stack([np.bincount(labels, column, len(means)) for column in points.T], 1)
        previous, means = means, np.divide(totals, counts, out=means.copy(), where=counts > 0)
        if (means == previous).all():
            break
    return means
