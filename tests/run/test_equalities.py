"""By default an equality is met to its own rounding, and no tolerance is spent as slack."""

import numpy as np
import pytest
import torch
from scipy import optimize

import torchgomea as tg

PULL = torch.tensor([1.0, 2, 2], dtype=torch.float64)


def on_a_sphere(unit=1.0, shown=torch.clone, bounds=(-20, 20), **keywords):
    """The least value is -3."""

    def function(x):
        return shown(x @ PULL), unit * (shown(x.square().sum(1, keepdim=True)) - 1)

    return tg.Problem(function, 3, bounds=bounds, constraints=1, equalities=1, **keywords)


def rocket(steps):
    """Goddard's, as in COPS, by the trapezoid rule. The last variable is the duration."""

    def function(x):
        states, step = x[:, :-1].unflatten(1, (-1, 4)), x[:, -1, None, None] / steps
        height, speed, mass, thrust = states.unbind(-1)
        drag = 310 * speed**2 * (500 * (1 - height)).exp()
        rates = torch.stack([speed, (thrust - drag) / mass - height**-2, -2 * thrust], -1)
        defects = states[..., :3].diff(dim=1) - step * (rates[:, 1:] + rates[:, :-1]) / 2
        return height[:, -1] - 1, defects.flatten(1)

    lower, upper = (np.tile(side, (steps + 1, 1)) for side in ([1, 0, 0.6, 0], [1.1, 1, 1, 3.5]))
    lower[0, 2], upper[0, :2], upper[-1, 2] = 1, [1, 0], 0.6
    bounds = optimize.Bounds(np.r_[lower.ravel(), 0.01], np.r_[upper.ravel(), 1])
    counts = {"constraints": 3 * steps, "equalities": 3 * steps}
    return tg.Problem(function, 4 * steps + 5, bounds=bounds, maximize=True, **counts)


@pytest.mark.parametrize("differentiable", [False, True])
@pytest.mark.parametrize(("unit", "bound"), [(1e-6, 20), (1e9, 20), (1, 1e12)])
def test_an_equality_is_judged_on_its_own_scale(unit, bound, differentiable, device):
    def function(x):
        return x @ PULL.to(x), unit * (x.square().sum(1, keepdim=True) - 1)

    keywords = {"constraints": 1, "equalities": 1, "differentiable": differentiable}
    problem = tg.Problem(function, 3, bounds=(-bound, bound), **keywords)
    result = tg.minimize(problem, max_evals=300, seed=1, device=device)
    assert result.feasible
    assert float(result.f) == pytest.approx(-3, abs=1e-11)


@pytest.mark.parametrize("algorithm", [tg.RVGOMEA(), tg.AMaLGaM()], ids=repr)
def test_small_units_deceive_no_search_without_slopes(algorithm):
    result = tg.minimize(on_a_sphere(1e-6), algorithm, max_evals=3_000, seed=1)
    assert result.feasible
    assert abs(result.x.norm() - 1) < 1e-3


def test_a_given_tolerance_stays_absolute():
    result = tg.minimize(on_a_sphere(1e-6, equality_tolerance=1e-4), max_evals=300, seed=1)
    assert result.feasible
    assert float(result.f) == pytest.approx(-3 * 101**0.5)


def test_an_equality_of_few_digits_is_met_to_those():
    problem = on_a_sphere(shown=lambda v: (v * 1e5).round() / 1e5 + 2**0.5 * 1e-7)
    result = tg.minimize(problem, max_evals=600, seed=1)
    assert result.feasible
    assert float(result.f) == pytest.approx(-3, abs=1e-4)


def test_ask_and_tell_meet_it_too():
    problem = on_a_sphere(1e-6)
    optimizer = tg.Optimizer(problem, seed=1)
    for _ in range(80):
        optimizer.tell(*problem(optimizer.ask()))
    assert optimizer.result().feasible
    assert float(optimizer.result().f) == pytest.approx(-3, abs=1e-9)


def test_a_rocket_climbs_no_higher_than_physics_allows():
    problem = rocket(50)
    result = tg.minimize(problem, max_evals=12_000, seed=1)
    assert result.feasible
    assert problem(result.x)[1].abs().max() < 1e-13
    assert float(result.f) == pytest.approx(0.01282, abs=5e-6)


