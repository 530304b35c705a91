"""Problems with many local optima, on which the mixing of optima was tuned, with other seeds.

Each comes with what its peer needs: a gradient by hand, a better start, or the exact answer.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from math import inf, pi
from typing import Any

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

import torchgomea as tg
from experiments.problems.coupled_problems import each, gap, grid_edges, lennard_jones
from torchgomea_problems import registration
from torchgomea_problems.image_registration import known_warp

STRAIN = 0.002  # the weight of it in `matching` that brings the optimum nearest to the truth


@dataclass
class Landscape:
    """`both` gives a point's value and gradient in NumPy, as `basinhopping` is given them."""

    problem: tg.Problem
    both: Callable[[np.ndarray], tuple[float, np.ndarray]]
    step: float
    temperature: float
    least: float = -inf


def pair_sum(
    pairs: np.ndarray, axes: int, of_distance: Callable, fixed: np.ndarray | None = None
) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """`of_distance` gives the pairs' values and slopes. `fixed` places come after the others."""
    first, second = pairs.T.copy()

    def both(x: np.ndarray) -> tuple[float, np.ndarray]:
        places = x.reshape(-1, axes) if fixed is None else np.r_[x.reshape(-1, axes), fixed]
        gaps = places.T.take(first, 1) - places.T.take(second, 1)
        distances = np.sqrt(np.einsum("ij,ij->j", gaps, gaps) + 1e-12)
        values, slopes = of_distance(distances)
        pulls, count = gaps * (slopes / distances), len(places)
        forces = [np.bincount(first, p, count) - np.bincount(second, p, count) for p in pulls]
        return values.sum(), np.stack(forces, 1).ravel()[: len(x)]

    return both


def all_pairs(count: int) -> np.ndarray:
    return np.stack(np.triu_indices(count, 1), 1)


def coordinates(points: np.ndarray, axes: int) -> np.ndarray:
    """The variables of each row of points."""
    return (axes * points[..., None] + np.arange(axes)).reshape(len(points), -1)


