"""The default on several objectives, against fronts that are known in closed form."""

import moocore
import numpy as np
import pytest
import torch
from pymoo.problems import get_problem

import torchgomea as tg
import torchgomea_problems as problems

DIM = 100
seeds = pytest.mark.parametrize("seed", range(1, 4))


def stiff_chain(centres, power=1.0, **keywords):
    """Each objective is a power of the mean squared distance from a centre, plus a strain."""
    goals = np.tile(np.transpose(centres), (DIM // 2, 1))
    pulls = tg.Terms(np.arange(DIM)[:, None], lambda v, y: (v - y).square() / DIM, [goals])
    links = tg.Terms(torch.arange(DIM).unfold(0, 3, 1), lambda v: (v[..., 0] - v[..., 2]).square())

    def combine(misfits, strain):
        return (misfits + strain[..., None]).clamp_min(1e-30) ** power

    keywords |= {"objectives": len(centres), "init": (-3, 3)}
    return tg.GrayBox([pulls, links], DIM, combine=combine, **keywords)


def front_of(centres, power):
    weights = np.random.default_rng(0).dirichlet(np.ones(len(centres)), 2_000)
    return np.square((weights @ centres)[:, None] - centres).mean(-1) ** power


@pytest.mark.parametrize(
    ("centres", "power", "differentiable", "share"),
    [
        ([[0, 0], [1, 1]], 1, None, 0.99),
        ([[0, 0], [1, 1]], 1, False, 0.99),
        ([[0, 0], [1, 1]], 0.25, None, 0.95),  # concave
        ([[0, 0], [1, 1], [0, 1]], 1, None, 0.97),
    ],
)
def test_a_coupled_front_is_reached_and_filled(centres, power, differentiable, share, device):
    problem = stiff_chain(centres, power, differentiable=differentiable)
    volume = moocore.hypervolume(front_of(np.array(centres), power), ref=1.1)
    limits = {"target_hv": share * volume, "max_evals": 30_000, "reference": 1.1}
    results = [tg.minimize(problem, **limits, seed=seed, device=device) for seed in (1, 2, 3)]
    assert all(result.stop == "target" for result in results)
    spent = np.median([result.evaluations for result in results])
    for seed in (1, 2, 3):
        alone = tg.minimize(problem, tg.MORVGOMEA(), max_evals=spent, seed=seed)
        assert tg.hypervolume(alone.f, 1.1) < 0.9 * volume


@seeds
def test_evolution_escapes_local_fronts(seed):
    result = tg.minimize(problems.zdt4(10), target_igd=0.01, max_evals=20_000, seed=seed)
    assert result.stop == "target"
    assert result.history["evolution_share"][-1] > 0.3


def test_a_constrained_front_is_pymoos():
    theirs = get_problem("bnh")
    result = tg.minimize(tg.from_pymoo(theirs), max_evals=5_000, seed=1)
    assert (theirs.evaluate(result.x.numpy(), return_values_of=["G"]) <= 0).all()
    assert tg.hypervolume(result.f, (150, 55)) > tg.hypervolume(theirs.pareto_front(), (150, 55))


def test_a_mixture_joins_where_whole_plans_are_cheap_and_resumes(tmp_path):
    problem, path = problems.dose_planning(catheters=6, dwells=6, points=50), tmp_path / "state.pt"
    for budget in (400, 900, 1_500):
        resumed = tg.minimize(problem, max_evals=budget, seed=1, checkpoint=path)
    assert resumed.history["mixture_share"][-1] > 0.1
    assert torch.equal(resumed.x, tg.minimize(problem, max_evals=1_500, seed=1).x)
    assert "mixture_share" not in tg.minimize(problems.zdt1(10), max_evals=100).history