@pytest.mark.parametrize("seed", range(6))
def test_random_linear_equalities_in_any_units_give_the_exact_answer(seed):
    random = np.random.default_rng(seed)
    dim = int(random.choice([5, 40, 400]))
    count = int(random.integers(1, min(dim, 25)))
    normals, offsets = random.normal(size=(count, dim)), random.normal(size=count)
    exact = np.linalg.lstsq(normals, offsets, rcond=None)[0]
    rows, levels, units = map(torch.tensor, (normals, offsets, 10 ** random.uniform(-9, 9, count)))
    problem = tg.Problem(
        lambda x: (x.square().sum(1), units * (x @ rows.T - levels)),
        dim,
        bounds=(-9, 9),
        constraints=count,
        equalities=count,
        differentiable=True,
    )
    result = tg.minimize(problem, max_evals=600, seed=seed)
    assert result.feasible
    assert abs(normals @ result.x.numpy() - offsets).max() < 1e-12
    assert float(result.f) == pytest.approx(exact @ exact, rel=1e-9)


@pytest.mark.parametrize("differentiable", [None, False])
def test_a_large_gray_box_is_put_on_its_equality(differentiable):
    pull = torch.linspace(-1, 2, 1_000, dtype=torch.float64)[:, None]
    terms = tg.Terms(
        torch.arange(1_000)[:, None], lambda v, c: torch.cat([v * c, v * v], -1), [pull]
    )
    keywords = {"constraints": 1, "equalities": 1, "differentiable": differentiable}
    box = tg.GrayBox(
        terms, 1_000, combine=lambda s: (s[..., 0], s[..., 1:] - 1), bounds=(-1, 1), **keywords
    )
    result = tg.minimize(box, max_evals=1_000, seed=1)
    assert result.feasible
    assert float(result.f) == pytest.approx(-float(pull.norm()), rel=1e-10)


def test_every_point_of_a_front_lies_on_the_equality():
    def function(x):
        return x[:, :2], 1e-6 * (x.square().sum(1, keepdim=True) - 1)

    problem = tg.Problem(function, 4, bounds=(-2, 2), objectives=2, constraints=1, equalities=1)
    result = tg.minimize(problem, max_evals=2_000, seed=1)
    assert len(result.x) > 20
    assert (result.x.norm(dim=1) - 1).abs().max() < 1e-12


def test_an_equality_of_integers_is_forgiven_its_rounding():
    def function(x):
        return (x - 3.3).square().sum(1), 0.1 * x[:, :1] + 0.2 * x[:, 1:2] - 0.7

    keywords = {"constraints": 1, "equalities": 1, "integer": [True, True, False]}
    result = tg.minimize(
        tg.Problem(function, 3, bounds=(-9, 9), **keywords), max_evals=2_000, seed=1
    )
    assert result.feasible
    assert result.x[:2].tolist() == [3, 2]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("factor", [1, 3e5])
def test_two_opposite_inequalities_are_met_to_rounding(seed, factor):
    goal, w = np.array([0.9, 0.4, 0.3, 0.7, 0.15]), np.array([1.1, 1.7, 1.3, 1.9, 1.45])
    price = optimize.brentq(lambda p: w @ (goal - p * w).clip(0, 1) - 1.3, 0, 1, xtol=1e-15)

    def function(x):
        return ((x - goal) ** 2).sum(), [w @ x - 1.3, factor * (1.3 - w @ x)]

    problem = tg.Problem(function, 5, bounds=(0, 1), constraints=2, numpy=True, batched=False)
    result = tg.minimize(problem, max_evals=200, seed=seed)
    assert result.feasible
    assert result.x.numpy() == pytest.approx((goal - price * w).clip(0, 1), abs=1e-6)
    assert w @ result.x.numpy() == pytest.approx(1.3, abs=1e-13)


def test_a_narrow_gap_between_inequalities_is_kept_strictly():
    def function(x):
        return x @ PULL, torch.stack([x.square().sum(1) - 1 - 1e-9, 1 - x.square().sum(1)], 1)

    problem = tg.Problem(function, 3, bounds=(-2, 2), constraints=2)
    result = tg.minimize(problem, max_evals=600, seed=1)
    assert (problem(result.x)[1] <= 0).all()
    assert float(result.f) == pytest.approx(-3)
