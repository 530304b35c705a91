"""What the wrappers of pymoo and EvoX have in common."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

import torchgomea as tg

Array = NDArray[np.float64]
# Runs a generation, and returns the evaluations so far and a way to read the population's `f`.
Step = Callable[[], tuple[int, Callable[[], Array]]]

# Divisions of the outer and inner layer of directions: the usual ones for NSGA-III.
_DIVISIONS = {2: (99,), 3: (12,), 5: (6,), 10: (3, 2), 15: (2, 1)}


def signs(problem: tg.Problem) -> Array:
    """`[objectives]`, -1 where maximising."""
    return np.where(problem.maximize, -1.0, 1.0)


def directions(objectives: int) -> Array:
    from pymoo.util.ref_dirs import get_reference_directions

    layers = [
        get_reference_directions("das-dennis", objectives, n_partitions=divisions, scaling=scaling)
        for divisions, scaling in zip(_DIVISIONS[objectives], (1.0, 0.5), strict=False)
    ]
    return np.concatenate(layers)
