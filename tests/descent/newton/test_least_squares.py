"""Fits, against SciPy's `least_squares`, whose cost is half of our value."""

import numpy as np
import pytest
import torch
from scipy import optimize

import torchgomea as tg
from experiments.problems import fits

T = np.linspace(0, 4, 40)
Y = 200 * np.exp(-1.3 * T) + 7 + np.random.default_rng(0).standard_t(2, 40)
START, TIGHT = [50.0, 0.1, 0.0], {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}


def decay(b):
    return b[0] * np.exp(-b[1] * T) + b[2] - Y


def in_torch(v, t, y):
    return v[..., 0] * (-v[..., 1] * t).exp() + v[..., 2] - y


def stated(form, loss="squares", loss_scale=None, **keywords):
    own, (t, y) = {"loss": loss, "loss_scale": loss_scale}, map(torch.from_numpy, (T, Y))
    if form == "terms":
        return tg.GrayBox(tg.Terms([[0, 1, 2]] * 40, in_torch, [T, Y], **own), 3, **keywords)
    if form == "torch":
        return tg.Problem(lambda b: in_torch(b[:, None], t, y), 3, **own, **keywords)
    return tg.Problem(decay, 3, numpy=True, batched=False, **own, **keywords)


every_form = pytest.mark.parametrize("form", ["terms", "torch", "numpy"])
every_loss = pytest.mark.parametrize(
    ("loss", "scale"), [("squares", None), ("huber", 2), ("cauchy", 3)]
)


@every_form
@every_loss
def test_a_fit_needs_no_range_and_ends_at_scipys_optimum(form, loss, scale):
    theirs = optimize.least_squares(
        decay, START, loss=loss.replace("squares", "linear"), f_scale=scale or 1, **TIGHT
    )
    result = tg.minimize(stated(form, loss, scale), tg.Descent(), x0=START)
    assert (result.stop, float(result.f)) == ("converged", pytest.approx(2 * theirs.cost, rel=1e-8))
    np.testing.assert_allclose(result.x, theirs.x, rtol=1e-4)
    assert result.evaluations < 250


@every_form
def test_a_bound_is_reached_exactly(form):
    lower, upper = [0, 0, -9], [np.inf, 1, 9]
    theirs = optimize.least_squares(decay, START, bounds=(lower, upper), **TIGHT)
    result = tg.minimize(
        stated(form, lower=lower, upper=upper), tg.Descent(), x0=START, record=True
    )
    assert float(result.f) == pytest.approx(2 * theirs.cost, rel=1e-9)
    assert result.x[1] == 1
    assert result.evaluated.x[:, 1].max() <= 1


@every_form
def test_the_default_fits_as_quickly(form):
    best = 2 * optimize.least_squares(decay, START, **TIGHT).cost
    result = tg.minimize(stated(form), x0=START, target=best * (1 + 1e-8), seed=1)
    assert (result.stop, result.evaluations < 100) == ("target", True)


def test_a_curved_valley_is_followed_in_few_steps():
    def residuals(b):
        return torch.stack([1e3 * (b[:, 1] - b[:, 0] ** 2), 1 - b[:, 0]], 1)

    result = tg.minimize(tg.Problem(residuals, 2, loss="squares"), tg.Descent(), x0=[-1.2, 1])
    assert (result.f < 1e-20, result.evaluations < 80) == (True, True)


def test_a_function_with_few_digits_is_fitted_to_those():
    rounded = tg.Problem(
        lambda b: decay(b).astype(np.float32), 3, loss="squares", numpy=True, batched=False
    )
    best = 2 * optimize.least_squares(decay, START, **TIGHT).cost
    assert float(tg.minimize(rounded, tg.Descent(), x0=START).f) == pytest.approx(best, rel=1e-4)


def test_a_fit_may_have_constraints():
    t, y = map(torch.from_numpy, (T, Y))

    def function(b):
        return in_torch(b[:, None], t, y), b[:, 0] + b[:, 2] - 190

    problem = tg.Problem(function, 3, loss="squares", constraints=1, equalities=1)
    theirs = optimize.least_squares(lambda b: decay([b[0], b[1], 190 - b[0]]), START[:2], **TIGHT)
    result = tg.minimize(problem, tg.Descent(), x0=START)
    assert (result.feasible, float(result.f)) == (True, pytest.approx(2 * theirs.cost, rel=1e-8))


