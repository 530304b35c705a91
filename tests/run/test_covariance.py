import numpy as np
import pytest
import torch
from scipy import optimize

import torchgomea as tg
from experiments.problems import fits
from tests.descent.newton.test_least_squares import (
    START,
    TIGHT,
    T,
    Y,
    every_form,
    every_loss,
    stated,
)
from torchgomea.run import covariance


def scipys(**keywords):
    def model(t, a, rate, floor):
        return a * np.exp(-rate * t) + floor

    return optimize.curve_fit(model, T, Y, START, method="trf", jac="3-point", **TIGHT, **keywords)


@every_form
@every_loss
def test_it_equals_curve_fits(form, loss, scale):
    x, expected = scipys(loss=loss.replace("squares", "linear"), f_scale=scale or 1)
    np.testing.assert_allclose(tg.covariance(stated(form, loss, scale), x), expected, rtol=1e-6)


def test_it_is_in_the_users_units_and_of_the_chosen_variables():
    x, expected = scipys()
    problem = stated("torch", bounds=(1e-3, 1e3), log=True, names=["size", "rate", "floor"])
    np.testing.assert_allclose(tg.covariance(problem, x), expected, rtol=1e-6)
    for of in ([2, 0], ["floor", "size"], torch.tensor([-1, 0])):
        np.testing.assert_allclose(tg.covariance(problem, x, of), expected[::-2, ::-2], rtol=1e-6)
    assert tg.covariance(problem, x, [False, True, False]).shape == (1, 1)
    assert tg.covariance(problem, x, "rate").shape == (1, 1)


def test_a_fixed_variable_has_none_and_takes_no_degree_of_freedom():
    x, expected = optimize.curve_fit(
        lambda t, a, b: a * np.exp(-b * t) + 7,
        T,
        Y,
        START[:2],
        method="trf",
        jac="3-point",
        **TIGHT,
    )
    problem = stated("terms", lower=[-np.inf, -np.inf, 7], upper=[np.inf, np.inf, 7])
    np.testing.assert_allclose(tg.covariance(problem, [*x, 7]), np.pad(expected, (0, 1)), rtol=1e-5)


def test_a_plain_sum_of_squares_will_do():
    (x, expected), residuals = scipys(), stated("torch").fn
    problem = tg.Problem(lambda b: residuals(b).square().sum(-1), 3)
    np.testing.assert_allclose(tg.covariance(problem, x), expected, rtol=1e-6)


@pytest.mark.parametrize("numpy", [False, True])
def test_parameters_that_the_data_do_not_determine_are_named(numpy):
    t, y = (T, Y) if numpy else map(torch.from_numpy, (T, Y))

    def residuals(b):
        return b[:, :1] * b[:, 1:2] * t + b[:, 2:3] + 0 * b[:, 3:] - y

    problem = tg.Problem(residuals, 4, loss="squares", numpy=numpy, names=["a", "b", "c", "idle"])
    fit = tg.minimize(problem, tg.Descent(), x0=[1, 2, 3, 4])
    with pytest.warns(UserWarning, match=r"not determine .*'a'.*'b'\), variable 3 \('idle'\):"):
        found = tg.covariance(problem, fit)
    assert found.diagonal().isinf().tolist() == [True, True, False, True]
    line = np.polyfit(T, Y, 1, cov=True)[1][1, 1] * 38 / 36
    assert float(tg.covariance(problem, fit, ["c"])) == pytest.approx(line, rel=1e-4)


def test_as_many_parameters_as_residuals_have_no_error_bars():
    with pytest.warns(UserWarning, match="no more residuals than parameters"):
        found = tg.covariance(tg.Problem(lambda x: x - 1, 2, loss="squares"), [1, 1])
    assert found.diagonal().isinf().all()


def test_sparse_factors_agree_with_dense_ones_and_see_a_free_frame(monkeypatch):
    graph = fits.pose_graph(80, 1)
    fit = tg.minimize(problem := graph.gray_box(), tg.Descent(), x0=graph.start.ravel())
    dense = tg.covariance(problem, fit, range(234, 240))
    monkeypatch.setattr(covariance, "_MOST_DENSE", 0)
    torch.testing.assert_close(
        tg.covariance(problem, fit, range(234, 240)), dense, rtol=1e-6, atol=0
    )
    with pytest.warns(UserWarning, match="not determine variable 238, variable 239"):
        tg.covariance(tg.GrayBox(problem.terms, 240), fit, [238, 239])


@pytest.mark.parametrize("most_dense", [0, 1e10])
def test_a_model_given_as_equations_has_the_error_bars_of_its_solution(most_dense, monkeypatch):
    monkeypatch.setattr(covariance, "_MOST_DENSE", most_dense)
    steps = np.arange(40)
    x, expected = optimize.curve_fit(lambda n, first, share: first * share**n, steps, Y, [99, 0.9])
    misfit = tg.Terms(steps[:, None], lambda v, y: v[..., 0] - y, [Y], loss="squares")
    variables = np.c_[steps[:-1], steps[1:], [40] * 39]
    shrinks = tg.Terms(variables, lambda v: v[..., 1] - v[..., 2] * v[..., 0])
    problem = tg.GrayBox(misfit, 41, equations=shrinks)
    fit = tg.minimize(problem, tg.Descent(), x0=np.r_[Y, 1])
    np.testing.assert_allclose(fit.x[[0, 40]], x, rtol=1e-5)
    np.testing.assert_allclose(tg.covariance(problem, fit, [0, 40]), expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("problem", "x", "of", "message"),
    [
        (tg.Problem(lambda x: x.abs().sum(-1), 2), [1, 1], None, "needs residuals"),
        (tg.GrayBox(tg.Terms([[0]], torch.sin), 1), [1], None, r"have terms\[0\] return"),
        (stated("torch"), [1, 1], None, r"x must have shape \[3\]"),
        (stated("torch"), [1, -1e9, 1], None, "no finite value"),
        (stated("torch"), START, [3], "does not fit the 3 variables"),
        (stated("torch"), START, ["a"], "not among the problem's names"),
    ],
)
def test_what_is_in_the_way_is_named(problem, x, of, message):
    with pytest.raises(ValueError, match=message):
        tg.covariance(problem, x, of)
