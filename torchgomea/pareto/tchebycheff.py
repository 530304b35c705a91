"""Weights for Tchebycheff distances, and which solution follows which (Luong et al. 2018)."""

import numpy as np

from torchgomea.base.host import Array
from torchgomea.pareto.clustering import scattered


def spread_weights(count: int, objectives: int, random: np.random.Generator) -> Array:
    """`[count, objectives]` weights that each add up to 1, far from one another (3.2).

    The paper only asks for far more draws than weights; how many is ours, and keeps this quick.
    """
    draws = random.dirichlet(np.ones(objectives), max(1000, 2 * count, min(10 * count, 10_000)))
    return draws[scattered(draws, count, random)]


def associate(offsets: Array, weights: Array, random: np.random.Generator) -> Array:
    """For `[n, m]` offsets from the ideal point, the index of each one's weight (3.3).

    In random order, each weight takes the free solution of least Tchebycheff distance.
    """
    columns, penalty = np.ascontiguousarray(offsets.T), np.zeros(len(offsets))
    partner = np.empty(len(offsets), int)
    for index in random.permutation(len(weights)).tolist():
        distances = (columns * weights[index, :, None]).max(0)
        distances += penalty
        choice = distances.argmin()
        partner[choice], penalty[choice] = index, np.inf
    return partner
