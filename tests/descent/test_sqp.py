import warnings
from math import inf

import numpy as np
import pytest
import torch

import torchgomea as tg
from tests.boxes import answer, task_for
from torchgomea.descent.merit import Merit
from torchgomea.descent.sources import DerivativeSource
from torchgomea.descent.sqp.descent import SQPDescent

pytestmark = pytest.mark.filterwarnings("error")


def hs6(a, b):
    return (1 - a) ** 2, [10 * (b - a**2)]


def hs21(a, b):
    return a**2 / 100 + b**2 - 100, [10 - 10 * a + b]


def hs35(a, b, c):
    f = 9 - 8 * a - 6 * b - 4 * c + 2 * a**2 + 2 * b**2 + c**2 + 2 * a * b + 2 * a * c
    return f, [a + b + 2 * c - 3]


def hs43(a, b, c, d):
    return a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d, [
        a**2 + b**2 + c**2 + d**2 + a - b + c - d - 8,
        a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d - 10,
        2 * a**2 + b**2 + c**2 + 2 * a - b - d - 5,
    ]


def hs71(a, b, c, d):
    return a * d * (a + b + c) + c, [25 - a * b * c * d, a**2 + b**2 + c**2 + d**2 - 40]


# Hock and Schittkowski's problems: the start, the bounds, the equalities, and the optimum.
PROBLEMS = {
    hs6: ([-1.2, 1], (-inf, inf), 1, 0),
    hs21: ([2, -1], ([2, -50], 50), 0, -99.96),
    hs35: ([0.5, 0.5, 0.5], (0, inf), 0, 1 / 9),
    hs43: ([0, 0, 0, 0], (-inf, inf), 0, -44),
    hs71: ([1, 5, 5, 1], (1, 5), 1, 17.0140173),
}


@pytest.mark.parametrize("differentiable", [False, True])
@pytest.mark.parametrize("formula", PROBLEMS)
def test_it_reaches_the_known_optimum_from_inside(formula, differentiable, device):
    start, (lower, upper), equalities, optimum = PROBLEMS[formula]

    def fn(x):
        f, g = formula(*x.unbind(-1))
        return f, torch.stack(g, -1)

    problem = tg.Problem(
        fn,
        len(start),
        lower=lower,
        upper=upper,
        init=(2, 5),
        constraints=len(formula(*start)[1]),
        equalities=equalities,
        equality_tolerance=1e-7,
        differentiable=differentiable,
    )
    task = task_for(problem, device)
    slopes, x = DerivativeSource(task), task.start_points(1)
    answer(slopes.choose(x, problem._evaluate(x)), problem)
    sqp = SQPDescent(slopes, lambda *_: None)
    answer(sqp.start(x.new_tensor([start]), Merit(task)), problem)
    for _ in range(40):
        if not sqp.has_stalled:
            answer(sqp.step(1e-12), problem)
    f, g = problem(sqp.here.x)
    assert f == pytest.approx(optimum, abs=1e-6)
    assert (task.tolerance.excess(g) <= 0).all()


@pytest.mark.parametrize("of_f", [1e-300, 1, 1e238])  # the most that ranks before a violation
@pytest.mark.parametrize("of_g", [1e-300, 1, 1e300])
def test_extreme_units_and_infinite_constraints_raise_no_warning(of_f, of_g):
    def fn(x):
        g = x.square().sum(-1, keepdim=True) - 1
        return of_f * (x - 1).square().sum(-1), (of_g * g).where((g < 0.01) | (g > 0.5), inf)

    result = tg.minimize(tg.Problem(fn, 3, bounds=(-1, 1), constraints=1), seed=1, max_evals=150)
    assert result.feasible


def test_the_users_function_keeps_its_own_warnings():
    def fn(x):
        return x @ x, np.minimum(1 - x[:1], np.ones(1) / 0)

    problem = tg.Problem(fn, 2, bounds=(-2, 2), constraints=1, numpy=True, batched=False)
    with warnings.catch_warnings(record=True, action="always") as caught:
        tg.minimize(problem, seed=1, max_evals=40)
    assert len(caught) == 40
