"""Reference fronts are non-dominated, well spread and reached by the known optima."""

import moocore
import numpy as np
import pytest
import torch
from scipy.optimize import minimize, rosen, rosen_der
from scipy.spatial import KDTree

import torchgomea_problems as problems

SCALABLE = [name for name in problems.__all__ if name.startswith(("dtlz", "wfg"))]
# The first variables of the Pareto set, from u in [0, 1], and the value of the others.
PARETO_SETS = {
    **{f"zdt{number}": (lambda u: [u], 0) for number in (1, 2, 3, 4, 6)},
    **dict.fromkeys(["genmed_convex", "genmed_concave", "gm1", "gm2"], (lambda u: [u, 1 - u], 0)),
    **dict.fromkeys(["mo_soreb", "bi_sphere", "bi_cosine_sphere"], (lambda u: [u], 0)),
    "sphere_rastrigin": (lambda u: [u / 2], 0),
    "bd1": (lambda u: [u], 1),
}


def distances(points, to):
    return KDTree(to).query(points)[0]


def unbiased(y, others):
    return y ** (1 / np.interp(others.mean(1), [0, 0.5, 1], [0.02, 1, 50]))


def optimal_points(problem, shares):
    """Points of a DTLZ or WFG problem with the given position and no distance."""
    k = shares.shape[1]
    if problem.name.startswith("dtlz"):
        x = np.full((len(shares), problem.dim), 0.0 if problem.name in ("dtlz6", "dtlz7") else 0.5)
        x[:, :k] = shares ** (0.01 if problem.name == "dtlz4" else 1)
        return x
    y = np.full((len(shares), problem.dim), 0.35)
    y[:, :k] = shares ** (50 if problem.name == "wfg1" else 1)
    if problem.name == "wfg8":
        for i in range(k, problem.dim):
            y[:, i] = unbiased(y[:, i], y[:, :i])
    if problem.name in ("wfg5", "wfg9"):
        y[:, :k] = 0.35 + 0.001 * shares  # only the well reaches the ends of the front
    if problem.name == "wfg9":
        for i in reversed(range(problem.dim - 1)):
            y[:, i] = unbiased(y[:, i], y[:, i + 1 :])
    return y * problem.upper.numpy()


@pytest.mark.parametrize("name", PARETO_SETS)
def test_two_objective_front_is_the_image_of_the_pareto_set(name):
    problem = getattr(problems, name)()
    first, rest = PARETO_SETS[name]
    head = np.stack(first(np.linspace(0, 1, 5 * 4999 + 1)), -1)
    f = problem(np.pad(head, [(0, 0), (0, problem.dim - head.shape[1])], constant_values=rest))
    assert problem.front.shape == (5000, 2)
    assert moocore.is_nondominated(problem.front.numpy()).all()
    assert distances(problem.front, f).max() < 2e-3
    assert distances(moocore.filter_dominated(f.numpy()), problem.front).mean() < 1e-3


@pytest.mark.parametrize("name", SCALABLE)
@pytest.mark.parametrize("objectives", [2, 3])
def test_scalable_front_is_the_image_of_the_pareto_set(name, objectives):
    k = objectives - 1

    keywords = {"dim": k + 2, "position": k} if name.startswith("wfg") else {}
    if name == "wfg1":
        # Its bias magnifies any rounding of the optimum, which is exact at these sizes.
        k = {2: 1, 3: 6}[objectives]
        keywords = {"dim": k + 1, "position": k}
    problem = getattr(problems, name)(objectives=objectives, **keywords)
    shares = np.random.default_rng(0).random((20_000, objectives - 1))
    f = problem(optimal_points(problem, shares.repeat(k // (objectives - 1), 1))).numpy()
    front = problem.front.numpy()
    assert moocore.is_nondominated(front.round(12), keep_weakly=True).mean() > 0.99
    tolerance = (1e-3 if objectives == 2 else 0.02) * np.ptp(front, axis=0).max()
    assert distances(front, f).mean() < tolerance
    assert distances(moocore.filter_dominated(f), front).mean() < tolerance


@pytest.mark.parametrize(
    "name", ["dtlz1", "dtlz2", "dtlz5", "dtlz7", "wfg1", "wfg2", "wfg3", "wfg4"]
)
@pytest.mark.parametrize("objectives", [3, 5, 15])
def test_about_a_thousand_distinct_points_per_objective(name, objectives):
    with torch.device("meta"):
        front = getattr(problems, name)(objectives=objectives).front
    assert 600 * objectives < len(np.unique(front.numpy(), axis=0)) < 1400 * objectives


def test_many_objective_fronts_lie_on_their_surfaces():
    assert np.allclose(problems.dtlz1(objectives=10).front.sum(1), 0.5)
    assert np.allclose(problems.dtlz2(objectives=15).front.norm(dim=1), 1)
    assert np.allclose((problems.wfg4(objectives=5).front / torch.arange(2, 11, 2)).norm(dim=1), 1)


def test_traced_front_equals_the_best_of_many_constrained_searches():
    front = problems.bd2s(10).front.numpy()
    np.testing.assert_allclose(front[[0, -1]], [[0, 1], [1, 0]])
    assert moocore.is_nondominated(front).all()
    starts = np.random.default_rng(0).uniform(-1, 1, (8, 10))
    for f0, f1 in front[500:-1:700]:
        inside = {"type": "ineq", "fun": lambda x, f0=f0: 10 * f0 - x @ x, "jac": lambda x: -2 * x}
        runs = [minimize(rosen, x, jac=rosen_der, constraints=inside, tol=1e-9) for x in starts]
        assert min(run.fun for run in runs if run.success) / 9 == pytest.approx(f1, abs=1e-6)
