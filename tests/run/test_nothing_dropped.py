"""No fully evaluated point beats the result, and no failed evaluation costs the best point."""

import moocore
import numpy as np
import pytest
import torch

import torchgomea as tg
from tests.run.cases import cases, spheres
from torchgomea.cli.catalogue import ALGORITHMS


def assert_unbeaten(result, problem):
    seen, signs = result.evaluated, torch.where(torch.tensor(problem.maximize), -1, 1)
    f, ours = (signs * values.reshape(-1, problem.objectives) for values in (seen.f, result.f))
    valid = f.isfinite().all(1)
    if problem.constraints:
        assert result.violation.max() == seen.violation[valid].min()
        valid &= seen.violation == 0
    f = f[valid].unsqueeze(1)
    assert not ((f <= ours).all(2) & (f < ours).any(2)).any()
    assert moocore.is_nondominated(ours).all()
    true = problem(result.x)[0] if problem.constraints else problem(result.x)
    torch.testing.assert_close(true, result.f)


def random_black_box(random, objectives):
    dim, constraints = int(random.integers(2, 11)), int(random.integers(2))
    centres = torch.tensor(random.uniform(-2, 2, (objectives, dim)))
    ripple, hole = random.choice([0, 10]), random.choice([0, 0.1])
    maximize = (random.random(objectives) < 0.3).tolist()

    def function(x):
        z = x[..., None, :] - centres
        f = (z.square() + ripple * (3 * z).sin().square()).sum(-1)
        f = f.where((97 * x[..., :1]).frac().abs() >= hole, torch.nan)
        f = f.where(~torch.tensor(maximize), -f).squeeze(-1)
        return (f, 1 - x[..., :1] - x[..., 1:2]) if constraints else f

    keywords = {"objectives": objectives, "constraints": constraints, "maximize": maximize}
    return tg.Problem(function, dim, bounds=(-5, 5), batched=random.random() < 0.7, **keywords)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_no_evaluated_point_beats_the_result(name):
    random = np.random.default_rng(list(name.encode()))
    counts = {"hybrid": [1, 2, 3, 5]}.get(name, [2, 3])
    counts = [1] if name in ("rv-gomea", "amalgam", "descent") else counts
    for turn in range(8):
        problem = random_black_box(random, counts[turn % len(counts)])
        keywords = {"max_evals": random.integers(20, 600), "batch_size": random.choice([1, 1, 50])}
        result = tg.minimize(problem, ALGORITHMS[name](), seed=turn, record=True, **keywords)
        assert_unbeaten(result, problem)


@pytest.mark.parametrize("objectives", [2, 5])
def test_a_front_that_is_cut_to_its_size_is_unbeaten_too(objectives):
    centres = torch.eye(5, dtype=torch.float64)[:objectives]
    problem = tg.Problem(
        lambda x: torch.cdist(x, centres), 5, bounds=(-1, 1), objectives=objectives
    )
    result = tg.minimize(
        problem, tg.MORVGOMEA(archive_size=20), max_evals=4_000, seed=1, record=True
    )
    assert 10 <= len(result.f) <= 20
    assert_unbeaten(result, problem)


def test_a_small_front_has_every_point_that_nothing_dominates():
    problem = tg.Problem(lambda x: spheres(x, 2), 5, bounds=(-5, 5), objectives=2)
    result = tg.minimize(problem, max_evals=200, seed=3, record=True)
    seen = result.evaluated.f
    assert sorted(result.f.tolist()) == sorted(seen[moocore.is_nondominated(seen)].tolist())


def test_a_probe_or_a_difference_can_be_the_result():
    problem = tg.Problem(lambda x: (x**2 + 10 * (3 * x).sin() ** 2).sum(-1), 10, bounds=(-5, 5))
    result = tg.minimize(problem, max_evals=300, seed=9, record=True)
    assert result.f == result.evaluated.f.min() == result.history["best"][-1]


@cases(lambda case: not case.uses_autograd and not case.gray)
def test_ask_and_tell_drop_nothing(case):
    problem = case.problem()
    optimizer = tg.Optimizer(problem, case.algorithm(), seed=1, record=True)
    for _ in range(7):
        optimizer.tell(problem(optimizer.ask()))
        assert_unbeaten(optimizer.result(), problem)


@pytest.mark.parametrize("algorithm", [tg.Hybrid(), tg.RVGOMEA()], ids=repr)
def test_terms_that_fail_by_chance_cost_no_result(algorithm):
    for seed in range(20):
        generator = torch.Generator().manual_seed(seed)

        def flaky(v, generator=generator):
            fails = torch.rand(v.shape[:-1], generator=generator) < 0.005
            return v[..., 0].square().masked_fill(fails, torch.nan)

        box = tg.GrayBox(tg.Terms(torch.arange(20)[:, None], flaky), 20, bounds=(-5, 5))
        result = tg.minimize(box, algorithm, max_evals=60, seed=seed)
        assert result.stop == "max_evals"
        assert float(result.f) == pytest.approx(float(result.x.square().sum()))
        assert result.f <= np.nanmin(result.history["best"]) * (1 + 1e-9)


def test_a_closing_evaluation_that_always_fails_leaves_the_best_full_one():
    def fails_alone(v):
        return v[..., 0].square() + (torch.nan if v.shape[:2] == (1, 6) else 0)

    box = tg.GrayBox(tg.Terms(torch.arange(6)[:, None], fails_alone), 6, bounds=(-5, 5))
    result = tg.minimize(box, tg.RVGOMEA(), max_evals=60, seed=1, record=True)
    assert result.stop == "max_evals"
    assert result.f == result.evaluated.f.nan_to_num(torch.inf).min()


@pytest.mark.parametrize("seed", range(4))
def test_a_feasible_start_never_ends_infeasible_by_rounding(seed):
    weights = torch.tensor(np.random.default_rng(seed).integers(1, 9, (100, 40)) / 10)
    terms = tg.Terms(torch.arange(100)[:, None], lambda v, w: v * w.repeat(1, 5), [weights])

    def combine(sums):
        return -sums[..., 0], sums[..., 1:2] - 30.3

    box = tg.GrayBox(terms, 100, combine=combine, constraints=1, bounds=(0, 3), integer=True)
    result = tg.minimize(box, tg.RVGOMEA(), x0=[0] * 100, max_evals=150, seed=seed)
    assert result.feasible
    assert box(result.x)[1] <= 0
