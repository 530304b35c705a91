"""The default on black boxes of one objective."""

import numpy as np
import pytest
import torch
from scipy.stats import ortho_group

import torchgomea as tg
from tests.boxes import answer
from tests.run.cases import assert_same
from torchgomea.hybrid.point.strategy import first_size
from torchgomea.search.task import Task

seeds = pytest.mark.parametrize("seed", range(1, 4))


def rastrigin(z):
    return (z.square() + 10 - 10 * (2 * torch.pi * z).cos()).sum(-1)


def kinks(z):
    return z.abs() @ torch.logspace(0, 2, z.shape[-1], dtype=z.dtype)


def steps(z):
    return kinks((100 * z).round())


def moved(function, dim, block=None, **keywords):
    """With a random optimum, and rotated in shuffled blocks; by default in one."""
    random, block = np.random.default_rng(0), block or dim
    sets, optimum = random.permutation(dim).reshape(-1, block), random.uniform(-3, 3, dim)
    axes = ortho_group.rvs(block, random_state=random) if block > 1 else np.eye(1)
    optimum, axes = torch.from_numpy(optimum), torch.from_numpy(axes)

    def whole(x):
        return function((x - optimum)[..., sets] @ axes).sum(-1)

    return tg.Problem(whole, dim, bounds=(-5, 5), **keywords).black_box(), optimum, sets


def share(result, member):
    return result.history[f"{member}_share"][-1]


@pytest.mark.parametrize("function", [kinks, steps])
def test_the_strategy_solves_what_is_coupled_and_has_no_slopes(function, device):
    problem = moved(function, 6)[0]
    results = [tg.minimize(problem, target=1e-6, max_evals=8_000, seed=seed) for seed in (1, 2, 3)]
    assert all(result.stop == "target" for result in results)
    assert all(result.algorithm.endswith("all variables interact") for result in results)
    # In a lucky, short run the first descent is a large part.
    assert sum(share(result, "strategy") for result in results) / 3 > 0.5


def test_scans_solve_what_is_rugged_and_separable():
    problem = moved(rastrigin, 30, 1)[0]
    results = [tg.minimize(problem, target=1e-8, seed=seed) for seed in range(1, 6)]
    # A single run moves by a third with the machine's rounding.
    assert sum(result.evaluations for result in results) < 5 * 29_000
    for result in results:
        assert result.stop == "target"
        assert share(result, "strategy") < 0.2
        assert result.algorithm.endswith("no interactions found")


def test_blocks_cost_at_most_twice_as_much_as_when_they_are_given():
    problem, _, sets = moved(kinks, 60, 3)
    told, ours = (
        [tg.minimize(problem, algorithm, target=1e-4, seed=seed) for seed in range(1, 4)]
        for algorithm in (tg.RVGOMEA(tg.linkage.Sets(sets), "cma"), None)
    )
    assert all(result.stop == "target" for result in told + ours)
    assert sum(r.evaluations for r in ours) < 2 * sum(r.evaluations for r in told)
    assert all(result.algorithm.endswith("20 groups of up to 3") for result in ours)


def alone(name, problem, best):
    """A member, and a function that advances it from this best point."""
    board = tg.Hybrid().start(Task(problem, torch.Generator().manual_seed(0))).board
    board.descended.offer(best, problem._evaluate(best))
    member = board.members[name]
    return member, lambda: answer(member.step(), problem)


def test_global_runs_double_and_local_ones_come_between():
    problem, runs = moved(rastrigin, 5)[0], []
    strategy, advance = alone("strategy", problem, torch.zeros(1, 5, dtype=torch.float64))
    while len([size for local, size in runs if not local]) < 4:
        advance()
        if strategy.model.age == 1:
            runs.append((strategy.local, strategy.model.size))
    first = first_size(strategy.task)
    assert [size for local, size in runs if not local] == [first << n for n in range(4)]
    assert {size for local, size in runs if local} == {8}


def test_a_run_that_cannot_beat_the_best_ends_early():
    problem, optimum, _ = moved(lambda z: 1 + z.square().sum(-1), 5)
    spent = []
    for record in (1.0, 0.0):
        strategy, advance = alone("strategy", problem, optimum[None])
        strategy.board.descended.loss = record
        while strategy.running or not any(strategy.spent):
            advance()
        spent.append(sum(strategy.spent))
    assert spent[1] < 0.6 * spent[0]


def test_scans_join_the_changes_that_gain_and_refine_them():
    problem = moved(kinks, 50, 1)[0]
    scans, advance = alone("scans", problem, torch.zeros(1, 50, dtype=torch.float64))
    for _ in range(250):
        advance()
    assert scans.record.loss < 1e-8


@seeds
@pytest.mark.parametrize("function", [kinks, rastrigin])
def test_one_good_point_is_searched_around_at_once(function, seed):
    problem, optimum, _ = moved(function, 10)
    x0 = optimum + 1e-3
    warm, cold = (tg.minimize(problem, x0=x, max_evals=600, seed=seed) for x in (x0, None))
    assert warm.f < min(problem(x0) / 10, cold.f / 10)


@seeds
@pytest.mark.parametrize("batched", [True, False])
def test_a_hundred_evaluations_are_well_spent(batched, seed):
    problem = moved(lambda z: z.square().sum(-1), 5, batched=batched)[0]
    assert tg.minimize(problem, max_evals=100, seed=seed).f < 1e-8


@pytest.mark.parametrize(("function", "block"), [(rastrigin, 6), (kinks, 2)])
@pytest.mark.parametrize("batched", [True, False])
def test_a_run_in_many_parts_is_the_unbroken_one(function, block, batched, tmp_path, monkeypatch):
    monkeypatch.setattr("torchgomea.run.journal.SNAPSHOT_SHARE", 1e12)
    problem, optimum, _ = moved(function, 6, block, batched=batched)
    # A product of matrices may round a row by the size of its batch.
    rounded = tg.Problem(
        lambda x: problem.fn(x).float(), 6, bounds=(-5, 5), batched=batched
    ).black_box()
    keywords = {"seed": 1, "x0": optimum + 1}
    for budget in (1, 7, 33, 150, 333, 601, 901, 1_700, 2_500, 4_000):
        resumed = tg.minimize(rounded, max_evals=budget, checkpoint=tmp_path / "s.pt", **keywords)
    unbroken = tg.minimize(rounded, max_evals=4_000, **keywords)
    assert_same(resumed, unbroken)
    assert resumed.algorithm == unbroken.algorithm
    assert share(resumed, "strategy") == share(unbroken, "strategy") > 0


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(
    "function", [lambda x: x.sum(-1), lambda x: 0 * x[:, 0], lambda x: (x * 1e6).sin().sum(-1)]
)
def test_an_endless_slope_a_plain_and_a_jumble_give_finite_points(function, dtype):
    def watched(x):
        assert not x.isnan().any()
        return function(x)

    result = tg.minimize(tg.Problem(watched, 3, init=(0, 1)), max_evals=6_000, seed=1, dtype=dtype)
    assert result.evaluations == 6_000 or (result.stop == "unbounded" and result.f < -1e18)
    assert result.x.isfinite().all()


@seeds
def test_a_descent_gets_nearer_to_a_pointed_minimum_than_the_usual_differences_reach(seed):
    problem = moved(lambda z: z.square().sum(-1).sqrt(), 10, differentiable=False)[0]
    assert tg.minimize(problem, max_evals=1_500, seed=seed).f < 1e-10
