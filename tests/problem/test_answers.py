"""What a function returns reaches the search unchanged, and a failed point is marked simply."""

from concurrent.futures import ThreadPoolExecutor
from math import inf, nan

import numpy as np
import pytest
import torch

import torchgomea as tg
from torchgomea.problem import autograd

X = [[0.0, 2.0], [5.0, 1.0]]  # the first point fails


def root(x):
    return np.ma.sqrt(x[..., 0] - 1) + x[..., 1] ** 2 + 10


def assert_values(found, expected):
    np.testing.assert_array_equal(found.numpy(), expected)


@pytest.mark.parametrize("batched", [True, False])
def test_a_masked_value_is_never_the_optimum(batched):
    problem = tg.Problem(root, 2, bounds=(-5, 5), numpy=True, batched=batched)
    assert_values(problem(X), [nan, 13])
    result = tg.minimize(problem, max_evals=200, seed=1)
    assert result.x[0] >= 1
    assert result.f == root(result.x.numpy())


@pytest.mark.parametrize(
    ("fn", "batched"),
    [
        (lambda x: [root(x), x[0]], False),
        (lambda x: (root(x), torch.tensor(x[0])), False),
        (lambda x: np.ma.column_stack([root(x), x[:, 0]]), True),
        (lambda x: list(np.ma.column_stack([root(x), x[:, 0]])), True),
        (lambda x: np.array([[root(row), row[0]] for row in x], object), True),
    ],
)
def test_masks_are_kept_in_lists_and_in_constraints(fn, batched):
    keywords = {"bounds": (-5, 5), "numpy": True, "batched": batched, "objectives": 2}
    both = tg.Problem(lambda x: (fn(x), fn(x)), 2, constraints=2, **keywords)
    for values in (tg.Problem(fn, 2, **keywords)(X), *both(X)):
        assert_values(values, [[nan, 0], [13, 5]])


def test_masks_are_kept_in_terms_totals_and_combine():
    def masked(v):
        return root(v.numpy())

    boxes = [
        (tg.Terms([[0, 1]], masked), None),
        (tg.Terms([[0, 1]], masked, total=lambda v: masked(v[:, 0])), None),
        (tg.Terms([[0, 1]], lambda v: v), masked),
    ]
    for terms, combine in boxes:
        assert_values(tg.GrayBox(terms, 2, combine=combine, bounds=(-5, 5))(X), [nan, 13])


@pytest.mark.filterwarnings("ignore:.*prototype stage")
@pytest.mark.parametrize(
    "answer",
    [
        lambda: torch.masked.masked_tensor(torch.tensor([-9.0, 3]), torch.tensor([False, True])),
        lambda: np.ma.array([-9, 3], mask=[True, False]),
        lambda: np.array(["NaT", 3], "timedelta64[s]"),
        lambda: [None, 3],
    ],
)
def test_other_marks_of_a_missing_value(answer):
    assert_values(tg.Problem(lambda x: answer(), 2, init=(0, 1))(X), [nan, 3])


@pytest.mark.parametrize(
    "answer",
    [np.array([np.complex128(1j), 2], object), [1j, 2], torch.tensor([1j, 2]), [9**999, 1]],
)
def test_what_no_float_can_hold_is_refused(answer):
    with pytest.raises(ValueError, match="not real numbers"):
        tg.Problem(lambda x: answer, 2, init=(0, 1))(X)


def test_a_function_may_write_every_answer_into_one_tensor():
    answer = torch.zeros((), dtype=torch.float64)
    problem = tg.Problem(lambda x: answer.copy_(x.sum()), 2, init=(0, 1), batched=False)
    assert problem(X).tolist() == [2, 6]


def test_a_violation_too_small_for_float32_is_still_one():
    g = np.array([[1e-60], [-1e-60]])
    problem = tg.Problem(lambda x: (x[:, 0], g), 2, init=(0, 1), constraints=1)
    assert (problem(torch.tensor(X))[1] > 0).tolist() == [[True], [False]]


def failing(mark, objectives, constraints):
    def fn(x):
        f = [(x - i).square().sum() for i in range(objectives)]
        f = f if objectives > 1 else f[0]
        return mark if x[0] < 0.5 else (f, -x[0].repeat(constraints)) if constraints else f

    sizes = {"objectives": objectives, "constraints": constraints}
    return tg.Problem(fn, 2, bounds=(0, 1), batched=False, **sizes)


@pytest.mark.parametrize("objectives", [1, 2, 3])
@pytest.mark.parametrize(
    ("mark", "constraints"),
    [
        *((mark, c) for mark in (nan, inf, np.ma.masked, torch.tensor([nan])) for c in (0, 1, 3)),
        *(((nan, g), 3) for g in (nan, 0.0, [], [1, 2, 3])),
    ],
)
def test_one_nan_marks_a_failed_point(mark, objectives, constraints):
    outputs = failing(mark, objectives, constraints)(X)
    f = (outputs[0] if constraints else outputs).view(2, objectives)
    assert not f[0].isfinite().any()
    assert f[1].tolist() == [26, 16, 10][:objectives]


@pytest.mark.parametrize("constraints", [0, 2])
def test_a_run_goes_on_past_failed_points_here_and_on_an_executor(constraints):
    problem = failing(nan, 2, constraints)
    with ThreadPoolExecutor(2) as pool:
        for executor in (None, pool):
            result = tg.minimize(problem, max_evals=100, seed=1, executor=executor)
            assert (result.stop, result.feasible) == ("max_evals", True)
            assert (result.x[:, 0] >= 0.5).all()


@pytest.mark.parametrize(("mark", "constraints"), [(None, 0), (None, 1), (1.0, 0), (1.0, 1)])
def test_none_or_a_finite_number_is_no_such_mark(mark, constraints):
    with pytest.raises(ValueError, match=r"expected|must return a pair"):
        failing(mark, 2, constraints)(X)


def test_points_that_all_failed_are_not_blamed_on_autograd():
    x = torch.zeros(2, 2, requires_grad=True)
    outputs = autograd.trace(failing(nan, 2, 0), x)
    assert outputs[0].isnan().all()
    assert not autograd.backward(outputs, [torch.ones(2, 2)], x).any()


@pytest.mark.parametrize("mark", [nan, [nan], np.ma.masked])
@pytest.mark.parametrize("rows", [list, tuple, lambda rows: np.fromiter(rows, object)])
def test_tell_takes_one_nan_for_a_row(mark, rows):
    optimizer = tg.Optimizer(failing(nan, 2, 3), seed=1)
    optimizer.tell(*[rows([mark] * len(optimizer.ask()))] * 2)
    x = optimizer.ask()
    f, g = ([mark] * (len(x) - 1) + [last] for last in ([1, 2], np.zeros(3)))
    with pytest.raises(ValueError, match=r"row 0 of shape \[\]; expected \[2\]"):
        optimizer.tell(rows([7.0, *f[1:]]), rows(g))
    optimizer.tell(rows(f), rows(g))
    result = optimizer.result()
    assert (result.f.tolist(), result.x.tolist()) == ([[1, 2]], x[-1:].tolist())
