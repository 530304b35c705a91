"""One or two more of each kind in `rugged.py`. They played no part in tuning: keep it so."""

from math import pi
from typing import Any

import numpy as np
import torch
from torch import Tensor

import torchgomea as tg
from experiments.problems import rugged
from experiments.problems.coupled_problems import each, gap, grid_edges
from experiments.problems.held_out_problems import neighbours
from experiments.problems.rugged import Fits, Landscape, Switches, drawn


def wrapped_phase(side: int) -> tg.GrayBox:
    """A smooth surface from its phase and its slopes, and its height at one corner. Least is 0."""
    u = np.linspace(0, 1, side)
    truth = (12 * np.outer(np.sin(3 * u), np.cos(4 * u)) + 6 * u).ravel()
    edges = grid_edges(side)
    links = tg.Terms(edges, lambda v, d: (gap(v) - d).square() / 4, [-np.diff(truth[edges])[:, 0]])
    phases = tg.Terms(each(side**2), lambda v, y: 3 * (1 - (v[..., 0] - y).cos()), [truth])
    corner = tg.Terms([[0]], lambda v, y: (v[..., 0] - y).square(), [truth[:1]])
    return tg.GrayBox([links, phases, corner], side**2, init=(-20, 20))


def wells_on_a_graph(dim: int) -> tg.GrayBox:
    """Uneven wells around a hidden field, on an irregular graph with robust links. Least is 0."""
    random = np.random.default_rng(7)
    edges, truth = neighbours(random.random((dim, 2)), 7), random.uniform(-2, 2, dim)

    def well(v: Tensor, centre: Tensor) -> Tensor:
        z = v[..., 0] - centre
        return 0.2 * z.square() + 6 * (1 - (4 * z).cos())

    def link(v: Tensor, d: Tensor) -> Tensor:
        return 4 * ((1 + (gap(v) - d).square()).sqrt() - 1)

    links = tg.Terms(edges, link, [-np.diff(truth[edges])[:, 0]])
    return tg.GrayBox([links, tg.Terms(each(dim), well, [truth])], dim, init=(-6, 12))


def morse(count: int, stiffness: float = 6.0) -> Landscape:
    """A cluster with Morse's potential, written as a plain function."""
    pairs = rugged.all_pairs(count)
    first, second = torch.from_numpy(pairs).T

    def energy(x: Tensor) -> Tensor:
        places = x.view(len(x), count, 3)
        fall = (stiffness * (1 - (places[:, first] - places[:, second]).norm(dim=-1))).exp()
        return (fall * (fall - 2)).sum(-1)

    def of_distance(r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fall = np.exp(stiffness * (1 - r))
        return fall * (fall - 2), 2 * stiffness * fall * (1 - fall)

    half = 0.5 * count ** (1 / 3)
    problem = tg.Problem(energy, 3 * count, init=(-half, half))
    return Landscape(problem, rugged.pair_sum(pairs, 3, of_distance), 0.36, 0.8)


def sensors_in_space(count: int) -> Landscape:
    return rugged.anchored_sensors(count, seed=7, axes=3, reach=0.21)


def doublets(count: int) -> Fits:
    """Two narrow Lorentzian lines, anywhere."""

    def model(m: Any, p: Any, t: Any) -> Any:
        return p[0] / (1 + ((t - p[1]) / p[4]) ** 2) + p[2] / (1 + ((t - p[3]) / p[4]) ** 2)

    truth = drawn(count, [1, 0.5, 0.5, 0.5, 0.1], [3, 9.5, 2, 9.5, 0.3])
    return Fits(model, np.linspace(0, 10, 100), truth, [0, 0, 0, 0, 0.05], [4, 10, 4, 10, 1], 0.03)


def chirps(count: int) -> Fits:
    def model(m: Any, p: Any, t: Any) -> Any:
        return p[0] * m.sin((p[1] + p[2] * t) * t + p[3])

    truth = drawn(count, [0.5, 2, -0.5, -3], [2, 8, 0.5, 3])
    return Fits(model, np.linspace(0, 4, 48), truth, [0, 1, -1, -pi], [3, 9, 1, pi], 0.05)


def recoveries(count: int) -> Fits:
    """Inversion recovery, as in each voxel of a scan."""

    def model(m: Any, p: Any, t: Any) -> Any:
        return p[0] * (1 - p[1] * m.exp(-t / p[2]))

    truth = drawn(count, [500, 1.6, 300], [2000, 2, 1800])
    return Fits(model, np.geomspace(50, 5000, 24), truth, [0, 1, 50], [5000, 2.5, 5000], 10)


def subset(count: int, seed: int = 7) -> Switches:
    """Regression on correlated features, each of which costs something if it is used."""
    random = np.random.default_rng(seed)
    features = random.normal(size=(40, count)) + 0.8 * random.normal(size=(40, 3)) @ random.normal(
        size=(3, count)
    )
    y = features @ (random.normal(size=count) * (random.random(count) < 0.5))
    y += random.normal(size=40)
    a, b = torch.from_numpy(features), torch.from_numpy(y)

    def cost(x: Tensor) -> Tensor:
        on, weights = x.chunk(2, -1)
        return ((on * weights) @ a.to(x).T - b.to(x)).square().sum(-1) + 4 * on.sum(-1)

    def exact(on: np.ndarray) -> float:
        used = features[:, on > 0]
        return np.square(used @ np.linalg.lstsq(used, y, rcond=None)[0] - y).sum() + 4 * on.sum()

    lower, upper = np.repeat([[0, -5], [1, 5]], count, 1)
    integer = np.arange(2 * count) < count
    return Switches(
        tg.Problem(cost, 2 * count, lower=lower, upper=upper, integer=integer), count, exact
    )


def channels(count: int, seed: int = 7) -> Switches:
    """Water-filling: the rate that is lost, and a fee for each channel that gets any power."""
    fee, weight, most = tables = np.random.default_rng(seed).uniform(
        [[1], [1], [4]], [[4], [4], [12]], (3, count)
    )
    budget, (a, b, c) = 2.5 * count, torch.from_numpy(tables)

    def cost(x: Tensor) -> tuple[Tensor, Tensor]:
        on, power = x.chunk(2, -1)
        limits = torch.cat([power - c.to(x) * on, power.sum(-1, keepdim=True) - budget], -1)
        return on @ a.to(x) + (c.to(x).log1p() - power.log1p()) @ b.to(x), limits

    levels = np.sort(np.r_[1 / weight, (1 + most) / weight])
    powers = (levels[:, None] * weight - 1).clip(0, most)

    def exact(on: np.ndarray) -> float:
        power = on * (np.interp(budget, powers @ on, levels) * weight - 1).clip(0, most)
        return fee @ on + weight @ (np.log1p(most) - np.log1p(power))

    whole = np.arange(2 * count) < count
    problem = tg.Problem(
        cost,
        2 * count,
        lower=0,
        upper=np.r_[np.ones(count), most],
        integer=whole,
        constraints=count + 1,
    )
    return Switches(problem, count, exact)
