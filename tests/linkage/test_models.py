import numpy as np
import pytest
import torch
from scipy.cluster import hierarchy
from scipy.sparse import csr_array
from scipy.spatial.distance import pdist, squareform

import torchgomea as tg
import torchgomea_problems as problems
from torchgomea import linkage
from torchgomea.linkage.trees import tree_from_graph


def as_sets(matrix):
    return {frozenset(row.tolist()) for row in np.split(matrix.indices, matrix.indptr[1:-1])}


def scipy_nodes(distances, largest):
    _, nodes = hierarchy.to_tree(hierarchy.average(distances), rd=True)
    return {frozenset(node.pre_order()) for node in nodes if node.count <= largest}


@pytest.mark.parametrize("largest", [4, 12])
def test_a_tree_from_distances_is_average_linkage(largest):
    distances = pdist(np.random.default_rng(0).random((12, 2)))
    sets = linkage.FixedTree(largest, squareform(distances))._sets(problems.sphere(12))
    assert as_sets(sets) == scipy_nodes(distances, largest)


@pytest.mark.parametrize("seed", range(3))
def test_a_tree_from_a_graph_is_average_linkage(seed):
    random = np.random.default_rng(seed)
    similarity = random.random(66)
    sets = tree_from_graph(csr_array(squareform(similarity)), 12, random)
    assert as_sets(sets) == scipy_nodes(1 - similarity, 12)


@pytest.mark.parametrize("distances", ["terms", "random"])
def test_a_large_tree_needs_no_square_matrix(distances):
    sets = linkage.FixedTree(10, distances)._sets(problems.soreb(50_000))
    assert 5 <= np.diff(sets.indptr).max() <= 10
    blocks = {frozenset(range(start, start + 5)) for start in range(0, 50_000, 5)}
    assert (blocks <= as_sets(sets)) == (distances == "terms")


def test_variables_in_exactly_the_same_terms_form_a_set():
    families = [tg.Terms([[0, 4, 1], [1, 2, 3]], torch.sum), tg.Terms([[3]], torch.sum)]
    sets = linkage.FromTerms()._sets(tg.GrayBox(families, 5, init=(0, 1)))
    assert as_sets(sets) == set(map(frozenset, [{0, 4}, {1}, {2}, {3}]))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: linkage.Blocks(0), "k must be at least 1"),
        (lambda: linkage.Sets([[0, 0]]), "repeats a variable"),
        (lambda: linkage.Sets([[0, 1], [3]]), "variable 2 is in no linkage set"),
        (lambda: linkage.Sets([[0, 1, 2, 3, 4]]), "variable 4, but dim is 4"),
        (lambda: linkage.FixedTree(3, np.eye(5)), "5 rows, but dim is 4"),
        (lambda: linkage.FixedTree(3, np.tri(4)), "symmetric"),
        (linkage.FromTerms, "needs a GrayBox"),
    ],
)
def test_bad_models_are_named(model, message):
    with pytest.raises(ValueError, match=message):
        tg.minimize(problems.sphere(4).black_box(), tg.RVGOMEA(model()), max_evals=1)


@pytest.mark.parametrize("model", [linkage.Full(), linkage.Tree(), linkage.Blocks(50_000)])
def test_a_model_too_large_for_memory_is_refused_with_advice(model):
    with pytest.raises(ValueError, match=r"GB.*use Univariate"):
        tg.minimize(problems.sphere(100_000), tg.RVGOMEA(model))


def test_sets_whose_population_cannot_fit_are_refused_with_advice():
    with pytest.raises(ValueError, match=r"more solutions than fit.*cma"):
        tg.minimize(problems.sphere(12_000), tg.RVGOMEA(linkage.Full()))
