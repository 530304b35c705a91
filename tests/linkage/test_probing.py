"""Interactions that are learned from evaluations."""

import numpy as np
import pytest
import torch

import torchgomea as tg
import torchgomea_problems as problems
from torchgomea.linkage.probing import Interactions
from torchgomea.search.task import Task

seeds = pytest.mark.parametrize("seed", range(4))


def probed(problem, seed=0, largest=100, dtype=torch.float64, x=None):
    """The interactions, and the rows of each request."""
    task = Task(problem, torch.Generator().manual_seed(seed), dtype)
    interactions, rows, answer = Interactions(task, largest), [], None
    steps = interactions.probe(task.start_points(1) if x is None else x)
    while True:
        try:
            request = steps.send(answer)
        except StopIteration:
            return interactions, rows
        assert ((request.x >= task.lower) & (request.x <= task.upper)).all()
        rows.append(len(request))
        answer = request.evaluate(problem)


def groups_of(interactions):
    sets = interactions.sets()
    return {frozenset(np.flatnonzero(sets == label).tolist()) for label in set(sets)}


def summed(sets, term, dim):
    return tg.Problem(lambda x: sum(term(x[:, s]) for s in sets), dim, bounds=(-2, 3))


TERMS = {
    "dense": lambda v: v.sum(-1).square() + v.square().sum(-1),
    "chain": lambda v: (v[:, 1:] * v[:, :-1]).sum(-1) + v.sin().sum(-1),
    "product": lambda v: v.prod(-1),
    "length": lambda v: v.norm(dim=-1),
}


@seeds
@pytest.mark.parametrize("term", TERMS)
def test_shuffled_groups_of_any_size_are_found_in_few_batches(term, seed):
    random = np.random.default_rng(seed)
    sets = np.split(random.permutation(60), np.sort(random.choice(range(1, 60), 20, False)))
    interactions, rows = probed(summed(sets, TERMS[term], 60), seed)
    assert groups_of(interactions) == {frozenset(s.tolist()) for s in sets}
    assert len(rows) < 40
    assert sum(rows) < 60 * 59 / 2  # the pairs


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_rounding_is_no_interaction(dtype):
    interactions, rows = probed(problems.rastrigin(500).black_box(), dtype=dtype)
    assert interactions.summary() == "no interactions found"
    assert interactions.splits
    assert rows == [2 * 500 + 2]


def test_a_group_above_the_largest_size_falls_apart():
    sets = [[0, 5], [1, 2, 3, 4, 6]]
    interactions, _ = probed(summed(sets, TERMS["dense"], 7), largest=3)
    assert groups_of(interactions) == set(map(frozenset, [[0, 5], [1], [2], [3], [4], [6]]))
    assert not interactions.splits


def test_a_fully_coupled_problem_costs_a_few_evaluations_a_variable():
    interactions, rows = probed(summed([list(range(80))], TERMS["dense"], 80))
    assert interactions.summary() == "all variables interact"
    assert sum(rows) < 4 * 80


def test_any_objective_or_constraint_links():
    def function(x):
        f = torch.stack([x.sum(-1) + x[:, 0] * x[:, 3], x[:, 1] * x[:, 2]], -1)
        return f, x[:, 4:5] * x[:, 5:6]

    interactions, _ = probed(tg.Problem(function, 7, bounds=(1, 2), objectives=2, constraints=1))
    assert groups_of(interactions) == set(map(frozenset, [[0, 3], [1, 2], [4, 5], [6]]))


def test_points_without_a_value_prove_nothing():
    x = torch.zeros(1, 6, dtype=torch.float64)
    problem = tg.Problem(lambda x: (0.5 - x.square().sum(-1)).log(), 6, bounds=(-2, 2))
    interactions, _ = probed(problem, x=x)
    assert not interactions.splits
    assert not interactions.has_blocks


def test_noise_ends_the_probe():
    generator = torch.Generator().manual_seed(0)
    problem = tg.Problem(lambda x: torch.rand(len(x), generator=generator), 30, bounds=(0, 1))
    assert sum(probed(problem)[1]) < 30 * 30


def test_kinks_that_show_only_near_the_optimum_are_found_later():
    def pairs(x):
        a, b = x[:, :4], x[:, 4:]
        return (100 * (a - 2 * b).abs() + (2 * a + b).abs()).sum(-1)

    problem = tg.Problem(pairs, 8, init=(100, 110))
    assert not probed(problem)[0].has_blocks
    settings = tg.RVGOMEA(tg.linkage.FromEvaluations(), "cma")
    result = tg.minimize(problem, settings, target=1e-6, max_evals=100_000, seed=1)
    assert result.stop == "target"
    assert result.algorithm.endswith("4 groups of up to 2")


@pytest.mark.parametrize(("size", "error"), [(0, ValueError), (2.5, TypeError), (None, TypeError)])
def test_a_bad_size_is_refused(size, error):
    with pytest.raises(error, match="max_size"):
        tg.linkage.FromEvaluations(size)
