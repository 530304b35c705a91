"""Equations by the hundred. The optima are IPOPT's, which may miss a bound by 1e-8."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

import torchgomea as tg
from experiments.problems import control
from tests.run.cases import assert_same
from torchgomea.run import journal

CART = 58.830379  # of 200 steps


def descend(problem, x0=None, **keywords):
    return tg.minimize(problem, tg.Descent(), x0=x0, seed=1, **keywords)


def assert_solved(result, problem, best, tolerance=1e-6):
    assert (result.stop, result.feasible) == ("converged", True)
    assert float(result.f) == pytest.approx(best, rel=tolerance)
    assert result.g.equal(problem(result.x)[1])


def circles(count, radii=1.0, **keywords):
    """Points on circles, each as near to (3, 4) as it can be."""
    points = torch.arange(2 * count).view(-1, 2)
    distance = tg.Terms(points, lambda v: (v - v.new_tensor([3, 4])).square().sum(-1))
    on_circle = tg.Terms(points, lambda v, r: v.square().sum(-1) - r, [np.full(count, radii)])
    return tg.GrayBox(distance, 2 * count, equations=on_circle, bounds=(-5, 5), **keywords)


@pytest.mark.parametrize(
    ("case", "best", "tolerance"),
    [
        (control.cart_pole(200), CART, 1e-6),
        (control.chain(200), 5.068917, 1e-6),
        (control.rocket(400), -0.012835, 2e-4),  # whose duration every term reads
    ],
    ids=["cart", "chain", "rocket"],
)
def test_a_trajectory_is_found_from_an_infeasible_guess(case, best, tolerance):
    result = descend(problem := case.gray_box(), case.x0)
    assert_solved(result, problem, best, tolerance)
    assert result.g.abs().max() < 1e-12
    assert result.evaluations < 400


def test_the_default_needs_no_more_steps_than_the_descent():
    case = control.cart_pole(200)
    result = tg.minimize(case.gray_box(), x0=case.x0, target=CART + 1e-5, seed=1)
    assert (result.stop, result.feasible) == ("target", True)
    assert result.evaluations < 200


def test_a_plain_functions_equalities_are_found_to_be_equations():
    case = control.cart_pole(200)
    result = descend(problem := case.plain(), case.x0)
    assert "800 equations" in result.structure
    assert (result.stop, float(result.f)) == ("converged", pytest.approx(CART))
    assert result.g.equal(problem(result.x)[1])
    by_hand = descend(case.gray_box(), case.x0).multipliers.view(200, 4).T.flatten()
    torch.testing.assert_close(result.multipliers, by_hand, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("redundant", [False, True])
def test_units_do_not_matter_and_nor_do_redundant_equations(seed, redundant):
    case, random = control.cart_pole(60), np.random.default_rng(seed)
    units = np.tile(10 ** random.uniform(-4, 4, 5), 61)
    own, sizes = torch.from_numpy(units[:10]), 10 ** random.uniform(-6, 6, (60, 4))

    def defects(v, sizes):
        return torch.stack(case.defects(torch, (v * own).unbind(-1)), -1) * sizes

    again = tg.Terms(case.variables[::2], lambda v: defects(v, 1).sum(-1))
    problem = tg.GrayBox(
        tg.Terms(case.variables, lambda v: 1e5 * case.step_cost(torch, (v * own).unbind(-1))),
        case.dim,
        equations=[tg.Terms(case.variables, defects, [sizes]), again][: 1 + redundant],
        lower=case.bounds[0] / units,
        upper=case.bounds[1] / units,
    )
    best = 1e5 * float(descend(case.gray_box(), case.x0).f)
    assert_solved(result := descend(problem, case.x0 / units), problem, best)
    assert case.gray_box()(result.x * torch.from_numpy(units))[1].abs().max() < 1e-11


def test_numpy_terms_get_their_derivatives_by_differences():
    case = control.cart_pole(30)

    def in_numpy(function):
        return tg.Terms(case.variables, lambda v: function(np.moveaxis(v.numpy(), -1, 0)))

    problem = tg.GrayBox(
        in_numpy(lambda v: case.step_cost(np, v)),
        case.dim,
        equations=in_numpy(lambda v: np.stack(case.defects(np, v), -1)),
        bounds=case.bounds.T,
    )
    best = float(descend(case.gray_box(), case.x0).f)
    assert_solved(result := descend(problem, case.x0), problem, best)
    assert "differences" in result.algorithm
    with ThreadPoolExecutor(2) as pool:
        assert_solved(descend(problem, case.x0, executor=pool), problem, best)


def test_a_backward_pass_outside_autograd_costs_no_curvature():
    class Squares(torch.autograd.Function):
        @staticmethod
        def forward(context, v):
            context.slopes = 2 * v.detach()
            return v.square().sum(-1)

        @staticmethod
        def backward(context, weights):
            return weights[..., None] * context.slopes

    points = torch.arange(400).view(-1, 2)
    on_circle = tg.Terms(points, lambda v: Squares.apply(v) - 25)
    height = tg.Terms(points, lambda v: 3 * v[..., 0] + 4 * v[..., 1])
    problem = tg.GrayBox(height, 400, equations=on_circle)
    assert_solved(result := descend(problem, np.full(400, -1.0)), problem, -25 * 200, 1e-9)
    assert result.evaluations < 200


@pytest.mark.parametrize("keywords", [{"algorithm": tg.Descent()}, {"max_evals": 600}, {}], ids=str)
def test_equations_that_cannot_be_met_end_with_a_stop_that_says_so(keywords):
    result = tg.minimize(circles(20, -1.0), seed=1, **keywords)
    assert (result.stop, result.feasible, result.multipliers) == ("infeasible", False, None)
    assert "impossible" in repr(result)
    assert float(result.violation) == pytest.approx(20, rel=1e-3)


@pytest.mark.parametrize("gap", [1, 1e-7])
def test_equations_that_contradict_each_other_are_not_called_met(gap):
    each = torch.arange(50)[:, None]
    twice = [tg.Terms(each, lambda v, at=at: v[..., 0] - at) for at in (1, 1 + gap)]
    problem = tg.GrayBox(tg.Terms(each, lambda v: v[..., 0] ** 2), 50, equations=twice)
    result = descend(problem, np.zeros(50))
    assert (result.stop, result.feasible) == ("infeasible", False)


def test_a_swing_that_is_too_quick_for_the_motor_is_infeasible():
    case = control.cart_pole(30, 0.5)
    assert descend(case.gray_box(), case.x0).stop == "infeasible"


def test_a_given_tolerance_is_used():
    result = descend(problem := circles(10, equality_tolerance=0.21))
    assert_solved(result, problem, 10 * (5 - 1.1) ** 2)


def test_float32_meets_them_to_its_own_rounding():
    result = descend(circles(100), dtype=torch.float32)
    assert (result.stop, result.g.dtype) == ("converged", torch.float32)
    assert float(result.f) == pytest.approx(1600, rel=1e-5)
    assert result.g.abs().max() < 1e-5


def test_a_function_that_computes_in_float32_is_met_to_its_noise():
    points = torch.arange(200).view(-1, 2)
    on_circle = tg.Terms(points, lambda v: v.float().square().sum(-1) - 1.1)
    problem = tg.GrayBox(circles(100).terms, 200, equations=on_circle, bounds=(-5, 5))
    result = descend(problem)
    assert result.feasible
    assert float(result.f) == pytest.approx(100 * (5 - 1.1**0.5) ** 2, rel=1e-5)
    assert result.g.abs().max() < 1e-5


def test_hops_leave_the_local_optimum_where_a_descent_ends():
    points = torch.arange(6).view(-1, 2)
    wells = tg.Terms(points, lambda v: 0.3 * v[..., 0] - v[..., 0] ** 2)
    problem = tg.GrayBox(wells, 6, equations=circles(3).equations, bounds=(-2, 2))
    assert_solved(descend(problem, x0 := [1, 0.1] * 3), problem, -2.1)
    result = tg.minimize(problem, x0=x0, target=-3.9 + 1e-8, max_evals=20_000, seed=1)
    assert (result.stop, result.feasible) == ("target", True)


def test_all_kinds_of_constraint_have_their_columns_of_g():
    each = torch.arange(3)[:, None]
    problem = tg.GrayBox(
        tg.Terms(each, lambda v: torch.cat([v.square(), v], -1)),
        3,
        combine=lambda t: (t[..., 0], torch.stack([t[..., 1] - 9, t[..., 1] - 4], -1)),
        constraints=2,
        equalities=1,
        subject_to=tg.Terms([[0]], lambda v: 2 - v),
        equations=tg.Terms([[1, 2]], lambda v: v[..., 0] - 3 * v[..., 1]),
        init=(0, 1),
    )
    assert (problem.constraints, problem.equalities) == (4, 2)
    assert problem([1.0, 2.0, 4.0])[1].tolist() == [1, -2, 3, -10]
    result = descend(problem)
    assert result.x.tolist() == pytest.approx([2, 1.5, 0.5])
    assert result.multipliers.tolist() == pytest.approx([1.5, 0, -2.5, -0.5], abs=1e-7)
    tg.check(problem)


@pytest.mark.parametrize("algorithm", [tg.RVGOMEA(), tg.AMaLGaM()], ids=repr)
def test_an_algorithm_by_name_respects_equations(algorithm):
    problem = circles(2, equality_tolerance=0.05)
    result = tg.minimize(problem, algorithm, max_evals=4_000, seed=1)
    assert result.feasible
    assert problem(result.x)[1].abs().max() <= 0.05
    assert result.f > 2 * (5 - 1.05**0.5) ** 2 - 1e-9


@pytest.mark.parametrize("algorithm", [tg.Descent(), tg.Hybrid()], ids=repr)
@pytest.mark.parametrize(("seconds", "share"), [(2, 1e12), (0.9, 1e-12)])
def test_a_resumed_run_equals_an_unbroken_one(algorithm, seconds, share, tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "SNAPSHOT_SHARE", share)
    case = control.cart_pole(12, seconds)  # the quicker one needs restoration
    keywords = {"x0": case.x0, "seed": 1}
    for evaluations in (3, 40, 170, 330, 500):
        resumed = tg.minimize(
            case.gray_box(), algorithm, max_evals=evaluations, checkpoint=tmp_path / "a", **keywords
        )
    assert_same(resumed, tg.minimize(case.gray_box(), algorithm, max_evals=500, **keywords))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (tg.Terms([[0]], lambda v: v, reduce="max"), r"equations\[0\] is a constraint of its own"),
        (tg.Terms([[0]], lambda v: v, loss="squares"), "a constraint needs its sign"),
        (tg.Terms([[2]], lambda v: v), r"equations\[0\] reads variable 2"),
    ],
)
def test_bad_equations_are_named(terms, message):
    with pytest.raises(ValueError, match=message):
        tg.GrayBox(circles(1).terms, 2, equations=terms)
