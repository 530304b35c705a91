import numpy as np
import pytest
import torch
from pymoo.problems import get_problem

import torchgomea_problems as problems


def assert_same(ours, theirs, device):
    shares = np.random.default_rng(0).random((60, ours.dim))
    shares[:10] = shares[:10].round()
    shares[10:30] = shares[10:30] ** 4
    x = theirs.xl + shares * (theirs.xu - theirs.xl)
    f = ours(torch.from_numpy(x).to(device)).cpu().reshape(len(x), -1)
    np.testing.assert_allclose(f, theirs.evaluate(x), rtol=1e-9, atol=1e-9)


def assert_same_bounds(ours, theirs):
    np.testing.assert_array_equal(ours.lower, theirs.xl)
    np.testing.assert_array_equal(ours.upper, theirs.xu)


@pytest.mark.parametrize("name", ["rosenbrock", "rastrigin"])
def test_one_objective(name, device):
    assert_same(getattr(problems, name)(7), get_problem(name, n_var=7), device)


@pytest.mark.parametrize("name", ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6"])
@pytest.mark.parametrize("dim", [2, 13])
def test_zdt(name, dim, device):
    ours, theirs = getattr(problems, name)(dim), get_problem(name, n_var=dim)
    assert_same(ours, theirs, device)
    assert_same_bounds(ours, theirs)


@pytest.mark.parametrize("number", range(1, 8))
@pytest.mark.parametrize(("dim", "objectives"), [(2, 2), (12, 3), (40, 5), (20, 15)])
def test_dtlz(number, dim, objectives, device):
    ours = getattr(problems, f"dtlz{number}")(dim, objectives)
    theirs = get_problem(f"dtlz{number}", n_var=dim, n_obj=objectives)
    assert_same(ours, theirs, device)
    assert_same_bounds(ours, theirs)


@pytest.mark.parametrize("number", range(1, 10))
@pytest.mark.parametrize(
    ("dim", "objectives", "position"), [(24, 2, None), (12, 3, None), (40, 10, None), (13, 4, 9)]
)
def test_wfg(number, dim, objectives, position, device):
    ours = getattr(problems, f"wfg{number}")(dim, objectives, position)
    theirs = get_problem(f"wfg{number}", n_var=dim, n_obj=objectives, k=position)
    assert_same(ours, theirs, device)
    assert_same_bounds(ours, theirs)


@pytest.mark.parametrize("number", [1, 4, 5, 6, 7, 8, 9])
def test_wfg_with_an_odd_number_of_distance_variables(number, device):
    theirs = get_problem(f"wfg{number}", n_var=9, n_obj=2)
    assert_same(getattr(problems, f"wfg{number}")(9), theirs, device)


@pytest.mark.parametrize("name", ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6"])
def test_zdt_fronts(name):
    # pymoo computes these; it would download those of some other problems.
    theirs = torch.from_numpy(get_problem(name).pareto_front())
    distances = torch.cdist(getattr(problems, name)().front, theirs)
    assert distances.min(0).values.max() < 2e-3
    assert distances.min(1).values.mean() < 0.01
