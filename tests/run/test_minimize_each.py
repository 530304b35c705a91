"""Many instances in one call, against SciPy's solvers one by one."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import torch
from scipy import optimize

import torchgomea as tg
from torchgomea.run.each import minimize_each as entry

TIMES = np.linspace(0, 2, 16)
CENTRES = np.random.default_rng(0).uniform(-2, 2, (12, 3))


def decays(count):
    random = np.random.default_rng(1)
    size, rate = random.uniform([[1], [0.5]], [[3], [4]], (2, count))[..., None]
    return size * np.exp(-rate * TIMES) + 0.02 * random.normal(size=(count, len(TIMES)))


def misfit(v, seen, times):
    return v[..., :1] * (-v[..., 1:] * times).exp() - seen


def misfit_in_numpy(v, seen, times):
    return v[..., :1] * np.exp(-v[..., 1:] * times) - seen


def distance(v, centre):
    return (v - centre).square().sum(-1)


def fit(seen, fn=misfit, **keywords):
    keywords = {"loss": "squares", "x0": [1.0, 1.0], "seed": 1} | keywords
    return tg.minimize_each(fn, 2, [seen], shared=[TIMES], **keywords)


def by_scipy(seen, **keywords):
    exact = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14} | keywords
    fits = [optimize.least_squares(misfit_in_numpy, [1, 1], args=(y, TIMES), **exact) for y in seen]
    return np.array([own.x for own in fits])


@pytest.mark.parametrize(
    ("fn", "keywords"),
    [
        (misfit, {}),
        (misfit, {"differentiable": True}),
        (misfit, {"algorithm": tg.Descent()}),
        (lambda *given: misfit(*given).square().sum(-1), {"loss": None}),
        (misfit_in_numpy, {"numpy": True}),
        (misfit_in_numpy, {"numpy": True, "batched": False}),
    ],
)
def test_fits_are_scipys(fn, keywords, device):
    seen = decays(8)
    result = fit(seen, fn, **keywords)
    np.testing.assert_allclose(result.x.cpu(), by_scipy(seen), rtol=1e-5)
    squares = np.square(misfit_in_numpy(result.x.cpu().numpy(), seen, TIMES)).sum(1)
    np.testing.assert_allclose(result.f.cpu(), squares)
    assert set(result.stop) <= {"converged", "stalled"}


def test_a_robust_loss_is_scipys():
    seen = decays(6)
    seen[:, 3] += 2
    result = fit(seen, loss="cauchy", loss_scale=0.1)
    np.testing.assert_allclose(result.x, by_scipy(seen, loss="cauchy", f_scale=0.1), rtol=1e-4)


@pytest.mark.parametrize("differentiable", [None, False])
def test_each_has_its_own_bounds_however_stiff(differentiable):
    def stiff(v, centre):
        return ((v - centre).square() * v.new_tensor([1, 1e3, 1e6])).sum(-1)

    lower = np.random.default_rng(2).uniform(-2, 1, CENTRES.shape)
    result = tg.minimize_each(
        stiff, 3, [CENTRES], lower=lower, upper=lower + 2, differentiable=differentiable, seed=1
    )
    np.testing.assert_allclose(result.x, CENTRES.clip(lower, lower + 2), atol=1e-3)


@pytest.mark.parametrize("equalities", [0, 1])
def test_constraints_give_the_nearest_point_of_a_ball(equalities):
    def fn(v, centre):
        return distance(v, centre), v.square().sum(-1, keepdim=True) - 4

    result = tg.minimize_each(
        fn, 3, [CENTRES], bounds=(-3, 3), constraints=1, equalities=equalities, seed=1
    )
    shares = 2 / np.linalg.norm(CENTRES, axis=1, keepdims=True)
    np.testing.assert_allclose(
        result.x, CENTRES * shares.clip(max=9 if equalities else 1), atol=1e-5
    )
    assert result.feasible.all()


def test_restarts_find_the_best_of_many_basins():
    def ripples(v, centre):
        return distance(v, centre) + 3 * (1 - (6 * (v - centre)).cos()).sum(-1)

    run = {"bounds": (-4, 4), "seed": 1}
    assert (tg.minimize_each(ripples, 3, [CENTRES], algorithm=tg.Descent(), **run).f > 0.5).any()
    result = tg.minimize_each(ripples, 3, [CENTRES], target=1e-9, max_evals=10_000, **run)
    assert set(result.stop) == {"target"}


def test_whole_numbers_and_maximising():
    def closeness(v, centre):
        return -distance(v, centre)

    result = tg.minimize_each(
        closeness, 3, [CENTRES], bounds=(-3, 3), integer=[True, True, False], maximize=True, seed=1
    )
    np.testing.assert_allclose(result.x, np.c_[CENTRES[:, :2].round(), CENTRES[:, 2]], atol=1e-6)


@pytest.mark.parametrize("differentiable", [None, False])
def test_none_overspends_and_none_is_worse_with_more(differentiable):
    found = []
    for budget in (5, 40, 200):
        result = fit(
            decays(8), x0=None, bounds=(0, 9), max_evals=budget, differentiable=differentiable
        )
        assert result.evaluations.max() <= budget
        found.append(result.f)
    assert (found[2] <= found[1]).all()
    assert (found[1] < found[0]).all()


def test_an_instance_without_values_or_that_raises_ends_alone():
    def fragile(v, seen, times):
        if (seen > 100).any():
            raise RuntimeError("saturated")
        return misfit(v, seen, times)

    seen, good = decays(9), [0, 1, 3, 4, 5, 7, 8]
    seen[2, 0], seen[6, 0] = np.nan, 999
    with pytest.warns(UserWarning, match="1 of 9 instances"):
        result = fit(seen, fragile)
    assert (result.stop[2], result.stop[6]) == (tg.Stop.NO_VALID_POINT, tg.Stop.ERROR)
    assert result.errors == {6: "RuntimeError: saturated"}
    assert result.x[[2, 6]].isnan().all()
    np.testing.assert_allclose(result.x[good], by_scipy(seen[good]), rtol=1e-5)


def test_an_instance_without_a_least_or_a_feasible_point_says_so():
    slopes = tg.minimize_each(
        lambda v, a: (a * v.square() + v).sum(-1), 1, [[[1.0], [0.0]]], x0=[1.0], seed=1
    )
    assert slopes.stop[1] == "unbounded"
    assert slopes.x[0] == pytest.approx(-0.5)
    limited = tg.minimize_each(
        lambda v, a: (v[..., 0], v.square() - a),
        1,
        [[[4.0], [-1.0]]],
        bounds=(-3, 3),
        constraints=1,
        seed=1,
    )
    assert limited.feasible.tolist() == [True, False]
    assert limited.stop[1] == "infeasible"


def test_ctrl_c_returns_the_best_so_far():
    calls = []

    def impatient(*given):
        calls.append(1)
        if len(calls) == 40:
            raise KeyboardInterrupt
        return misfit(*given)

    result = fit(decays(4), impatient, max_evals=1e6)
    assert set(result.stop) == {"interrupted"}
    assert result.f.max() < 0.1


def test_chunks_and_workers_give_the_same_fits(monkeypatch):
    seen = decays(10)
    whole = fit(seen)
    assert fit(seen).x.equal(whole.x)
    for pool in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, get_context("fork"))):
        with pool:
            torch.testing.assert_close(fit(seen, executor=pool).x, whole.x, rtol=1e-5, atol=0)
    monkeypatch.setattr(entry, "_CHUNK_NUMBERS", 250)
    torch.testing.assert_close(fit(seen).x, whole.x, rtol=1e-5, atol=0)


def test_a_named_algorithm_makes_a_study_of_seeds():
    def sphere(v):
        return v.square().sum(-1)

    run = {"algorithm": tg.RVGOMEA(), "max_evals": 200}
    study = tg.minimize_each(sphere, 3, count=3, bounds=(-1, 1), seed=5, **run)
    alone = [
        tg.minimize(tg.Problem(sphere, 3, bounds=(-1, 1)), seed=seed, **run).f for seed in (5, 6, 7)
    ]
    assert study.f.equal(torch.stack(alone))


def test_progress_counts_instances(capsys):
    fit(decays(5), progress=True)
    assert "instances" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"data": []}, "give data with one row for each instance"),
        ({"data": [CENTRES, CENTRES[:5]]}, "12"),
        ({"x0": np.zeros((5, 3))}, r"x0 must have shape \[3\], or \[12, 3\]"),
        ({"objectives": 2}, "for one objective"),
        ({"fn": lambda v, centre: distance(v, centre).sum()}, "returned"),
        ({"bounds": None}, "init"),
    ],
)
def test_bad_input_names_its_cause(keywords, message):
    with pytest.raises(ValueError, match=message):
        tg.minimize_each(
            **{"fn": distance, "dim": 3, "data": [CENTRES], "bounds": (-3, 3)} | keywords
        )
