"""The bounded tree that goes on merging for as long as any two sets fit."""

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import torchgomea as tg
import torchgomea_problems as problems
from torchgomea.linkage.trees import tree_from_distances


def as_sets(table):
    return [frozenset(np.flatnonzero(row).tolist()) for row in table.toarray()]


def by_definition(distances, largest):
    roots = [frozenset([i]) for i in range(len(distances))]
    sets = list(roots)
    while pairs := [(a, b) for a, b in combinations(roots, 2) if len(a | b) <= largest]:
        a, b = min(pairs, key=lambda pair: distances[np.ix_(*map(list, pair))].mean())
        roots = [root for root in roots if root not in (a, b)] + [a | b]
        sets.append(a | b)
    return sets


@pytest.mark.parametrize("seed", range(12))
def test_the_nearest_pair_that_fits_merges(seed):
    random = np.random.default_rng(seed)
    points, largest = random.random((random.integers(2, 20), 3)), int(random.integers(1, 9))
    distances = cdist(points, points)
    found = as_sets(tree_from_distances(distances, largest, fill=True))
    assert sorted(map(sorted, found)) == sorted(map(sorted, by_definition(distances, largest)))


@pytest.mark.parametrize("distances", ["terms", "random"])
def test_no_two_roots_fit_together(distances):
    problem = problems.soreb(115)
    sets = as_sets(tg.linkage.FixedTree(22, distances)._sets(problem, fill=True))
    roots = [own for own in sets if not any(own < other for other in sets)]
    sizes = sorted(map(len, roots))
    assert sum(sizes) == 115
    assert sizes[-1] <= 22 < sizes[0] + sizes[1]
    assert len(set(sets)) == len(sets) == 2 * 115 - len(roots)
    if distances == "terms":
        assert all(frozenset(range(start, start + 5)) in sets for start in range(0, 115, 5))
