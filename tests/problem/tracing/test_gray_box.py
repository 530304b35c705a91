import pickle

import numpy as np
import pytest
import torch

import torchgomea as tg
from experiments.problems import plain_functions
from tests.problem.tracing.shared import (
    assert_same_function,
    of_terms,
    points,
    shapes,
    skip_if_it_validates,
)

SPARSE = [name for name in plain_functions.MAKERS if name not in plain_functions.DENSE]


def plain(fn, dim=100, **keywords):
    return tg.Problem(fn, dim, lower=-2, upper=2, **keywords)


def chain(x):
    return (x.diff() - 0.01).square().sum(1) + x[:, 0] ** 2


@pytest.mark.parametrize("name", SPARSE)
def test_terms_are_the_function(name):
    skip_if_it_validates(name)
    problem = plain_functions.problem(name, 9)
    assert_same_function(problem, problem.gray_box())


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("rastrigin", [(100, 1)]),  # two sums over the same variables
        ("rotated_blocks", [(100, 4)]),  # four squares of the same variables
        ("rosenbrock_in_a_loop", [(79, 1), (79, 2)]),
        ("heat", [(100, 5)]),  # the square of a norm, with a border of zeros
        ("atoms", [(435, 6)]),  # the upper triangle alone
        ("dense_part_beside_a_chain", [(1, 6), (99, 2)]),
    ],
)
def test_a_sum_has_the_terms_that_one_would_write(name, expected):
    box = plain_functions.problem(name, 10).gray_box()
    assert shapes(box) == expected
    assert box.combine is None


def test_extremes_groups_and_local_constraints_are_what_they_are():
    [distances] = plain_functions.problem("packing", 10).gray_box().terms
    assert (len(distances), distances.reduce) == (780, "min")
    loads = plain_functions.problem("machine_loads", 20).gray_box().terms
    assert [len(terms.groups.unique()) for terms in loads if terms.groups is not None] == [4]
    road = plain_functions.problem("road", 10)
    assert sum(map(len, road.gray_box().subject_to)) == 198
    torch.testing.assert_close(road.gray_box()(points(road)), road(points(road)))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("rotated_sphere", r"`mm` \(plain_functions.py:\d+\) ties"),
        ("running_sums", "`cumsum`"),
        ("spectrum", "fft.*complex"),
        ("centred", "`mean`"),
        ("single_shooting", "recurrence"),
    ],
)
def test_a_dense_function_is_refused_by_name(name, cause):
    with pytest.raises(ValueError, match=cause):
        plain_functions.problem(name, 10).gray_box()


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (plain(lambda x: chain(x) if x.sum() > 0 else -chain(x)), "branch"),
        (plain(lambda x: np.square(x.numpy()).sum(1)), "`numpy`"),
        (plain(lambda x: chain(x) + torch.randn(len(x))), "`randn`.*random"),
        (plain(lambda x: chain(x) + np.random.default_rng().random()), "where its terms give"),
        (plain(lambda x: chain(x - x.mean(0) * (len(x) > 1))), "where its terms give"),
        (plain(lambda x: torch.stack([v[v > 0].sum() for v in x])), "by their values"),
        (plain(lambda x: x.gather(1, x.max(1, True).indices)[:, 0]), "picked by value"),
        (plain(chain, structure=False), "structure=False"),
        (plain(chain).black_box(), "black_box"),
        (plain(chain).gray_box().black_box(), "black_box"),
        (plain(chain, noisy=True), "noisy=True"),
        (plain(np.sum, numpy=True, batched=False), "numpy=True"),
    ],
)
def test_what_is_in_the_way_is_named(problem, cause):
    with pytest.raises(ValueError, match=cause):
        problem.gray_box()


def test_repeated_stencils_are_not_multiplied_out_without_limit():
    def diffused(x):
        u = x.view(-1, 40, 40)
        for _ in range(30):
            u = u + 0.1 * (u.roll(1, 1) * u.roll(-1, 1) + u.roll(1, 2) * u.roll(-1, 2)).sin()
        return u.square().sum((1, 2))

    with pytest.raises(ValueError, match="ties too many variables"):
        plain(diffused, 1_600).gray_box()


def test_it_keeps_the_keywords_and_pickles():
    keywords = {"maximize": True, "name": "chain", "integer": [True] + 99 * [False]}
    problem = plain(chain, **keywords)
    box = pickle.loads(pickle.dumps(problem.gray_box()))
    assert isinstance(box, tg.GrayBox)
    assert box.gray_box() is box
    assert (box.name, box.maximize) == ("chain", (True,))
    assert_same_function(problem, box)
    result = tg.minimize(box, tg.RVGOMEA(), max_evals=100, seed=1)
    assert result.x[0] == result.x[0].round()
    assert result.f == problem(result.x)


def test_a_function_of_single_precision_is_called_in_it():
    weights = torch.eye(100)
    box = plain(lambda x: chain(x @ weights)).gray_box()
    assert shapes(box) == [(1, 1), (99, 2)]


def test_a_named_algorithm_gets_the_terms_only_when_handed_them():
    problem = plain_functions.problem("rastrigin", 10)
    limits = {"target": 1e-8, "max_evals": 20_000, "seed": 1}
    assert tg.minimize(problem.gray_box(), tg.RVGOMEA(), **limits).stop == "target"
    as_given, hidden = (
        tg.minimize(each, tg.RVGOMEA(), **limits) for each in (problem, problem.black_box())
    )
    assert as_given.stop == "max_evals"
    assert as_given.x.equal(hidden.x)


def test_terms_of_other_data_are_refused_and_the_best_is_true():
    centre = torch.zeros(100, dtype=torch.float64)
    problem = plain(lambda x: (x - centre).square().sum(1))
    box = problem.gray_box()
    centre += 1
    assert of_terms(box)(centre) == 100
    with pytest.raises(ValueError, match="changed since gray_box") as caught:
        tg.minimize(box, tg.RVGOMEA(), max_evals=100, seed=1)
    assert caught.value.result.f == problem(caught.value.result.x)


def test_a_module_has_terms():
    users, items = torch.arange(60).repeat(2), torch.arange(120) % 40 + 60
    module = torch.nn.Embedding(100, 2, dtype=torch.float64)
    problem = tg.from_module(module, lambda m: ((m(users) * m(items)).sum(1) - 1).square().mean())
    assert shapes(problem.gray_box()) == [(120, 4)]
    assert_same_function(problem, problem.gray_box())
    result = tg.minimize(problem, target=1e-10, seed=1)
    assert (result.stop, result.structure) == ("target", "120 terms of 4 variables")
