"""The default on problems with many local optima."""

from itertools import combinations, product

import numpy as np
import pytest
import torch
from pymoo.problems import get_problem

import torchgomea as tg
from tests.hybrid.rugged import grid, plants, ring_of_poses, waves
from tests.run.cases import assert_same

seeds = pytest.mark.parametrize("seed", range(1, 3))


@seeds
def test_a_stiff_rugged_grid_is_solved(seed, device):
    assert tg.minimize(grid(20), target=1e-8, max_evals=10_000, seed=seed).stop == "target"


def test_it_is_solved_under_local_constraints():
    pairs = torch.arange(100).unfold(0, 2, 1)
    box = grid(10, subject_to=tg.Terms(pairs, lambda v: (v[..., 0] - v[..., 1]).square() - 2))
    assert tg.minimize(box, target=1e-6, max_evals=20_000, seed=1).stop == "target"


def test_its_front_is_ahead_of_evolutions():
    ours, alone = (
        tg.minimize(grid(12, (0.0, 2.0)), algorithm, max_evals=12_000, seed=1)
        for algorithm in (None, tg.MORVGOMEA())
    )
    # A level field at 1 has 144 in both objectives.
    assert ours.f.sum(1).min() < 1.1 * 288 < alone.f.sum(1).min()


def test_a_pose_graph_is_grown_from_all_zeros():
    box, zeros = ring_of_poses(60), np.zeros(180)
    assert tg.minimize(box, tg.Descent(), x0=zeros, seed=1).f > 1
    assert tg.minimize(box, x0=zeros, target=1e-12, max_evals=8_000, seed=1).stop == "target"


@pytest.mark.parametrize("by_axis", [False, True])
def test_walkers_find_the_icosahedron_of_a_black_box(by_axis):
    first, second = torch.tensor(list(combinations(range(13), 2))).T

    def energy(x):
        places = x.view(-1, 3, 13).mT if by_axis else x.view(-1, 13, 3)
        sixth = (places[:, first] - places[:, second]).square().sum(-1) ** -3
        return (4 * sixth * (sixth - 1)).sum(-1)

    problem = tg.Problem(energy, 39, init=(-1.5, 1.5), differentiable=True)
    assert tg.minimize(problem, target=-44.3268, max_evals=60_000, seed=1).stop == "target"


@pytest.mark.parametrize("differentiable", [None, False])
def test_independent_fits_are_solved_one_by_one(differentiable, device):
    box, misfits = waves(40, differentiable=differentiable)
    result = tg.minimize(box, target=1e-9, max_evals=6_000, seed=1)
    assert misfits(result.x).max() < 1e-9
    assert result.history["parts_share"][-1] > 0


def test_no_part_is_worse_in_a_longer_run():
    box, misfits = waves(40)
    found = [misfits(tg.minimize(box, max_evals=n, seed=1).x) for n in (200, 260, 350, 500, 800)]
    assert (torch.stack(found).diff(dim=0) <= 0).all()
    assert found[-1].sum() < found[0].sum() / 2


def test_parts_of_unlike_sizes_may_be_maximised_through_a_combine():
    def hills(v):
        return (6 * v.sum(-1)).cos() - (v - 1).square().sum(-1) / 9

    terms = [
        tg.Terms(np.arange(30)[:, None], hills),
        tg.Terms(np.arange(30, 66).reshape(-1, 6), hills),
    ]
    box = tg.GrayBox(terms, 67, combine=lambda a, b: 2 * a + b / 2, bounds=(-4, 4), maximize=True)
    lines = (torch.linspace(0, 2, 200_001).double()[:, None].expand(-1, k) for k in (1, 6))
    best = sum(
        weight * float(hills(line).max()) for weight, line in zip((60, 3), lines, strict=True)
    )
    result = tg.minimize(box, target=best - 1e-6, max_evals=5_000, seed=1)
    assert (result.stop, result.history["parts_share"][-1] > 0) == ("target", True)


def test_parts_that_a_combine_ties_together_are_not_searched_apart():
    ripples = tg.Terms(np.arange(20)[:, None], lambda v: v[..., 0] + (5 * v[..., 0]).sin())
    box = tg.GrayBox(ripples, 20, combine=lambda total: (total - 3).square(), bounds=(-4, 4))
    assert tg.minimize(box, max_evals=1_000, seed=1).f < 1e-12


@seeds
@pytest.mark.parametrize("bend", [0, 0.02])
def test_on_off_problems_are_solved_exactly(bend, seed):
    problem, least = plants(9, seed, bend)
    result = tg.minimize(problem, target=least * (1 + 1e-6), max_evals=4_000, seed=seed)
    assert result.stop == "target"
    assert result.f == pytest.approx(least)


def test_a_switch_is_judged_after_the_weights_have_adjusted():
    random = np.random.default_rng(3)
    features = random.normal(size=(20, 8)) + 2 * random.normal(size=(20, 1))
    y = features @ (random.normal(size=8) * (np.arange(8) % 2)) + random.normal(size=20)
    a, b = torch.from_numpy(features), torch.from_numpy(y)

    def cost(x):
        return ((x[:, :8] * x[:, 8:]) @ a.T - b).square().sum(-1) + 3 * x[:, :8].sum(-1)

    def least_with(on):
        return np.square(
            features * on @ np.linalg.lstsq(features * on, y, rcond=None)[0] - y
        ).sum() + 3 * sum(on)

    least = min(map(least_with, product((0, 1), repeat=8)))
    problem = tg.Problem(
        cost, 16, lower=[0] * 8 + [-5] * 8, upper=[1] * 8 + [5] * 8, integer=np.arange(16) < 8
    )
    assert tg.minimize(problem, target=least + 1e-6, max_evals=20_000, seed=1).stop == "target"


def test_a_front_whose_violation_is_rugged_becomes_feasible():
    runs = [tg.minimize(get_problem("mw1"), max_evals=6_000, seed=seed) for seed in range(1, 6)]
    assert sum(run.feasible for run in runs) >= 3


@pytest.mark.parametrize(
    ("build", "keywords"),
    [
        (lambda: grid(8), {}),
        (lambda: grid(6, (0.0, 2.0)), {}),
        (lambda: waves(10)[0], {}),
        (lambda: ring_of_poses(20), {"x0": np.zeros(60)}),
        (lambda: plants(4, 1, 0.02)[0], {}),
        (lambda: get_problem("mw1"), {}),
    ],
    ids=["fusion", "front", "parts", "growth", "switches", "pool"],
)
def test_a_resumed_run_is_the_unbroken_one(build, keywords, tmp_path):
    problem = build()
    for budget in (90, 170, 333, 600, 1_000):
        resumed = tg.minimize(
            problem, max_evals=budget, seed=1, checkpoint=tmp_path / "run.pt", **keywords
        )
    assert_same(resumed, tg.minimize(problem, max_evals=1_000, seed=1, **keywords))
