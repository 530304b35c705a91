"""The parameters of AMaLGaM, which every method here inherits."""

from typing import Literal

SELECTION_FRACTION = 0.35  # tau, Bouter et al. 2021, section 7.1
AMS_LENGTH = 2.0  # delta, Bouter et al. 2017, section 3.5
SMALLEST_POPULATION = 4  # Ours: room for a selection of two and as many offspring

Factorisation = Literal["full", "bayesian", "univariate"]


def selection_size(population: int) -> int:
    """`⌊τn⌋`, and at least the two solutions that a variance needs."""
    return max(2, int(SELECTION_FRACTION * population))


def cluster_size(selected: int, clusters: int) -> int:
    """`2|S|/k`, so that neighbouring clusters overlap by half (Bosman 2010, section 3)."""
    return min(selected, max(2, 2 * selected // clusters))


def guideline_size(model: Factorisation, dim: int) -> float:
    """The solutions for one distribution. Rounded, these are the sizes of Bosman 2010, 8.3."""
    if model == "full":
        return 17 + 3 * dim**1.5
    return 12 + 8 * dim**0.7 if model == "bayesian" else 10 * dim**0.5


def nis_limit(dim: int) -> int:
    """AMaLGaM's longest no-improvement stretch (NIS). Bouter et al. 2017, 3.4, builds on it."""
    return 25 + dim
