"""The answer does not depend on units, origins or idle bounds, and little on the digits given."""

from itertools import product

import numpy as np
import pytest
import torch
from scipy import optimize

import torchgomea as tg
from experiments.problems.restated import CHANGES, ENTRIES, KINDS, Restated

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def solve(function, x0, budget, **keywords):
    options = {"maxfev": budget, "seed": 1}
    return optimize.minimize(function, x0, method=tg.scipy_method, options=options, **keywords)


def rosenbrock(x):
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(-1)


def printed(values):
    return values.new_tensor([float(f"{v:.6g}") for v in values.flatten()]).view_as(values)


@pytest.mark.parametrize(("kind", "entry"), list(product(KINDS, ENTRIES)))
def test_a_restated_problem_costs_at_most_three_times_as_much(kind, entry, monkeypatch):
    random = np.random.default_rng([*kind.encode(), *entry.encode()])
    dim, seed = int(random.integers(2, 9)), int(random.integers(1000))
    plain, unmodelled = Restated(kind, dim, seed), Restated(kind, dim, seed)
    assert plain.solve(entry, 2_000)
    with monkeypatch.context() as patch:  # idle bounds give the surrogate no range
        patch.setattr("torchgomea.hybrid.board.suits_a_model", lambda _: False)
        assert unmodelled.solve(entry, 2_000)
    for change in CHANGES:
        calls = (unmodelled if change == "far bounds" else plain).calls
        assert Restated(kind, dim, seed, change).solve(entry, 3 * calls), change


@pytest.mark.parametrize("bound", [1e6, 1e12, 1e20, np.finfo(float).max])
def test_wide_bounds_do_not_hold_a_run_at_its_start(bound):
    found = solve(
        lambda x: ((x - [1, 2, 3]) ** 2).sum(), [0, 0, 0], 48, bounds=[(-bound, bound)] * 3
    )
    assert found.x == pytest.approx([1, 2, 3], abs=1e-6)


@pytest.mark.parametrize("algorithm", [tg.RVGOMEA(), tg.AMaLGaM()], ids=repr)
def test_bounds_that_stand_for_none_set_no_start_range(algorithm):
    problem = tg.Problem(lambda x: (x - 1).square().sum(-1), 3, bounds=(-1e20, 1e20))
    assert tg.minimize(problem, algorithm, x0=[0, 0, 0], max_evals=1_500, seed=1).f < 1e-4


@pytest.mark.parametrize("gray", [False, True])
@pytest.mark.parametrize("differentiable", [False, True])
def test_one_far_bound_spoils_no_source_of_slopes(gray, differentiable):
    def evaluations(far):
        links = tg.Terms(torch.arange(30).unfold(0, 2, 1), rosenbrock)
        box = tg.GrayBox(links, 30, lower=-5, upper=[5, far] * 15, differentiable=differentiable)
        problem = box if gray else box.black_box()
        result = tg.minimize(problem, x0=[1.5] * 30, target=1e-10, max_evals=9_000, seed=1)
        assert result.stop == "target"
        return result.evaluations

    assert evaluations(1e12) <= 3 * evaluations(5)


def test_parameters_of_very_different_sizes_are_fitted():
    s, truth = 1j * np.geomspace(1e5, 1e10, 60), [5, 2e-8, 4.7e-11, 1e4]

    def impedance(p):
        return p[0] + s * p[1] + p[3] / (1 + s * p[2] * p[3])

    def misfit(p):
        return (abs(impedance(p) / impedance(truth) - 1) ** 2).sum()

    found = solve(misfit, [10, 1e-8, 1e-10, 5e3], 300, bounds=[(0, None)] * 4)
    assert found.x == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize("origin", [0, 1.7e9])
def test_a_peak_is_fitted_at_any_time(origin):
    times = origin + np.linspace(0, 600, 200)

    def peak(p):
        return p[1] * np.exp(-(((times - p[0]) / p[2]) ** 2) / 2)

    truth = peak([origin + 310, 5, 25])
    found = solve(lambda p: ((peak(p) - truth) ** 2).sum(), [origin + 290, 4, 30], 150)
    assert found.x - [origin, 0, 0] == pytest.approx([310, 5, 25], abs=1e-5)


@pytest.mark.parametrize("differentiable", [None, False])
def test_a_function_in_float32_keeps_its_descent(differentiable):
    problem = tg.Problem(
        lambda x: rosenbrock(x.float()), 10, bounds=(-5, 5), differentiable=differentiable
    )
    assert tg.minimize(problem, max_evals=3_000, target=1e-3, seed=1).stop == "target"


def test_six_digits_keep_their_descent():
    def median(function, budget):
        problem = tg.Problem(function, 8, bounds=(-5, 5)).black_box()
        return np.median([tg.minimize(problem, max_evals=budget, seed=s).f for s in range(3)])

    assert median(lambda x: printed(rosenbrock(x)), 600) < median(rosenbrock, 300)


def test_six_digits_hide_no_groups():
    problem = tg.Problem(lambda x: printed((x - 1).abs().sqrt().sum(-1)), 8, bounds=(-5, 5))
    assert tg.minimize(problem, max_evals=3_000, seed=1).algorithm.endswith("no interactions found")


def test_six_digits_leave_the_uhv_methods_their_differences():
    def volume(shown):
        def spheres(x):
            return shown(torch.stack([x.square().sum(-1), (x - 1).square().sum(-1)], -1))

        settings = tg.UHVAdam(3, (11, 11), gradients="finite-difference")
        problem = tg.Problem(spheres, 3, bounds=(-2, 2), objectives=2)
        return tg.hypervolume(tg.minimize(problem, settings, max_evals=2_000, seed=1).f, (11, 11))

    assert volume(printed) == pytest.approx(volume(torch.clone), rel=2e-3)
