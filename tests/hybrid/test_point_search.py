"""The default on one objective. Budgets are in evaluations, far below what one member needs."""

from functools import partial
from itertools import combinations

import numpy as np
import pytest
import torch
from pymoo.problems import get_problem
from scipy import optimize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import torchgomea as tg
import torchgomea_problems as problems
from tests.run.cases import assert_same

MEMBERS = ("descent", "evolution", "growth", "hops", "parts")
seeds = pytest.mark.parametrize("seed", range(1, 4))


def stiff_chain(dim, **keywords):
    def pair(v):
        return v.sum(-1).square() + 1e6 * (v[..., 0] - v[..., 1]).square()

    links = tg.Terms(torch.arange(dim).unfold(0, 2, 1), pair)
    return tg.GrayBox(links, dim, init=(-115, -100), **keywords)


def rippled_chain(dim, stiffness=3, **keywords):
    phases = np.random.default_rng(0).uniform(0, 6, dim)
    links = tg.Terms(torch.arange(dim).unfold(0, 2, 1), lambda v: stiffness * v.diff()[..., 0] ** 2)
    sites = tg.Terms(np.arange(dim)[:, None], lambda v, p: (6 * v[..., 0] + p).cos(), [phases])
    return tg.GrayBox([links, sites], dim, bounds=(-3, 3), **keywords)


def shares(result):
    return {name: result.history[f"{name}_share"][-1] for name in MEMBERS}


@seeds
@pytest.mark.parametrize(("differentiable", "budget"), [(None, 100), (False, 400)])
def test_a_long_stiff_chain_takes_tens_of_steps(differentiable, budget, seed, device):
    problem = stiff_chain(3_000, differentiable=differentiable)
    result = tg.minimize(problem, target=1e-10, max_evals=budget, seed=seed, device=device)
    assert result.stop == "target"
    assert shares(result)["descent"] > 0.8


@seeds
def test_a_smooth_black_box_takes_at_most_twice_the_evaluations_of_l_bfgs_b(seed):
    start = np.random.default_rng(seed).uniform(0, 2, 20)
    theirs = optimize.minimize(optimize.rosen, start, method="L-BFGS-B")
    problem = tg.Problem(optimize.rosen, 20, init=(0, 2), batched=False, numpy=True)
    ours = tg.minimize(problem, x0=start, target=theirs.fun, max_evals=2 * theirs.nfev, seed=seed)
    assert ours.stop == "target"


@seeds
@pytest.mark.parametrize("name", ["step", "rastrigin"])
def test_useless_slopes_cost_little(name, seed):
    problem = getattr(problems, name)(100)
    problem.differentiable = True  # or differences would see across the steps
    alone = tg.minimize(problem, tg.RVGOMEA(), target=1e-10, max_evals=30_000, seed=seed)
    result = tg.minimize(problem, target=1e-10, max_evals=30_000, seed=seed)
    assert result.stop == "target"
    assert result.evaluations < alone.evaluations / 0.7 + 500


@seeds
def test_hops_find_the_least_energy_of_seven_atoms(seed):
    def energy(v):
        sixth = (v[..., :3] - v[..., 3:]).square().sum(-1) ** -3
        return 4 * sixth * (sixth - 1)

    pairs = [
        [3 * atom + i for atom in pair for i in range(3)] for pair in combinations(range(7), 2)
    ]
    cluster = tg.GrayBox(tg.Terms(pairs, energy), 21, init=(-1, 1))
    result = tg.minimize(cluster, target=-16.505384, max_evals=30_000, seed=seed)  # Wales and Doye
    assert result.stop == "target"


def test_on_a_rugged_coupled_problem_it_beats_evolution_alone():
    def mean_loss(algorithm, evaluations):
        run = partial(tg.minimize, rippled_chain(300), algorithm, max_evals=evaluations)
        return np.mean([float(run(seed=seed).f) for seed in (1, 2)])

    alone = mean_loss(tg.RVGOMEA(), 30_000)
    assert mean_loss(None, 3_000) < alone - 0.01 * abs(alone)


@pytest.mark.parametrize("name", ["g4", "g6", "g7", "g24"])
def test_constrained_optima_are_pymoos(name):
    theirs = get_problem(name)
    least = float(theirs.pareto_front().min())
    target = least + 1e-6 * abs(least)
    result = tg.minimize(tg.from_pymoo(theirs), target=target, max_evals=5_000, seed=1)
    assert result.stop == "target"
    assert (theirs.evaluate(result.x.numpy(), return_values_of=["G"]) <= 0).all()


def test_the_first_descent_is_from_x0_even_if_other_points_are_better():
    def well(x):
        radius = (x - 7).square().sum(-1)
        return (1e5 * radius - 5).where(radius < 1e-4, x.square().sum(-1) / 100)

    result = tg.minimize(tg.Problem(well, 4, bounds=(-9, 9)), x0=[7.004] * 4, max_evals=150, seed=1)
    assert result.f == pytest.approx(-5)


@pytest.mark.parametrize("differentiable", [None, False])
@pytest.mark.parametrize("build", [stiff_chain, partial(rippled_chain, stiffness=30)])
def test_a_run_in_many_parts_is_the_unbroken_one(build, differentiable, tmp_path, monkeypatch):
    monkeypatch.setattr("torchgomea.run.journal.SNAPSHOT_SHARE", 1e12)
    monkeypatch.setattr("torchgomea.run.journal.TERM_LOG_BYTES", 0)
    problem = build(60, differentiable=differentiable)
    for budget in (7, 33, 41, 48, 150, 333, 901, 1_700, 2_500, 4_000):
        resumed = tg.minimize(problem, max_evals=budget, seed=1, checkpoint=tmp_path / "state.pt")
    unbroken = tg.minimize(problem, max_evals=4_000, seed=1)
    assert_same(resumed, unbroken)
    assert shares(resumed) == shares(unbroken)
    assert min(shares(resumed)[name] for name in ("descent", "evolution", "hops")) > 0


def test_history_tensorboard_and_summary_show_each_member(tmp_path):
    result = tg.minimize(rippled_chain(30), max_evals=2_000, seed=1, log_dir=tmp_path)
    columns = {"population_size"} | {f"{m}_{what}" for m in MEMBERS for what in ("share", "gain")}
    assert result.history.keys() == columns | {"evaluations", "seconds", "best"}
    assert sum(shares(result).values()) == pytest.approx(1)
    assert max(result.history["descent_gain"]) > 0
    tags = EventAccumulator(str(tmp_path)).Reload().Tags()["scalars"]
    assert {f"search/{column}" for column in columns} <= set(tags)
    members = ", ".join(f"{name} {share:.0%}" for name, share in shares(result).items())
    assert f"Hybrid(): {members}; slopes by autograd" in str(result)
