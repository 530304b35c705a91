"""Start points, their given values, and points that are not evaluated twice."""

import numpy as np
import pytest
import torch

import torchgomea as tg
import torchgomea_problems as problems
from tests.run.cases import DIM, assert_same, assert_true_values, cases, sphere, two_spheres
from torchgomea.search import known


def watched(problem, **keywords):
    """The problem as a black box, and the list of the points that it gets."""
    seen = []

    def function(x):
        seen.extend(map(tuple, torch.as_tensor(x).view(-1, problem.dim).tolist()))
        return problem(x)

    shape = {"objectives": problem.objectives, "constraints": problem.constraints}
    bounds = {"lower": problem.lower, "upper": problem.upper}
    return tg.Problem(function, problem.dim, **shape | bounds | keywords), seen


def points(count, dim):
    return torch.from_numpy(np.random.default_rng(0).uniform(-2, 3, (count, dim)))


@pytest.mark.parametrize("keywords", [{"batched": False}, {"numpy": True}, {}])
@pytest.mark.parametrize("make", [problems.zdt1, lambda dim: sphere(dim, lower=1)])
def test_no_point_is_evaluated_twice(make, keywords):
    problem, seen = watched(make(5), **keywords)
    tg.minimize(problem, max_evals=3_000, seed=1)
    assert len(set(seen)) == len(seen) == 3_000


@pytest.mark.parametrize("objectives", [1, 2])
def test_a_search_with_no_new_point_left_still_ends(objectives):
    problem = tg.Problem(lambda x: x[:, :objectives], 2, bounds=(1, 1), objectives=objectives)
    assert tg.minimize(problem, max_evals=300, seed=1).evaluations == 300


def test_a_full_memory_forgets_the_oldest_points(monkeypatch):
    monkeypatch.setattr(known, "_MOST_BYTES", 20_000)
    optimizer = tg.Optimizer(problem := sphere(), seed=1)
    for _ in range(200):
        optimizer.tell(problem(optimizer.ask()))
    assert 0 < len(optimizer._run.driver.search.known._table) < 130
    assert_true_values(optimizer.result(), problem)


@pytest.mark.parametrize("make", [sphere, two_spheres])
def test_many_start_points_are_evaluated_once_and_set_no_size(make):
    (problem, seen), x0 = watched(make(6)), points(500, 6)
    result = tg.minimize(problem, x0=x0, max_evals=10_000, seed=1)
    assert all(seen.count(tuple(x)) == 1 for x in x0.tolist())
    assert 0 < max(result.history["population_size"]) < 500


@cases(lambda case: not case.gray and not case.uses_autograd and "uhv" not in case.name)
def test_start_points_with_values_are_not_evaluated(case):
    (problem, seen), x0 = watched(case.problem()), points(20, DIM)
    result = case.minimize(problem, x0=x0, f0=case.problem()(x0), max_evals=300)
    assert len(seen) == result.evaluations == 300
    assert not set(seen) & set(map(tuple, x0.tolist()))
    assert_true_values(result, case.problem())


def test_given_values_are_in_the_users_signs_and_may_be_the_result():
    def function(x):
        return -x.square().sum(-1), x[:, :1] - 1

    problem = tg.Problem(function, 2, bounds=(-2, 3), maximize=True, constraints=1)
    x0, f0 = [[0, 0], [2, 2], [1, 1]], ([5, 9, np.nan], [[-1], [1], [0]])
    result = tg.minimize(problem, x0=x0, f0=f0, max_evals=20, seed=1)
    assert (result.f, result.x.tolist()) == (5, [0, 0])


def test_a_result_continues_with_its_values_also_by_ask_and_tell_and_from_a_file(tmp_path):
    problem, path = two_spheres(), tmp_path / "state.pt"
    first = tg.minimize(problem, max_evals=500, seed=1)
    start = {"x0": first, "f0": first.f, "seed": 2}
    assert not torch.isin(tg.Optimizer(problem, **start).ask(), first.x).any()
    tg.minimize(problem, max_evals=2, checkpoint=path, **start)
    resumed = tg.minimize(problem, max_evals=400, checkpoint=path)
    assert_same(resumed, tg.minimize(problem, max_evals=400, **start))
    assert tg.hypervolume(resumed.f, 9) > tg.hypervolume(first.f, 9)
    with pytest.raises(ValueError, match="another f0"):
        tg.minimize(problem, checkpoint=path, **start | {"f0": first.f + 1})


@pytest.mark.parametrize("gray", [False, True])
def test_a_short_budget_keeps_the_extent_of_an_earlier_front(gray):
    problem = problems.zdt1(8) if gray else problems.zdt1(8).black_box()
    x0 = torch.linspace(0, 1, 800, dtype=torch.float64)[:, None] * torch.eye(8)[0]
    f = tg.minimize(problem, x0=x0, max_evals=40, seed=1).f[:, 0]
    assert (f[0], f[-1]) == (0, 1)
    assert f.diff().max() < 0.04


@pytest.mark.parametrize(
    ("problem", "start", "message"),
    [
        (sphere(), {"f0": 1}, "there is no x0"),
        (sphere(), {"x0": points(2, 3), "f0": [1, 2, 3]}, r"f0 must have shape \[2\]"),
        (two_spheres(), {"x0": points(3, 3), "f0": np.ones((2, 3))}, r"shape \[3, 2\]"),
        (sphere(constraints=1), {"x0": [0, 0, 0], "f0": 1}, r"a tuple \(f, g\)"),
        (sphere(constraints=2), {"x0": [0, 0, 0], "f0": (1, [1])}, "g of f0"),
    ],
)
def test_bad_values_are_refused(problem, start, message):
    with pytest.raises(ValueError, match=message):
        tg.minimize(problem, **start)
