"""Problems with local constraints, equalities, extremes and groups, which were tuned on."""

from math import pi

import numpy as np
import torch
from torch import Tensor

import torchgomea as tg
from experiments.problems.coupled_problems import each, gap, windows

STEEPEST = 0.05


def terrain(dim: int) -> np.ndarray:
    """Longer roads have more hills, of the same length."""
    return np.sin(np.arange(dim) * 40 / 1_999) + 0.2 * np.random.default_rng(0).normal(size=dim)


def road(dim: int) -> tg.GrayBox:
    misfit = tg.Terms(each(dim), lambda v, h: (v[..., 0] - h).square(), data=[terrain(dim)])
    slope = tg.Terms(windows(dim, 2), lambda v: gap(v).abs() - STEEPEST)
    return tg.GrayBox(misfit, dim, subject_to=slope, bounds=(-2, 2))


def market(assets: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The mean returns and their covariance, from five common factors."""
    random = np.random.default_rng(seed)
    loadings, own = 0.1 * random.normal(size=(assets, 5)), random.uniform(0.1, 0.3, assets)
    return random.uniform(0.02, 0.15, assets), loadings @ loadings.T + np.diag(own**2)


def portfolio(assets: int, objectives: int = 1, seed: int = 0) -> tg.Problem:
    """Weights that sum to one: the least variance, and as a second objective minus the mean."""
    means, covariance = map(torch.from_numpy, market(assets, seed))

    def function(w: Tensor) -> tuple[Tensor, Tensor]:
        f = torch.stack([(w @ covariance * w).sum(-1), -w @ means], -1)
        return f[:, :objectives], w.sum(-1) - 1

    keywords = {"objectives": objectives, "constraints": 1, "equalities": 1}
    return tg.Problem(function, assets, bounds=(0, 1), **keywords).black_box()


def pairs_of_points(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.stack([2 * first, 2 * first + 1, 2 * second, 2 * second + 1], 1)


def distance(v: Tensor) -> Tensor:
    return (v[..., :2] - v[..., 2:]).norm(dim=-1)


def points_in_a_square(count: int) -> tg.GrayBox:
    apart = tg.Terms(pairs_of_points(*np.triu_indices(count, 1)), distance, reduce="min")
    return tg.GrayBox(apart, 2 * count, bounds=(0, 1), maximize=True)


def wind_farm(turbines: int, winds: int = 8, climate: int = 0) -> tg.GrayBox:
    """The mean power, as a share of that in free wind. Lengths are in rotor diameters.

    A wake is a Gaussian that widens downwind, and a turbine's deficits add up in squares.
    """
    random = np.random.default_rng(climate)
    angles = torch.arange(winds) * (2 * pi / winds) + random.uniform(0, 1)
    directions = torch.stack([angles.cos(), angles.sin()]).double()
    shares = torch.from_numpy(random.dirichlet(np.full(winds, 3.0)))

    def deficit_squared(v: Tensor, directions: Tensor) -> Tensor:
        offset = v[..., :2] - v[..., 2:]
        along = offset @ directions
        across_squared = offset.square().sum(-1, keepdim=True) - along.square()
        variance = (0.5 + 0.06 * along.abs()).square()
        spread = (-(across_squared / variance).clamp_max(60)).exp()
        return (0.15 / variance).square() * spread * (4 * along).sigmoid()

    def power(deficits: Tensor) -> Tensor:
        return (1 - (deficits + 1e-6).sqrt()).pow(3).mean(-2) @ shares.to(deficits)

    waked, waking = np.nonzero(~np.eye(turbines, dtype=bool))
    wakes = tg.Terms(
        pairs_of_points(waked, waking), deficit_squared, shared=[directions], groups=waked
    )
    spacing = tg.Terms(pairs_of_points(*np.triu_indices(turbines, 1)), lambda v: 2 - distance(v))
    side = 2.6 * turbines**0.5
    return tg.GrayBox(
        wakes, 2 * turbines, combine=power, subject_to=spacing, bounds=(0, side), maximize=True
    )


def road_front(dim: int) -> tg.GrayBox:
    """The earth that is moved, against the road's bends."""
    plain = road(dim)
    bends = tg.Terms(windows(dim, 3), lambda v: (gap(v) - gap(v[..., 1:])).square())
    return tg.GrayBox(
        [*plain.terms, bends],
        dim,
        combine=lambda misfit, bends: torch.stack([misfit, bends], -1) / dim,
        subject_to=plain.subject_to,
        objectives=2,
        bounds=(-2, 2),
    )
