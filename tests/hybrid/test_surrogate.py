"""The model for costly functions, on budgets that differences would use up."""

import numpy as np
import pytest
import torch
from pymoo.problems import get_problem

import torchgomea as tg
from experiments.problems import categories

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def printed(value):
    return float(f"{value:.6g}")


def costly(function, dim, **keywords):
    keywords.setdefault("bounds", (-5, 5))
    return tg.Problem(function, dim, numpy=True, batched=False, **keywords)


def ripples(x):
    return printed(np.square(x - 1.3).sum() + 0.3 * (1 - np.cos(20 * (x - 1.3))).sum())


def test_it_sees_a_bowl_through_ripples_in_which_a_descent_is_caught():
    rows = tg.Problem(lambda x: np.array(list(map(ripples, x))), 6, bounds=(-5, 5), numpy=True)
    ours, without = (tg.minimize(p, max_evals=60, seed=1) for p in (costly(ripples, 6), rows))
    assert "surrogate" in ours.algorithm
    assert "surrogate" not in without.algorithm
    assert ours.f < 0.3 * without.f


@pytest.mark.parametrize(("scale", "offset"), [(1e-7, 0), (1e7, 0), (1, 1e6)])
def test_units_do_not_matter(scale, offset):
    def function(x):
        return np.square(np.cumsum((x - offset) / scale - 1)).sum() / scale

    bounds = offset - 5 * scale, offset + 5 * scale
    assert tg.minimize(costly(function, 4, bounds=bounds), max_evals=60, seed=1).f * scale < 1e-2


def test_it_meets_constraints_when_maximising():
    problem = costly(lambda x: (printed(x.sum()), [x @ x - 1]), 4, constraints=1, maximize=True)
    result = tg.minimize(problem, max_evals=50, seed=1)
    assert result.feasible
    assert result.f == pytest.approx(2, abs=0.01)


def test_it_finds_a_front():
    theirs = get_problem("dtlz2", n_var=6, n_obj=3)
    problem = costly(theirs.evaluate, 6, bounds=(0, 1), objectives=3)
    volume = tg.hypervolume(tg.minimize(problem, max_evals=100, seed=1).f, [1.1] * 3)
    assert volume > 0.7 * (1.1**3 - np.pi / 6)


def test_it_chooses_labels():
    assert tg.minimize(categories.prices(1), max_evals=100, seed=1).f < 0.05


@pytest.mark.parametrize("failed", [np.nan, np.inf, 1e300])
def test_it_keeps_out_of_a_region_that_fails(failed):
    problem = costly(lambda x: failed if x.sum() < 1 else np.square(x - 1).sum(), 3)
    assert tg.minimize(problem, max_evals=80, seed=1).f < 0.01


@pytest.mark.parametrize("function", [lambda x: 1.0, lambda x: float(x[0] > 0), np.sum])
def test_flat_functions_and_fixed_variables_get_new_points(function):
    problem = costly(function, 3, bounds=[(-1, 1), (2, 2), (0, 1)])
    x = tg.minimize(problem, max_evals=40, seed=1, record=True).evaluated.x
    assert len(x.unique(dim=0)) == 40
    assert (x[:, 1] == 2).all()


def test_a_space_smaller_than_the_budget_is_used_up():
    problem = costly(lambda x: abs(x - 1).sum(), 2, bounds=(0, 2), integer=True)
    assert tg.minimize(problem, max_evals=40, seed=1, dtype=torch.float32).f == 0
