from math import inf

import numpy as np
import pytest
import torch

import torchgomea as tg
from tests.boxes import task_for

LAST = [False, False, True]


def black_box(**keywords):
    return tg.Problem(lambda x: x.sum(-1), 3, **keywords)


def gray_box(**keywords):
    return tg.GrayBox(tg.Terms([[0], [1], [2]], lambda v: v[..., 0]), 3, **keywords)


@pytest.mark.parametrize("box", [black_box, gray_box])
@pytest.mark.parametrize(("names", "called"), [(None, "2"), ("abc", r"2 \('c'\)")])
@pytest.mark.parametrize(
    ("kind", "low", "high", "cause"),
    [
        ("log", 0, 1, "lower bound above 0"),
        ("log", -inf, 1, "lower bound above 0"),
        ("periodic", 0, inf, "finite bounds"),
        ("periodic", 1, 1, "two different"),
        ("integer", 0.2, 0.8, "no whole number"),
    ],
)
def test_bounds_that_do_not_suit_a_kind_are_refused_by_name(
    box, names, called, kind, low, high, cause
):
    with pytest.raises(ValueError, match=f"variable {called} .*{cause}"):
        box(lower=[-1, -1, low], upper=[1, 1, high], names=names and list(names), **{kind: LAST})


@pytest.mark.parametrize("kind", ["integer", "log", "periodic"])
def test_flags_are_bools_and_not_indices(kind):
    with pytest.raises(TypeError, match=f"{kind} must hold True or False"):
        black_box(bounds=(1, 2), **{kind: [0, 1, 2]})
    with pytest.raises(ValueError, match=f"{kind} must be one bool or 3"):
        black_box(bounds=(1, 2), **{kind: [True, False]})


def test_a_start_between_whole_numbers_is_refused():
    with pytest.raises(ValueError, match=r"1\.5 for variable 2, which takes whole numbers"):
        tg.minimize(black_box(bounds=(1, 2), integer=LAST), x0=[1.5, 1.5, 1.5], max_evals=1)


def drawn(count=6_000, **keywords):
    task = task_for(black_box(**keywords)._in_search_units())
    return task.problem._decode(task.start_points(count)).flatten()


@pytest.mark.parametrize("periodic", [False, True])
def test_the_first_and_last_whole_numbers_are_as_likely_as_the_others(periodic):
    values, counts = drawn(bounds=(-1.7, 2), integer=True, periodic=periodic).unique(
        return_counts=True
    )
    assert values.tolist() == [-1, 0, 1, 2]
    assert (counts / counts.sum()).tolist() == pytest.approx([0.25] * 4, abs=0.015)


def test_each_decade_of_a_log_scale_is_as_likely_as_the_others():
    counts = np.histogram(drawn(bounds=(1e-3, 10), log=True), [1e-3, 1e-2, 0.1, 1, 10])[0]
    assert counts / 18_000 == pytest.approx([0.25] * 4, abs=0.015)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("kinds", list(np.ndindex(2, 2, 2)))
def test_any_number_of_a_search_is_a_value_within_the_bounds(kinds, dtype):
    flags = dict(zip(["integer", "log", "periodic"], map(bool, kinds), strict=True))
    task = task_for(black_box(bounds=(0.1, 7.3), **flags)._in_search_units())
    y = task.normal(300, 3) * 10 ** torch.linspace(-3, 30, 300)[:, None]
    x = task.problem._decode(task.clip(y).to(dtype) if any(kinds) else task.clip(y)).double()
    assert 0.1 <= x.min() < x.max() <= 7.3
    assert bool((x == x.round()).all()) == flags["integer"]


def test_a_period_wraps_and_keeps_its_slope():
    problem = black_box(bounds=(-1, 2), periodic=True)._in_search_units()
    y = torch.tensor([[-1.5, 0.5, 8.25]], dtype=torch.float64, requires_grad=True)
    assert (x := problem._decode(y)).tolist() == [[1.5, 0.5, -0.75]]
    assert torch.autograd.grad(x.sum(), y)[0].tolist() == [[1, 1, 1]]


@pytest.mark.parametrize(("sign", "bound"), [(1, 0.003), (-1, 7)])
def test_an_optimum_on_a_bound_of_a_log_scale_is_that_bound_exactly(sign, bound):
    problem = tg.Problem(lambda x: sign * x.sum(-1), 2, bounds=(0.003, 7), log=True)
    assert tg.minimize(problem, max_evals=200, seed=1).x.tolist() == [bound] * 2
