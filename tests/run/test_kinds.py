"""Integer, log and periodic variables, for every algorithm."""

from math import pi

import numpy as np
import pytest
import torch

import torchgomea as tg
from tests.run.cases import BY_NAME, cases
from tests.run.stated_boxes import KINDS, LOWER, UPPER, StatedBox

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def assert_in_users_units(x):
    assert ((torch.tensor(LOWER).double() - 1e-9 <= x) & (x <= torch.tensor(UPPER))).all()
    whole = x[..., KINDS["integer"]]
    assert torch.equal(whole, whole.round())


@cases()
def test_all_that_the_user_gives_and_sees_is_in_the_users_units(case):
    box, called = StatedBox("sum", case.objectives, kinds=True), []
    problem = box.problem() if case.gray else box.problem().black_box()
    x0 = torch.tensor([[0, 0.3, 0.25, 1, 0, 0.3], [1, 1.4, 1.25, 2, 1, 1.4]], dtype=torch.float64)
    keywords = {"x0": x0, "f0": problem(x0), "callback": called.append, "record": True}
    result = case.minimize(problem, max_evals=case.evaluations // 3, **keywords)
    assert called
    for report in [result, result.evaluated, called[0], called[-1]]:
        x = torch.atleast_2d(report.x)
        assert_in_users_units(x)
        torch.testing.assert_close(report.f.view(len(x), -1), box.in_full(x)[0])
    if "UHV" not in case.kind:  # these may give up a point for a better set
        assert result.f.view(-1, case.objectives)[:, 0].min() <= box.in_full(x0)[0][0, 0] + 1e-12


def test_known_values_of_x0_are_not_asked_for_again():
    seen, x0 = [], [2, 0.07, -0.3, 7, 4, 0.5]
    problem = tg.Problem(
        lambda x: seen.append(x) or x.sum(-1), 6, lower=LOWER, upper=UPPER, **KINDS
    )
    result = tg.minimize(problem, x0=x0, f0=-100, max_evals=3, seed=1)
    assert result.f == -100
    assert result.x.tolist() == pytest.approx(x0, rel=1e-14)
    assert not torch.cat(seen).isclose(result.x).all(1).any()


def with_a_free_trade_off(case, loss, **keywords):
    """Variable 0 has the `loss`, and variable 1 trades two objectives off."""
    terms = [
        tg.Terms([[0]], lambda v: loss(v[..., 0])),
        tg.Terms([[1]], lambda v: torch.cat([v**2, (v - 1) ** 2], -1)[..., : case.objectives]),
    ]
    problem = tg.GrayBox(
        terms,
        2,
        combine=lambda own, shared: (own[..., None] + shared).squeeze(-1),
        objectives=case.objectives,
        **keywords,
    )
    return problem if case.gray else problem.black_box()


def assert_finds(case, problem, optimum):
    """As variable 0 of a typical point of the result."""

    def has_it(result):
        return float(torch.atleast_2d(result.x)[:, 0].median()) == optimum

    assert has_it(case.minimize(problem, max_evals=8_000, callback=has_it))


@cases()
@pytest.mark.parametrize("log", [False, True])
def test_an_integer_leaves_the_one_value_that_it_starts_at(case, log):
    keywords = {"lower": [1, -2], "upper": [9, 3], "init": ([2, -2], [2, 3]), "log": [log, False]}
    problem = with_a_free_trade_off(case, lambda n: (n - 4) ** 2, integer=[True, False], **keywords)
    assert_finds(case, problem, 4)


@pytest.mark.parametrize(
    "algorithm",
    [
        tg.RVGOMEA(population=20),
        tg.RVGOMEA(tg.linkage.Full(), population=20, sampler="cma"),
        tg.AMaLGaM(population=30),
    ],
)
def test_an_integer_does_not_freeze_while_the_real_variables_settle(algorithm):
    def fn(x):
        return (x[:, 0] - 3) ** 2 + x[:, 1:].square().sum(-1) ** 0.25

    problem = tg.Problem(fn, 4, bounds=(-9, 9), integer=[True, False, False, False])
    result = tg.minimize(problem, algorithm, max_evals=2_500, seed=1, record=True)
    late = result.evaluated.x[-300:]
    assert late[:, 1:].abs().median() < 0.01
    assert {2, 3, 4} <= set(late[:, 0].tolist())


@cases()
def test_an_optimum_across_the_seam_is_found(case):
    # Downhill from the start range lies the upper bound, where a plain variable would stick.
    keywords = {"lower": [0, -2], "upper": [2 * pi, 3], "init": ([5.7, -2], [6.2, 3])}

    def loss(angle):
        return 5 * (1 - (angle - 0.3).cos())

    problem = with_a_free_trade_off(case, loss, periodic=[True, False], **keywords)
    assert_finds(case, problem, pytest.approx(0.3, abs=0.05))


@pytest.mark.parametrize("name", ["hybrid", "hybrid-gray", "rv", "amalgam", "mo"])
def test_a_log_scale_finds_a_tiny_value(name):
    keywords = {"lower": [1e-12, -2], "upper": [1e3, 3], "log": [True, False]}
    problem = with_a_free_trade_off(BY_NAME[name], lambda r: (r / 1e-9).log() ** 2, **keywords)
    assert_finds(BY_NAME[name], problem, pytest.approx(1e-9, rel=0.1))


@pytest.mark.parametrize("gray", [False, True])
def test_a_problem_of_integers_alone_is_solved_as_by_brute_force(gray):
    costs = torch.from_numpy(np.random.default_rng(0).random((4, 4, 4)))

    def term(v, link):
        return costs[link, v[..., 0].long(), v[..., 1].long()]

    chain = tg.Terms(np.arange(4)[:, None] + [0, 1], term, [np.arange(4)])
    problem = tg.GrayBox(chain, 5, bounds=(0, 3), integer=True, maximize=True)
    result = tg.minimize(problem if gray else problem.black_box(), max_evals=400, seed=1)
    assert result.f == problem(list(np.ndindex(*[4] * 5))).max()


@pytest.mark.parametrize("algorithm", [tg.UHVAdam(points=3), tg.UHVHybrid(points=3)])
def test_an_objective_of_integers_alone_is_not_taken_for_a_detached_one(algorithm):
    def fn(x, keep=lambda f: f):
        return torch.stack([x[:, 0], keep((x[:, 1] - 1) ** 2 + 9 / x[:, 0])], 1)

    keywords = {"bounds": (1, 2), "objectives": 2, "integer": [True, False]}
    result = tg.minimize(tg.Problem(fn, 2, **keywords), algorithm, max_evals=100, seed=1)
    assert result.stop == "max_evals"
    with pytest.raises(ValueError, match="objective 1 varies"):
        tg.minimize(
            tg.Problem(lambda x: fn(x, torch.detach), 2, **keywords), algorithm, max_evals=9, seed=1
        )
