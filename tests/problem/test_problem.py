import math

import pytest
import torch

import torchgomea as tg


def sphere(x):
    return (x**2).sum(-1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"lower": [0, 2, 0], "upper": 1}, "lower is above upper for variable 1"),
        ({"lower": [0, 0, None], "upper": 1}, "lower is None or NaN for variable 2"),
        ({"lower": 0, "upper": math.nan}, "upper is None or NaN for variable 0"),
        ({"init": (math.inf, math.inf)}, "init has no finite value for variable 0"),
        ({"lower": [0, 0], "upper": 1}, r"lower must be one number or 3.*\[2\]"),
        ({"lower": 0, "upper": 1, "init": (2, 3)}, "init lies outside the bounds"),
        ({"init": (0, 1), "objectives": 2, "maximize": [True]}, "maximize"),
        ({"init": (0, 1), "objectives": 2, "front": [[1, 2, 3]]}, r"front.*\[1, 3\]"),
    ],
)
def test_bad_arguments_are_named_at_construction(keywords, message):
    with pytest.raises(ValueError, match=message):
        tg.Problem(sphere, 3, **keywords)


def test_a_misspelt_keyword_is_not_swallowed():
    with pytest.raises(TypeError, match="lowr"):
        tg.Problem(sphere, 3, lowr=0, upper=1)


def test_infinite_bounds_work_with_a_start_range():
    result = tg.minimize(tg.Problem(sphere, 3, init=(5, 6)), target=1e-8, seed=0)
    assert result.f <= 1e-8


def test_sizes_past_the_limits_are_refused():
    with pytest.raises(ValueError, match=r"dim.*limit"):
        tg.Problem(sphere, 10**10, init=(0, 1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tg.Terms([0, 1], sphere), r"\[terms, k\]"),
        (lambda: tg.Terms([[0], [1, 2]], sphere), "rows of one length"),
        (lambda: tg.Terms([[-1]], sphere), "negative"),
        (lambda: tg.Terms([[0], [1]], sphere, data=[[1.0]]), r"data\[0\]"),
        (lambda: tg.GrayBox(tg.Terms([[3]], sphere), 3, init=(0, 1)), "reads variable 3"),
    ],
)
def test_bad_terms_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def linear_box(total):
    rates = torch.rand(40, 500, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    terms = tg.Terms(
        torch.arange(40)[:, None],
        lambda v, rate, scale: v * rate * scale,
        data=[rates],
        shared=[torch.tensor(2.0)],
        total=total,
    )
    return tg.GrayBox(terms, 40, combine=lambda s: (s - 9).square().mean(-1), lower=0, upper=1)


def test_a_total_stands_in_for_all_terms():
    calls = []

    def total(v, rate, scale):
        calls.append(len(v))
        return v[..., 0] @ rate * scale

    fast, plain = (tg.minimize(linear_box(t), max_evals=100, seed=0) for t in (total, None))
    assert calls
    torch.testing.assert_close(fast.f, plain.f)


def test_check_finds_a_wrong_total():
    with pytest.raises(ValueError, match="total"):
        tg.check(linear_box(lambda v, rate, scale: v[..., 0] @ rate))


def test_a_total_of_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"total of Terms.*shape \[\]"):
        linear_box(lambda v, rate, scale: v.sum())(torch.ones(2, 40))


def test_a_huge_batch_comes_in_pieces_with_the_same_values_and_slopes():
    rows = []

    def function(x):
        rows.append(len(x))
        return x.square().sum(-1), x[:, :2]

    x = torch.linspace(0, 1, 4_500_000, dtype=torch.float64).view(45, -1).requires_grad_()
    f, g = tg.Problem(function, 100_000, init=(0, 1), constraints=2)(x)
    assert 1 < max(rows) < sum(rows) == 45
    assert f.allclose(x.square().sum(-1))
    assert g.equal(x[:, :2])
    assert torch.autograd.grad(f.sum(), x)[0].equal(2 * x)
