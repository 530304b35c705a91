"""The default call on small problems of the kinds that users state, with known optima."""

import numpy as np
import pytest
import torch
from scipy import optimize

import torchgomea as tg

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("differentiable", [None, False])
def test_a_road_keeps_to_its_slope_limit_at_the_least_cost(differentiable):
    ground, limit = np.sin(np.arange(100) / 6) + np.sin(np.arange(100) / 1.7) / 4, 0.05
    earth = tg.Terms(np.arange(100)[:, None], lambda v, h: (v[..., 0] - h).square(), [ground])
    slopes = tg.Terms(np.arange(99)[:, None] + [0, 1], lambda v: v - v.flip(-1) - limit)
    road = tg.GrayBox(earth, 100, subject_to=slopes, bounds=(-3, 3), differentiable=differentiable)
    # In the first height and the rises, it is least squares within bounds.
    rises = np.r_[np.inf, np.full(99, limit)]
    least = 2 * optimize.lsq_linear(np.tri(100), ground, (-rises, rises), "bvls").cost
    result = tg.minimize(road, target=1.001 * least, max_evals=20_000, seed=1)
    assert result.x.diff().abs().max() <= limit
    assert least <= result.f <= 1.001 * least


@pytest.mark.parametrize("gray", [False, True])
def test_weights_that_sum_to_one_have_the_least_variance(gray):
    variances = np.linspace(1, 10, 10)
    terms = tg.Terms(
        np.arange(10)[:, None], lambda v, s: torch.cat([s[:, None] * v**2, v], -1), [variances]
    )
    keywords = {"constraints": 1, "equalities": 1, "bounds": (0, 1)}
    problem = tg.GrayBox(terms, 10, combine=lambda s: (s[..., 0], s[..., 1:] - 1), **keywords)
    least = 1 / (1 / variances).sum()
    problem = problem if gray else problem.black_box()
    result = tg.minimize(problem, target=1.001 * least, max_evals=2_000, seed=1)
    assert abs(result.x.sum() - 1) <= 1e-4
    assert result.f == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("differentiable", [None, False])
def test_five_points_in_a_square_go_to_its_corners_and_middle(differentiable):
    pairs = (2 * torch.triu_indices(5, 5, 1).T[:, :, None] + torch.arange(2)).flatten(1)
    nearest = tg.Terms(pairs, lambda v: (v[..., :2] - v[..., 2:]).norm(dim=-1), reduce="min")
    problem = tg.GrayBox(nearest, 10, bounds=(0, 1), maximize=True, differentiable=differentiable)
    result = tg.minimize(problem, target=0.5**0.5 - 1e-5, max_evals=20_000, seed=1)
    assert torch.pdist(result.x.view(5, 2)).min() == pytest.approx(0.5**0.5, abs=1e-5)


def test_loads_are_spread_evenly_over_their_groups():
    owners = np.arange(24) % 6
    loads = tg.Terms(np.arange(24)[:, None], lambda v: v[..., 0], groups=owners)
    wanted = torch.arange(6.0, dtype=torch.float64) - 0.5  # the ends are out of reach
    problem = tg.GrayBox(loads, 24, combine=lambda t: (t - wanted).square().sum(-1), bounds=(0, 1))
    result = tg.minimize(problem, target=0.5 + 1e-9, max_evals=2_000, seed=1)
    assert np.bincount(owners, result.x) == pytest.approx(wanted.clamp(0, 4), abs=1e-4)


def zigzag():
    """Both ends want a step between neighbours, so every point of the front has them all active."""
    places = torch.arange(60)
    wanted = torch.stack([places % 2, places % 2 + 1], 1).double()
    misfit = tg.Terms(places[:, None], lambda v, y: (v - y).square(), [wanted])
    slope = tg.Terms(places.unfold(0, 2, 1), lambda v: v.diff()[..., 0].abs() - 0.1)
    return tg.GrayBox(misfit, 60, subject_to=slope, objectives=2, bounds=(-3, 3))


def test_a_front_follows_its_local_constraints():
    result = tg.minimize(zigzag(), max_evals=4_000, seed=1)
    assert result.feasible
    assert result.f.sum(1).min() < 1.01 * 120 * (0.45**2 + 0.5**2)
    assert result.f.amin(0).max() < 1.1 * 60 * 0.45**2


@pytest.mark.parametrize("seed", range(1, 4))
def test_a_front_under_local_constraints_has_its_ends_early(seed):
    result = tg.minimize(zigzag(), max_evals=2_000, seed=seed)
    assert result.feasible
    assert result.f.amin(0).max() < 1.1 * 60 * 0.45**2


def test_a_front_spreads_along_an_equality():
    def on_a_sphere(x):
        return x[:, :2], x.square().sum(-1) - 1

    problem = tg.Problem(on_a_sphere, 5, bounds=(-2, 2), objectives=2, constraints=1, equalities=1)
    result = tg.minimize(problem, max_evals=5_000, seed=1)
    assert result.feasible
    assert tg.hypervolume(result.f, (0, 0)) > 0.9 * torch.pi / 4
