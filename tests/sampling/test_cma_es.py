"""The full-covariance strategy, beside pycma."""

import cma
import numpy as np
import pytest
import torch
from scipy.stats import ortho_group

import torchgomea as tg
from torchgomea.sampling.cma_es import CMAES, MOST_CORRELATED, default_size
from torchgomea.search.task import Task

TARGET = 1e-8


def started(dim, seed=0, size=None, **keywords):
    problem = tg.Problem(torch.sum, dim, **{"init": (-5, 5)} | keywords)
    model = CMAES(Task(problem, torch.Generator().manual_seed(seed)))
    model.start(torch.full((1, dim), 3.0), 0.2, size or default_size(dim))
    return model


def step(model, function):
    values = function((x := model.sample()).numpy())
    model.update(x, torch.from_numpy(values.argsort()))
    return values.min()


def evaluations(model, function):
    while step(model, function) > TARGET:
        assert model.age < 5_000
    return model.age * model.size


def pycmas_evaluations(dim, function, seed):
    theirs = cma.CMAEvolutionStrategy([3] * dim, 2, {"verbose": -9, "seed": seed + 1})
    while theirs.best.f > TARGET:
        points = theirs.ask()
        theirs.tell(points, function(np.array(points)).tolist())
    return theirs.countevals


def quadratic(weights, rotated=True):
    axes = ortho_group.rvs(len(weights), random_state=0) if rotated else np.eye(len(weights))
    return lambda x: np.square(x @ axes) @ np.array(weights)


# Without the active update the discus takes about twice as long.
@pytest.mark.parametrize(
    "weights",
    [[1] * 8, np.logspace(0, 6, 8), [1e6] + [1] * 7, [1] + [1e6] * 7],
    ids=["sphere", "ellipsoid", "discus", "cigar"],
)
def test_it_is_level_with_pycma(weights):
    function = quadratic(weights)
    ours = sum(evaluations(started(8, seed), function) for seed in range(3))
    assert ours < 1.15 * sum(pycmas_evaluations(8, function, seed) for seed in range(3))


def test_a_separable_problem_does_not_wait_for_the_correlations():
    function = quadratic(np.logspace(0, 6, 20), rotated=False)
    assert evaluations(started(20), function) < 0.6 * pycmas_evaluations(20, function, 0)


def test_random_selection_has_no_bias():
    random, logs = np.random.default_rng(0), []
    for seed in range(60):
        model = started(6, seed)
        for _ in range(10):
            step(model, lambda x: random.random(len(x)))
        logs.append(float((model.deviation / 2).log().mean()))
    assert abs(np.mean(logs)) < 0.15


def test_an_optimum_in_a_corner_is_reached():
    model = started(6, bounds=(1, 5), init=(1, 5))
    assert evaluations(model, lambda x: x.sum(-1) - 6) < 2_000


def test_many_variables_have_no_matrix_and_still_converge():
    model = started(MOST_CORRELATED + 1)
    first, *_, last = (step(model, lambda x: np.square(x).sum(-1)) for _ in range(500))
    assert last < first / 1_000
    assert not model.root.numel()


def test_it_is_spent_once_rounding_takes_over():
    model = started(2)
    while not model.is_spent:
        best = step(model, lambda x: np.square(x - 1).sum(-1))
        assert model.age < 1_000
    assert best < 1e-28
