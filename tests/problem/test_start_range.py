import re
from ast import literal_eval

import numpy as np
import pytest
import torch
from pymoo.core.problem import Problem as PymooProblem
from scipy.optimize import Bounds, minimize

import torchgomea as tg

pytestmark = pytest.mark.filterwarnings("error")

BUILDERS = {
    "Problem": lambda dim, **keywords: tg.Problem(sum, dim, **keywords),
    "GrayBox": lambda dim, **keywords: tg.GrayBox(tg.Terms([[0]], sum), dim, **keywords),
    "module": lambda dim, **keywords: tg.from_module(torch.nn.Linear(dim - 1, 1), sum, **keywords),
    "pymoo": lambda dim, **keywords: tg.from_pymoo(PymooProblem(dim), **keywords),
}
every_builder = pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)


def pairs(problem):
    return torch.stack(problem.init, 1).tolist()


@every_builder
@pytest.mark.parametrize(
    ("init", "expected"),
    [
        ([(0, 1), (10, 20), (3, 4)], [[0, 1], [10, 20], [3, 4]]),
        (np.array([[0, 10, 3], [1, 20, 4]]), [[0, 1], [10, 20], [3, 4]]),
        ([(0, 1)], [[0, 1]] * 3),
        ((0, [1, 2]), [[0, 1], [0, 2]]),
        ([(0, 10), (1, 5)], [[0, 10], [1, 5]]),
        (([5, 0], [6, 1]), [[5, 6], [0, 1]]),
        (([0, 0], [1, 1]), [[0, 1], [0, 1]]),
        ([(0, 1), (1, 2)], [[0, 1], [1, 2]]),
        (Bounds([0, 10], [1, 20]), [[0, 1], [10, 20]]),
    ],
)
def test_forms_with_one_meaning(build, init, expected):
    assert pairs(build(len(expected), init=init)) == expected


@every_builder
def test_two_meanings_are_refused_with_a_way_to_write_each(build):
    with pytest.raises(ValueError, match="ambiguous") as caught:
        build(2, init=[(0, 1), (10, 20)])
    meant = [[0, 10], [1, 20]], [[0, 1], [10, 20]]
    ways = re.findall(r"init=scipy.optimize.Bounds\((.*?)\)", str(caught.value))
    for way, ranges in zip(ways, meant, strict=True):
        problem = build(2, init=Bounds(*literal_eval(way)))
        for same in (problem, problem.black_box(), build(2, init=problem.init)):
            assert pairs(same) == ranges


def test_the_bounds_settle_the_meaning_and_fill_in_for_none():
    bounds = [(0, 5), (15, 30)]
    assert pairs(tg.Problem(sum, 2, bounds=bounds, init=[(1, None), (None, 20)])) == [
        [1, 5],
        [15, 20],
    ]
    problem = tg.Problem(sum, 2, bounds=[(0, 30), (0, 5)], init=[(0, 10), (1, 20)])
    assert pairs(problem) == [[0, 10], [1, 5]]


def test_an_iterator_gives_lows_and_highs():
    sides = zip((0, 1), (2, 3), (4, 5), strict=True)
    assert pairs(tg.Problem(sum, 3, init=sides)) == [[0, 1], [2, 3], [4, 5]]


def test_ranges_that_we_derive_never_warn():
    line = torch.nn.Linear(1, 1)
    line.load_state_dict({"weight": torch.tensor([[-4.0]]), "bias": torch.tensor([-1.0])})
    assert pairs(tg.from_module(line, sum)) == [[-8, 0], [-2, 0]]
    bounds = [(0, 10), (1, 20)]
    found = minimize(sum, [1, 1], method=tg.scipy_method, bounds=bounds, options={"maxfev": 1})
    assert found.x.tolist() == [1, 1]


def test_scipy_method_starts_in_pairs():
    seen, init = [], [(0, 1), (10, 20), (3, 4)]
    options = {"init": init, "maxfev": 5, "seed": 1, "algorithm": tg.AMaLGaM()}
    minimize(lambda x: seen.append(x) or 0, [0, 10, 3], method=tg.scipy_method, options=options)
    assert np.array_equal(np.clip(seen, *np.transpose(init)), seen)


def test_bounds_written_as_lows_and_highs_are_refused():
    with pytest.raises(ValueError, match="fix both variables"):
        tg.Problem(sum, 2, bounds=([0, 0], [1, 1]))


@pytest.mark.parametrize(
    ("init", "cause"),
    [
        (5, "must be a pair"),
        ([(0, 1)] * 4, r"init must be .* found shape \[4, 2\]"),
        ([(0, 1), (0, 1), (2, 1)], "low above high for variable 2"),
        ((1, 0), "low above high for variable 0"),
    ],
)
def test_bad_ranges_are_named(init, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        tg.Problem(sum, 3, init=init)
