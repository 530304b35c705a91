"""`Descent()`, runs without a range, and the constraints and multipliers of a result."""

import numpy as np
import pytest
import torch
from scipy import optimize

import torchgomea as tg
from experiments.problems import control


def wells(x):
    return ((x**2 - 1) ** 2 + x / 2).sum(-1)


def in_a_ball(radius=1.0, **keywords):
    def function(x):
        return x.sum(-1), (x**2).sum(-1) - radius**2

    return tg.Problem(function, 4, constraints=1, bounds=(-3, 3), **keywords)


@pytest.mark.parametrize("keywords", [{}, {"numpy": True}, {"bounds": (-2, 2)}], ids=str)
def test_it_ends_at_the_nearest_optimum_though_another_is_better(keywords):
    x0 = [1.4, -0.6, 0.8]
    result = tg.minimize(tg.Problem(wells, 3, **keywords), tg.Descent(), x0=x0)
    expected = optimize.minimize(wells, x0, tol=1e-12).x
    np.testing.assert_allclose(result.x, expected, atol=1e-6)
    assert (result.stop, result.g, result.multipliers) == ("converged", None, None)
    assert result.evaluations < 300


def test_it_descends_from_each_row_of_x0():
    result = tg.minimize(tg.Problem(wells, 1), tg.Descent(), x0=[[1.0], [-0.3], [2.0]])
    assert float(result.x) == pytest.approx(-1.0574538)


def test_a_stiff_chain_is_handed_to_newton():
    def link(v):
        return v.sum(-1) ** 2 + 1e6 * (v[..., 0] - v[..., 1]) ** 2

    chain = tg.GrayBox(tg.Terms(torch.arange(5_000).unfold(0, 2, 1), link), 5_000, init=(5, 9))
    result = tg.minimize(chain, tg.Descent(), seed=1)
    assert (result.stop, result.f < 1e-20, result.evaluations < 200) == ("converged", True, True)


def test_it_can_be_asked_and_told():
    problem = in_a_ball()
    optimizer = tg.Optimizer(problem, tg.Descent(), x0=[0.1, 0, 0, 0], seed=1)
    with pytest.raises(RuntimeError, match="has converged"):  # noqa: PT012
        for _ in range(999):
            optimizer.tell(*problem(optimizer.ask()))
    result = optimizer.result()
    assert (result.stop, float(result.f)) == ("converged", pytest.approx(-2))
    assert result.g.equal(problem(result.x)[1])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"objectives": 2}, "one objective"),
        ({"noisy": True}, "noisy"),
        ({"integer": True}, "whole"),
    ],
)
def test_what_has_no_slopes_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        tg.minimize(tg.Problem(torch.sin, 2, bounds=(0, 3), **keywords), tg.Descent())


def test_a_descent_without_end_says_so():
    assert (
        tg.minimize(tg.Problem(lambda x: x.sum(-1), 2), tg.Descent(), x0=[0, 0]).stop == "unbounded"
    )


@pytest.mark.parametrize("algorithm", [tg.Hybrid(), tg.RVGOMEA()], ids=repr)
@pytest.mark.parametrize("keywords", [{}, {"lower": 1e-3, "log": True}, {"integer": True}], ids=str)
def test_an_x0_stands_in_for_a_range(algorithm, keywords):
    problem = tg.Problem(lambda x: (x - 7).square().sum(-1), 3, **keywords)
    assert tg.minimize(problem, algorithm, x0=[2, 3, 9], target=1e-8, seed=1).stop == "target"
    for call in (tg.minimize, tg.Optimizer, tg.check):
        with pytest.raises(ValueError, match=r"variable 0 has no finite range.*init.*x0"):
            call(problem)


@pytest.mark.parametrize("algorithm", [tg.Hybrid(), tg.Descent()], ids=repr)
@pytest.mark.parametrize(
    "keywords", [{}, {"numpy": True}, {"maximize": True}, {"equalities": 1}], ids=str
)
def test_a_multiplier_is_what_loosening_would_gain(algorithm, keywords):
    result = tg.minimize(in_a_ball(**keywords), algorithm, max_evals=2_000, seed=1)
    assert abs(float(result.f)) == pytest.approx(2)  # twice the root of the squared radius
    assert result.multipliers.tolist() == pytest.approx([1], rel=1e-4)


def test_a_search_without_slopes_has_g_but_no_multipliers_and_pays_nothing_for_it():
    result = tg.minimize(problem := in_a_ball(), tg.AMaLGaM(), max_evals=300, seed=1)
    assert result.g.equal(problem(result.x)[1])
    assert (result.multipliers, result.closing_evaluations) == (None, 0)


@pytest.mark.parametrize("suffix", ["json", "npz"])
def test_g_and_multipliers_are_saved_and_follow_their_points(suffix, tmp_path):
    def function(x):
        return x.square(), torch.stack([1 - x.sum(-1), x[:, 0] - 9], 1)

    problem = tg.Problem(function, 2, objectives=2, constraints=2, bounds=(0, 1))
    front = tg.minimize(problem, max_evals=300, seed=1)
    for result in (front, front.pick(), front.thin(3)):
        assert result.g.equal(problem(result.x)[1])
    point = tg.minimize(in_a_ball(), tg.Descent(), seed=1)
    for result in (front, front.pick(), point):
        result.save(tmp_path / f"a.{suffix}")
        loaded = tg.Result.load(tmp_path / f"a.{suffix}")
        assert loaded.g.equal(result.g)
    assert loaded.multipliers.equal(point.multipliers)


def test_a_concave_front_under_equations_is_found_from_end_to_end():
    points = torch.arange(60).view(-1, 2)
    on_circle = tg.Terms(points, lambda v: v.square().sum(-1) - 1)
    alike = tg.Terms(points[:, 0].unfold(0, 2, 1), lambda v: v[..., 0] - v[..., 1])
    problem = tg.GrayBox(
        tg.Terms(points, lambda v: v / 30),
        60,
        equations=[on_circle, alike],
        objectives=2,
        bounds=(0, 2),
    )
    result = tg.minimize(problem, max_evals=2_500, seed=1)
    angles = torch.atan2(*result.f.T).sort().values
    assert result.feasible
    assert result.g.abs().max() < 1e-12
    assert torch.cat([angles[:1], angles.diff(), torch.pi / 2 - angles[-1:]]).max() < 0.1


def test_each_point_of_a_front_of_trajectories_is_an_optimum():
    case = control.cart_pole(20, (1.5, 1.3, 1.7))
    front = tg.minimize(case.gray_box(timed=True), x0=case.x0, max_evals=900, seed=1)
    assert front.f[[0, -1], 0].tolist() == pytest.approx([1.3, 1.7], abs=5e-3)
    for seconds, effort in front.thin(3).f.tolist():
        fixed = control.cart_pole(20, seconds)
        best = tg.minimize(fixed.gray_box(), tg.Descent(), x0=fixed.x0).f
        assert effort == pytest.approx(float(best), rel=1e-3)


@pytest.mark.parametrize("seed", [108, 109])
def test_old_slopes_are_not_taken_for_noise_in_the_equations(seed):
    case = control.cart_pole(50, (2, 1, 3))
    result = tg.minimize(case.gray_box(timed=True), x0=case.x0, max_evals=2_000, seed=seed)
    assert result.g.abs().max() < 1e-10
