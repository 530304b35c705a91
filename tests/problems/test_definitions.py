"""Problems that pymoo lacks, against their published formulas and values."""

from math import pi

import numpy as np
import pytest
import torch
from scipy.optimize import rosen

import torchgomea_problems as problems


def squared_distance(x, axis):
    return ((x - np.eye(len(x))[axis]) ** 2).sum()


def genmed(x, exponent):
    return [np.sqrt(squared_distance(x, axis) / 2) ** exponent for axis in (0, 1)]


def rastrigin(z):
    return 10 * len(z) + (z**2 - 10 * np.cos(2 * pi * z)).sum()


def rings(squared):
    return squared * (1 - 0.6 * np.cos(0.2 * pi * np.sqrt(squared)))


def ellipsoid(y):
    size = len(y)
    for a in range(size):
        for b in range(a + 1, size):
            turn = np.eye(size)
            turn[a, a] = turn[b, b] = np.cos(pi / 4)
            turn[a, b], turn[b, a] = -np.sin(pi / 4), np.sin(pi / 4)
            y = turn @ y
    return 10 ** (6 * np.arange(size) / (size - 1)) @ y**2


def sphere_rosenbrock(x):
    return [x @ x / len(x), rosen(x) / (len(x) - 1)]


FORMULAS = {
    "sphere": lambda x: x @ x,
    "step": lambda x: (np.floor(x) ** 2).sum(),
    "michalewicz": lambda x: -np.sin(x) @ np.sin(np.arange(1, len(x) + 1) * x**2 / pi) ** 20,
    "rotated_ellipsoid": ellipsoid,
    "soreb": lambda x: sum(map(ellipsoid, x.reshape(-1, 5))),
    "mo_soreb": lambda x: [x[0], 1 - x[0] + sum(map(ellipsoid, x[1:].reshape(-1, 5)))],
    "genmed_convex": lambda x: genmed(x, 2),
    "genmed_concave": lambda x: genmed(x, 0.5),
    "gm1": lambda x: genmed(x, 2),
    "gm2": lambda x: genmed(x, 0.5),
    "bd1": lambda x: [x[0], 1 - x[0] + rosen(x[1:])],
    "bd2s": sphere_rosenbrock,
    "sphere_rosenbrock": sphere_rosenbrock,
    "bi_sphere": lambda x: [x @ x, squared_distance(x, 0)],
    "sphere_rastrigin": lambda x: [x @ x, rastrigin(x - np.eye(len(x))[0] / 2)],
    "bi_cosine_sphere": lambda x: [rings(x @ x), rings(squared_distance(x, 0))],
}
SMALLEST = [("gm1", 2), ("bi_sphere", 1), ("sphere_rastrigin", 1), ("bd1", 3), ("bd2s", 2)]


@pytest.mark.parametrize(("name", "dim"), [(name, None) for name in FORMULAS] + SMALLEST)
def test_formula(name, dim, device):
    factory = getattr(problems, name)
    problem = factory(dim) if dim else factory()
    x = np.random.default_rng(0).uniform(-3, 3, (8, problem.dim))
    f = problem(torch.from_numpy(x).to(device)).cpu()
    np.testing.assert_allclose(f, [FORMULAS[name](point) for point in x], rtol=1e-10, atol=1e-12)


def test_soreb_check_value():
    assert problems.soreb(5)([1.0] * 5).item() == pytest.approx(1903202.649, abs=1e-3)


def test_rotated_ellipsoid_has_condition_1e6():
    problem = problems.rotated_ellipsoid(20)
    hessian = torch.autograd.functional.hessian(problem, torch.zeros(20, dtype=torch.float64))
    assert torch.linalg.cond(hessian).item() == pytest.approx(1e6)


@pytest.mark.parametrize(("dim", "optimum"), [(5, -4.687658), (10, -9.660152), (20, -19.637014)])
def test_michalewicz_optimum(dim, optimum):
    (terms,) = problems.michalewicz(dim).terms
    grid = torch.linspace(0, pi, 100_000, dtype=torch.float64)[:, None, None].expand(-1, dim, 1)
    assert terms.fn(grid, *terms.data).amin(0).sum().item() == pytest.approx(optimum, abs=1e-4)


def test_rastrigin_does_not_cancel_near_its_optimum():
    found = problems.rastrigin(1000)([1e-12] * 1000).item()
    assert found == pytest.approx(1000 * (1 + 20 * pi**2) * 1e-24, rel=1e-9, abs=0)


def test_roots_are_exactly_zero_at_the_optimum_in_float32():
    f = problems.dtlz6()(torch.zeros(12))
    assert f.norm().item() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("make", [problems.zdt1, problems.zdt2, problems.zdt3, problems.zdt6])
def test_a_moved_optimum_keeps_the_front(make):
    moved, x = make(3, optimum=0.25), [[0.3, 0.25, 0.25], [0.3, 0, 0.75]]
    assert moved(x).equal(make(3)([[0.3, 0, 0], [0.3, 0.25, 0.5]]))
    assert moved.front.equal(make(3).front)
    with pytest.raises(ValueError, match="optimum must be a number from 0 to 1"):
        make(3, optimum=2)


def test_sorebs_far_start_leaves_the_first_variable_in_its_bounds():
    low, high = problems.mo_soreb(6, far=True).init
    assert (low.tolist(), high.tolist()) == ([0] + [-115] * 5, [1] + [-110] * 5)
