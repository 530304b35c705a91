"""Linear programs in all the forms that a gray box has, against HiGHS."""

import numpy as np
import pytest
import torch
from scipy import optimize, sparse

import torchgomea as tg
from torchgomea.descent.newton import system


def rows(random, count, dim, k=3):
    """Terms of random linear functions, and their matrix."""
    variables, weights = random.integers(dim, size=(count, k)), random.normal(size=(count, k))
    entries = weights.ravel(), (np.arange(count).repeat(k), variables.ravel())
    return variables, weights, sparse.coo_array(entries, (count, dim)).toarray()


def linear(v, weights, offset):
    return (v * weights).sum(-1) - offset


def descend(problem):
    result = tg.minimize(problem, tg.Descent(), seed=1)
    assert (result.stop, result.feasible) == ("converged", True)
    return result


def random_program(seed, dim):
    random = np.random.default_rng(seed)
    costs, inside = random.normal(size=dim), random.uniform(-1, 1, dim)
    *limits, below = rows(random, 2 * dim, dim)
    *equations, on = rows(random, dim // 4, dim)
    most = below @ inside + random.uniform(0.1, 1, 2 * dim)
    problem = tg.GrayBox(
        tg.Terms(np.arange(dim)[:, None], lambda v, c: v[..., 0] * c, [costs]),
        dim,
        subject_to=tg.Terms(limits[0], linear, [limits[1], most]),
        equations=tg.Terms(equations[0], linear, [equations[1], on @ inside]),
        bounds=(-3, 3),
    )
    return problem, optimize.linprog(costs, below, most, on, on @ inside, (-3, 3))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dim", [12, 150])
def test_a_linear_program_and_its_multipliers(seed, dim):
    problem, exact = random_program(seed, dim)
    result = descend(problem)
    assert float(result.f) == pytest.approx(exact.fun, rel=1e-9)
    prices = -np.r_[exact.ineqlin.marginals, exact.eqlin.marginals]
    np.testing.assert_allclose(result.multipliers, prices, atol=1e-5)
    assert np.array_equal(result.x.abs() == 3, abs(exact.x) == 3)


def test_without_room_for_factors_it_iterates(monkeypatch):
    for name in ("_QUICK_FLOPS", "_FLOPS_PER_ENTRY"):
        monkeypatch.setattr(system, name, 1)
    monkeypatch.setattr(system.Sparse, "factorise", None)
    random = np.random.default_rng(1)
    *equations, on = rows(random, 100, 400)
    problem = tg.GrayBox(
        tg.Terms(np.arange(400)[:, None], lambda v: v[..., 0].square()),
        400,
        equations=tg.Terms(equations[0], linear, [equations[1], np.ones(100)]),
        bounds=(-99, 99),
    )
    shortest = np.linalg.lstsq(on, np.ones(100), rcond=None)[0]
    np.testing.assert_allclose(descend(problem).x, shortest, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kink", [torch.abs, lambda u: torch.maximum(u, -u)])
def test_the_least_worst_error_has_both_branches(seed, kink):
    random = np.random.default_rng(seed)
    variables, weights, matrix = rows(random, 200, 30)
    values, ones = random.normal(size=200), np.ones((200, 1))
    errors = tg.Terms(variables, lambda *own: kink(linear(*own)), [weights, values], reduce="max")
    sides = np.block([[matrix, -ones], [-matrix, -ones]])
    exact = optimize.linprog(np.eye(31)[30], sides, np.r_[values, -values], bounds=(None, None))
    result = descend(tg.GrayBox(errors, 30, init=(-1, 1)))
    assert float(result.f) == pytest.approx(exact.fun, rel=1e-9)
    assert result.evaluations < 300


def test_a_limit_on_a_size_has_both_branches_and_one_multiplier():
    random = np.random.default_rng(1)
    variables, weights, matrix = rows(random, 120, 40)
    costs = random.normal(size=40)
    sizes = tg.Terms(variables, lambda v, w: linear(v, w, 0).abs() - 1, [weights])
    terms = tg.Terms(np.arange(40)[:, None], lambda v, c: v[..., 0] * c, [costs])
    exact = optimize.linprog(-costs, np.r_[matrix, -matrix], np.ones(240), bounds=(-9, 9))
    result = descend(tg.GrayBox(terms, 40, subject_to=sizes, bounds=(-9, 9), maximize=True))
    assert float(result.f) == pytest.approx(-exact.fun, rel=1e-9)
    prices = -exact.ineqlin.marginals.reshape(2, -1).sum(0)
    np.testing.assert_allclose(result.multipliers, prices, atol=1e-6)


def test_totals_by_group_are_limited_through_combine():
    random = np.random.default_rng(1)
    costs, each = random.uniform(1, 9, 96), np.arange(96)
    amounts = [tg.Terms(each[:, None], lambda v: v[..., 0], groups=g) for g in divmod(each, 12)]
    problem = tg.GrayBox(
        [tg.Terms(each[:, None], lambda v, c: v[..., 0] * c, [costs]), *amounts],
        96,
        combine=lambda cost, sent, got: (cost, torch.cat([sent - 2, got - 1], -1)),
        constraints=20,
        equalities=12,
        bounds=(0, 1),
    )
    sent, got = np.kron(np.eye(8), np.ones(12)), np.tile(np.eye(12), 8)
    exact = optimize.linprog(costs, sent, np.full(8, 2), got, np.ones(12), (0, 1))
    result = descend(problem)
    assert float(result.f) == pytest.approx(exact.fun, rel=1e-9)
    assert result.evaluations < 200


def test_a_kink_that_has_no_branches_is_left_to_the_multipliers():
    pairs = torch.arange(400).view(-1, 2)
    far = tg.Terms(pairs, lambda v: (v - v.new_tensor([3, 0.2])).square().sum(-1))
    diamonds = tg.Terms(pairs, lambda v: v.abs().sum(-1) - 1)
    result = descend(tg.GrayBox(far, 400, subject_to=diamonds, bounds=(-4, 4)))
    assert float(result.f) == pytest.approx(200 * 4.04, rel=1e-2)


def test_a_function_without_terms_is_one_dense_term():
    random = np.random.default_rng(1)
    matrix, costs = random.normal(size=(80, 10)), random.normal(size=10)
    tables = [torch.from_numpy(table) for table in (costs, matrix.T)]
    problem = tg.Problem(lambda x: (x @ tables[0], x @ tables[1] - 1), 10, constraints=80)
    result = tg.minimize(problem, tg.Descent(), x0=np.ones(10))
    exact = optimize.linprog(costs, matrix, np.ones(80), bounds=(None, None))
    assert float(result.f) == pytest.approx(exact.fun, rel=1e-9)
    assert result.evaluations < 300


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("has_equation", [False, True])
def test_a_sum_of_absolute_values_is_solved_as_exactly_as_its_linear_program(seed, has_equation):
    n, y = 60, np.random.default_rng(seed).normal(size=60).cumsum()
    each = torch.arange(n)
    misfit = tg.Terms(each[:, None], lambda v, y: (v[..., 0] - y).abs(), [y])
    jumps = tg.Terms(each.unfold(0, 2, 1), lambda v: 1.3 * (v[..., 1] - v[..., 0]).abs())
    ends = tg.Terms([[0, n - 1]], lambda v: v.sum(-1)) if has_equation else None
    result = descend(tg.GrayBox([misfit, jumps], n, equations=ends, init=(-3, 3)))

    rows, right = np.r_[np.eye(n), 1.3 * np.diff(np.eye(n), axis=0)], np.r_[y, np.zeros(n - 1)]
    bounds, costs = -np.eye(len(rows)), np.r_[np.zeros(n), np.ones(len(rows))]
    within = np.block([[rows, bounds], [-rows, bounds]]), np.r_[right, -right]
    equation = np.isin(np.arange(len(costs)), [0, n - 1])[None] * has_equation
    exact = optimize.linprog(costs, *within, equation, [0], (None, None))
    assert float(result.f) == pytest.approx(exact.fun, rel=1e-9)
    assert result.evaluations < 400
