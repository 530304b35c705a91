"""The default on black boxes of several objectives."""

import numpy as np
import pytest
import torch
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from scipy.stats import ortho_group

import torchgomea as tg
from tests.run.cases import assert_same, two_spheres
from torchgomea.hybrid.front.breeding import children
from torchgomea.search.task import Task

seeds = pytest.mark.parametrize("seed", range(1, 4))


@seeds
@pytest.mark.parametrize("budget", [100, 1_000])
@pytest.mark.parametrize("batched", [True, False])
def test_a_small_budget_goes_further_than_with_nsga2(batched, budget, seed):
    zdt1 = get_problem("zdt1", n_var=5)
    problem = tg.Problem(zdt1.evaluate, 5, bounds=(0, 1), objectives=2, numpy=True, batched=batched)
    ours = tg.minimize(problem, max_evals=budget, seed=seed).f
    theirs = minimize(zdt1, NSGA2(), ("n_eval", budget), seed=seed).F
    assert tg.hypervolume(ours, 3) > tg.hypervolume(theirs, 3)


@seeds
def test_the_strategy_finds_a_coupled_front_without_slopes(seed):
    axes = ortho_group.rvs(6, random_state=0) * np.logspace(0, 2, 6)

    def function(x):
        lengths = np.stack([(x - end) @ axes for end in (-1, 1)], 1).round(2)
        return abs(lengths).sum(2) / abs(2 * axes.sum(0)).sum()

    # The front is the line from (0, 1) to (1, 0), which dominates half of the unit square.
    problem = tg.Problem(function, 6, bounds=(-5, 5), objectives=2, numpy=True)
    result = tg.minimize(problem, max_evals=10_000, seed=seed)
    assert tg.hypervolume(result.f, 1) > 0.49
    assert result.history["strategy_share"][-1] > 0.4


def test_children_keep_the_bounds_and_use_every_operator(device):
    problem = tg.Problem(torch.sum, 20, bounds=(0, 10))
    task = Task(problem, torch.Generator(device).manual_seed(0))
    parents, mates, others = (task.lower.expand(2_000, -1) + value for value in (1, 5, 4))
    x = children(task, parents, mates, others)
    assert 0 == x.min() < x.max() <= 10
    shifted, crossed = (x == x[:, :1]).all(1), (x == 5).any(1)
    assert shifted.double().mean() == pytest.approx(0.2, abs=0.03)
    assert ((x[shifted] > 1) & (x[shifted] < 1.5)).all()
    assert crossed.double().mean() == pytest.approx(0.45, abs=0.04)
    assert set((x[~shifted & ~crossed] != 1).sum(1).tolist()) == {1, 2}


def test_ask_and_tell_keeps_the_order_of_the_start_points_and_the_same_search():
    problem = two_spheres(differentiable=False)
    x0 = tg.minimize(problem, max_evals=300, seed=1).x
    optimizer = tg.Optimizer(problem, x0=x0, seed=2)
    assert torch.equal(optimizer.ask()[: len(x0)], x0)
    for _ in range(20):
        optimizer.tell(problem(optimizer.ask()))
    told = optimizer.result()
    assert_same(told, tg.minimize(problem, x0=x0, seed=2, max_evals=told.evaluations))