@pytest.mark.parametrize("false_share", [0, 0.1])
def test_a_pose_graph_ends_where_its_gradient_vanishes(false_share):
    graph = fits.pose_graph(200, 1, false_share)
    result = tg.minimize(problem := graph.gray_box(), tg.Descent(), x0=graph.start.ravel())
    x = result.x.clone().requires_grad_()
    problem(x).backward()
    assert (result.stop, x.grad[3:].abs().max() < 1e-3) == ("converged", True)
    assert result.evaluations < (600 if false_share else 60)


def test_a_bundle_is_adjusted_though_no_frame_is_fixed():
    bundle = fits.bundle(60, 1, cameras=6)
    result = tg.minimize(bundle.gray_box(), tg.Descent(), x0=bundle.start, max_evals=300)
    theirs = optimize.least_squares(bundle.residuals, bundle.start, x_scale="jac")
    assert result.f <= 2 * theirs.cost * (1 + 1e-6)


@every_loss
def test_a_vector_is_judged_by_its_length(loss, scale):
    keywords = {"loss": loss, "loss_scale": scale}
    expected = {"squares": 25, "huber": 2 * 2 * 5 - 4, "cauchy": 9 * np.log(1 + 25 / 9)}[loss]
    terms = tg.GrayBox(tg.Terms([[0, 1]], lambda v: v, **keywords), 2)
    whole = tg.Problem(lambda x: x[:, None], 2, **keywords)
    assert [float(terms([3, 4])), float(whole([3, 4]))] == pytest.approx([expected] * 2)


@pytest.mark.parametrize(
    "objective",
    [
        lambda r: r.square().sum(-1),
        lambda r: (r * r).mean(-1) * 99,
        lambda r: (4 * (r / 2) ** 2).sum(-1),
        lambda r: r.norm(dim=-1) ** 2,
    ],
)
def test_a_traced_sum_of_squares_is_recognised(objective):
    problem = tg.Problem(lambda x: objective(x[:, 1:] - x[:, :-1].sin()), 100, bounds=(-1, 1))
    box, x = problem.gray_box(), torch.rand(2, 100, dtype=torch.float64)
    assert [terms.loss for terms in box.terms] == ["squares"]
    torch.testing.assert_close(tg.GrayBox(box.terms, 100)(x), problem(x))


@pytest.mark.parametrize("term", [lambda r: -(r**2), lambda r: r**2 + r, lambda r: r**4 + 1])
def test_other_sums_are_not_taken_for_squares(term):
    problem = tg.Problem(lambda x: term(x.diff()).sum(-1), 100, bounds=(-1, 1))
    assert all(terms.loss is None for terms in problem.gray_box().terms)


def test_a_plain_functions_robust_residuals_become_terms():
    graph = fits.pose_graph(100, 1)
    [terms] = graph.gray_box().terms

    def residuals(x):
        return terms.fn(x[:, terms.variables], *terms.data, *terms.shared)

    problem = tg.Problem(residuals, 300, loss="cauchy", loss_scale=2)
    assert {terms.loss for terms in problem.gray_box().terms} == {"cauchy"}
    result = tg.minimize(problem, tg.Descent(), x0=graph.start.ravel())
    dense = tg.minimize(problem.black_box(), tg.Descent(), x0=graph.start.ravel(), max_evals=9_000)
    assert "terms of 6 variables" in result.structure
    assert float(result.f) == pytest.approx(float(dense.f), rel=1e-6)


def test_one_nan_marks_a_point_without_residuals():
    problem = tg.Problem(
        lambda b: np.nan if b[1] > 1.5 else decay(b), 3, loss="squares", numpy=True, batched=False
    )
    best = 2 * optimize.least_squares(decay, START).cost
    assert float(tg.minimize(problem, tg.Descent(), x0=START).f) == pytest.approx(best)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"loss": "linear"}, "loss must be .*squares"),
        ({"loss": "squares", "loss_scale": 2}, "loss_scale is for"),
        ({"loss_scale": 2}, "loss_scale is for"),
        ({"loss": "huber", "loss_scale": 0}, "above 0"),
        ({"loss": "huber", "maximize": True}, "one objective, which is minimised"),
        ({"loss": "huber", "objectives": 2}, "one objective, which is minimised"),
    ],
)
def test_a_bad_loss_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        tg.Problem(torch.sin, 2, **keywords)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x[0].repeat(9), "batched=False"),
        (lambda x: None, "NoneType"),
        (lambda x: x[..., None, None], r"expected residuals of shape \[\d+, r\]"),
        (lambda x: x.repeat(1, 1 + int(x[0, 0] < 0.5)), "residuals, and earlier"),
    ],
)
def test_misshapen_residuals_are_named(function, message):
    with pytest.raises(ValueError, match=message):
        tg.minimize(tg.Problem(function, 2, loss="squares"), tg.Descent(), x0=[1, 1])
