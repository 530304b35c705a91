import pytest
import torch

import torchgomea as tg
from tests.boxes import random_gray_box
from torchgomea import linkage
from torchgomea.linkage.fixed import FixedFOS
from torchgomea.linkage.learned import LearnedFOS
from torchgomea.problem.graybox import structure_of
from torchgomea.search.task import Task

CPU = torch.device("cpu")
MODELS = [
    linkage.Univariate(),
    linkage.Blocks(3),
    linkage.FromTerms(),
    linkage.FixedTree(6),
    linkage.Sets([[i, (i + 1) % 40, (3 * i + 2) % 40][: 1 + i % 2] for i in range(40)]),
]


def sets_of(wave, cluster=0):
    return [frozenset(row) for row in wave.indices(CPU)[cluster].tolist()]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("seed", range(5))
def test_no_wave_holds_two_conflicting_sets(model, seed):
    box = random_gray_box(seed, "sum", dim=40)
    terms = [set(row) for family in box.terms for row in family.variables.tolist()]
    sets, seen = model._sets(box), []
    for wave in FixedFOS(sets, structure_of(box), CPU).waves(lambda kind: 7):
        own = sets_of(wave)
        assert len(own) <= 7
        assert sum(map(len, own)) == len(frozenset().union(*own))
        readers = [sum(bool(term & variables) for variables in own) for term in terms]
        assert max(readers) == 1
        assert wave.share == pytest.approx(sum(readers) / len(terms))
        seen += own
    given = [frozenset(row.nonzero()[0].tolist()) for row in sets.toarray()]
    for variables in given:
        if any(variables & term for term in terms):
            assert seen.count(variables) == given.count(variables)


def test_a_chain_takes_two_waves():
    pairs = torch.arange(1000).unfold(0, 2, 1)
    box = tg.GrayBox(tg.Terms(pairs, lambda v: v.prod(-1)), 1000, init=(0, 1))
    assert (
        len(FixedFOS(linkage.Univariate()._sets(box), structure_of(box), CPU).waves(lambda k: 999))
        == 2
    )


def test_each_cluster_learns_its_own_tree():
    task = Task(tg.Problem(sum, 4, init=(0, 1)), torch.Generator().manual_seed(0))
    x = task.normal(200, 4)
    x[:100, [1, 3]] = x[:100, [0, 2]] + 0.01 * x[:100, [1, 3]]
    x[100:, [2, 3]] = x[100:, [0, 1]] + 0.01 * x[100:, [2, 3]]
    schedule, members = LearnedFOS(4, 4, CPU), torch.arange(200).view(2, 100)
    schedule.learn(x, members, task.host_random())
    singles, pairs, root = schedule.waves(lambda kind: 99)
    assert singles.width == 4
    assert set(sets_of(pairs, 0)) == {frozenset({0, 1}), frozenset({2, 3})}
    assert set(sets_of(pairs, 1)) == {frozenset({0, 2}), frozenset({1, 3})}
    assert sets_of(root, 1) == [frozenset(range(4))]

    # Tighten the other pair, so that the two change places; each must succeed itself.
    first, second = (sorted(pair) for pair in sets_of(pairs, 0))
    x[:100, second[1]] = x[:100, second[0]] + 1e-4 * task.normal(100)
    predecessors = schedule.learn(x, members, task.host_random())
    assert sets_of(schedule.waves(lambda kind: 99)[1], 0) == [set(second), set(first)]
    assert predecessors[0].tolist() == [0, 1, 2, 3, 5, 4, 6]