def atoms(count: int) -> Landscape:
    """The least energies are from the Cambridge Cluster Database."""

    def energy(r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        squares = r * r
        sixth = 1 / (squares * squares * squares)
        return 4 * sixth * (sixth - 1), 24 * sixth * (1 - 2 * sixth) / r

    least = {13: -44.3268, 26: -108.3156, 31: -133.5864, 38: -173.9284, 55: -279.2484}[count]
    return Landscape(lennard_jones(count), pair_sum(all_pairs(count), 3, energy), 0.4, 0.8, least)


def anchored_sensors(count: int, seed: int = 0, axes: int = 2, reach: float = 0.094) -> Landscape:
    """Noisy ranges to neighbours and anchors. `reach` is for 500 in a unit square."""
    random = np.random.default_rng(seed)
    places = random.random((count + count // 25, axes))
    pairs = KDTree(places).query_pairs(reach * (500 / count) ** (1 / axes), output_type="ndarray")
    pairs = pairs[pairs[:, 0] < count]
    ranges = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
    ranges *= 1 + 0.02 * random.normal(size=len(pairs))

    def misfit(a: Tensor, b: Tensor, measured: Tensor) -> Tensor:
        return (((a - b).square().sum(-1) + 1e-12).sqrt() - measured).square()

    anchored = pairs[:, 1] >= count
    terms = [
        tg.Terms(
            coordinates(pairs[~anchored], axes),
            lambda v, measured: misfit(v[..., :axes], v[..., axes:], measured),
            [ranges[~anchored]],
        ),
        tg.Terms(
            coordinates(pairs[anchored, :1], axes),
            misfit,
            [places[pairs[anchored, 1]], ranges[anchored]],
        ),
    ]
    both = pair_sum(pairs, axes, lambda r: ((r - ranges) ** 2, 2 * (r - ranges)), places[count:])
    problem = tg.GrayBox(terms, axes * count, init=(0, 1))
    near_truth = tg.minimize(problem, tg.Descent(), x0=places[:count].ravel(), seed=0)
    return Landscape(problem, both, 0.1, 0.01, float(near_truth.f))


def matching(grid: int, weight: float = STRAIN, **images: Any) -> tg.GrayBox:
    """Registration with one objective: the mismatch, and this `weight` on the strain."""
    front = registration(grid, **images)
    [cells], weights = front.terms, torch.tensor([1, weight]).double()
    terms = tg.Terms(
        cells.variables,
        lambda *given: cells.fn(*given) @ weights.to(given[0]),
        cells.data,
        shared=cells.shared,
    )
    return tg.GrayBox(terms, front.dim, lower=front.lower, upper=front.upper, init=front.init)


def warp_error(x: Tensor, grid: int) -> float:
    """The mean distance from the true displacements, in pixels."""
    return float((x.cpu() - known_warp(grid)).view(-1, 2).norm(dim=1).mean())


@dataclass
class Fits:
    """Many small fits. `model` takes a module such as `torch`, the parameters, and the times."""

    model: Callable[..., Any]
    times: np.ndarray
    truth: np.ndarray  # [count, parameters]
    lower: list[float]
    upper: list[float]
    noise: float
    samples: np.ndarray = field(init=False)
    guesses: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        random, clean = (
            np.random.default_rng(1),
            self.model(np, self.truth.T[..., None], self.times),
        )
        self.samples = clean + self.noise * random.normal(size=clean.shape)
        guesses = self.truth * (1 + 0.1 * random.uniform(-1, 1, self.truth.shape))
        self.guesses = guesses.clip(self.lower, self.upper)

    def residuals(self, v: Tensor, samples: Tensor, times: Tensor) -> Tensor:
        return self.model(torch, v.unsqueeze(-1).unbind(-2), times) - samples

    def squares(self, v: Tensor, samples: Tensor, times: Tensor) -> Tensor:
        return self.residuals(v, samples, times).square().sum(-1)

    def gray_box(self, which: slice = slice(None)) -> tg.GrayBox:
        """All as one problem, which does not say that its terms are squares."""
        samples, k = self.samples[which], len(self.lower)
        variables = np.arange(k * len(samples)).reshape(-1, k)
        terms = tg.Terms(variables, self.squares, [samples], shared=[self.times])
        lower, upper = (np.tile(side, len(samples)) for side in (self.lower, self.upper))
        return tg.GrayBox(terms, variables.size, lower=lower, upper=upper)

    def solved(self, x: Any) -> float:
        """The share that fits at least as well as the truth does."""
        found, true = (
            np.square(self.model(np, p.T[..., None], self.times) - self.samples).sum(1)
            for p in (np.asarray(x).reshape(self.truth.shape), self.truth)
        )
        return float((found <= true).mean())


def drawn(count: int, low: list[float], high: list[float]) -> np.ndarray:
    return np.random.default_rng(0).uniform(low, high, (count, len(low)))


def waves(count: int) -> Fits:
    def model(m: Any, p: Any, t: Any) -> Any:
        return p[0] * m.exp(-p[1] * t) * m.cos(p[2] * t + p[3])

    truth = drawn(count, [0.5, 0.1, 1, -3], [2, 0.6, 12, 3])
    return Fits(model, np.linspace(0, 6, 60), truth, [0, 0, 0.5, -pi], [3, 2, 13, pi], 0.02)


def peaks(count: int) -> Fits:
    def model(m: Any, p: Any, t: Any) -> Any:
        return p[0] * m.exp(-0.5 * ((t - p[1]) / p[2]) ** 2) + p[3]

    truth = drawn(count, [1, 0.3, 0.05, 0.1], [3, 0.7, 0.15, 0.5])
    return Fits(model, np.linspace(0, 1, 32), truth, [0, 0, 0.01, -1], [5, 1, 0.5, 1], 0.05)


@dataclass
class Switches:
    """`exact` gives the least cost with the switches held at `[count]` values, or inf."""

    problem: tg.Problem
    count: int
    exact: Callable[[np.ndarray], float]

    def least(self) -> float:
        return min(self.exact(np.array(on)) for on in product((0, 1), repeat=self.count))


def plants(count: int, seed: int = 1) -> Switches:
    """Each has a fixed cost if it is on, a price and a capacity. Together they meet a demand."""
    sides = [[20], [1], [20]], [[60], [4], [50]]
    fixed, price, capacity = tables = np.random.default_rng(seed).uniform(*sides, (3, count))
    demand, (a, b, c), order = 12.5 * count, torch.from_numpy(tables), price.argsort()

    def cost(x: Tensor) -> tuple[Tensor, Tensor]:
        on, power = x.chunk(2, -1)
        limits = torch.cat([power - c.to(x) * on, power.sum(-1, keepdim=True) - demand], -1)
        return on @ a.to(x) + power @ b.to(x), limits

    def exact(on: np.ndarray) -> float:
        filled = (capacity * on)[order].cumsum().clip(max=demand)
        return (
            fixed @ on + price[order] @ np.diff(filled, prepend=0) if filled[-1] == demand else inf
        )

    problem = tg.Problem(
        cost,
        2 * count,
        lower=0,
        upper=np.r_[np.ones(count), capacity],
        integer=np.arange(2 * count) < count,
        constraints=count + 1,
        equalities=1,
    )
    return Switches(problem, count, exact)


def generators(count: int, seed: int = 1) -> Switches:
    """As `plants`, with quadratic costs and least outputs. The switches multiply the outputs."""
    sides = [[20], [1], [0.005], [5], [20]], [[60], [4], [0.04], [15], [50]]
    fixed, price, bend, low, high = tables = np.random.default_rng(seed).uniform(*sides, (5, count))
    demand, (a, b, c, *_) = 15.0 * count, torch.from_numpy(tables)

    def cost(x: Tensor) -> tuple[Tensor, Tensor]:
        on, power = x.chunk(2, -1)
        each = a.to(x) + power * (b.to(x) + c.to(x) * power)
        return (on * each).sum(-1), (on * power).sum(-1, keepdim=True) - demand

    prices = np.sort(price + 2 * bend * np.stack([low, high]), None)
    outputs = ((prices[:, None] - price) / (2 * bend)).clip(low, high)

    def exact(on: np.ndarray) -> float:
        if not low @ on <= demand <= high @ on:
            return inf
        power = ((np.interp(demand, outputs @ on, prices) - price) / (2 * bend)).clip(low, high)
        return on @ (fixed + power * (price + bend * power))

    problem = tg.Problem(
        cost,
        2 * count,
        lower=np.r_[np.zeros(count), low],
        upper=np.r_[np.ones(count), high],
        integer=np.arange(2 * count) < count,
        constraints=1,
        equalities=1,
    )
    return Switches(problem, count, exact)


def rugged_front(side: int) -> tg.GrayBox:
    """Two rugged grids, with their least at 0 and at 2. Both are per variable, and at best 0."""

    def wells(v: Tensor) -> Tensor:
        return torch.cat([v, v - 2], -1).square() + 10 * (1 - (2 * pi * v).cos())

    links = tg.Terms(
        grid_edges(side), lambda v: 2 * gap(v).square().unsqueeze(-1).expand(-1, -1, 2)
    )
    return tg.GrayBox(
        [links, tg.Terms(each(side**2), wells)],
        side**2,
        combine=lambda linked, own: (linked + own) / side**2,
        objectives=2,
        init=(-5, 9),
    )


def pumps(count: int, seed: int = 7) -> Switches:
    """A NumPy function of one point: a pump that runs has a least flow, and a cubic power."""
    sides = [[5], [0.002], [3], [12]], [[25], [0.01], [6], [25]]
    idle, drag, low, high = np.random.default_rng(seed).uniform(*sides, (4, count))
    needed = 6.0 * count

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        on, flow = x[:count], x[count:]
        return idle @ on + drag @ flow**3, np.r_[
            flow - high * on, low * on - flow, needed - flow.sum()
        ]

    levels = np.sort(np.sqrt(drag) * np.stack([low, high]), None)
    flows = (levels[:, None] / np.sqrt(drag)).clip(low, high)

    def exact(on: np.ndarray) -> float:
        if high @ on < needed:
            return inf
        flow = (np.interp(needed, flows @ on, levels) / np.sqrt(drag)).clip(low, high)
        return on @ (idle + drag * flow**3)

    problem = tg.Problem(
        cost,
        2 * count,
        lower=0,
        upper=np.r_[np.ones(count), high],
        integer=np.arange(2 * count) < count,
        constraints=2 * count + 1,
        numpy=True,
        batched=False,
    )
    return Switches(problem, count, exact)
