"""Gray boxes that played no part in tuning the hybrid. Keep it so: they are for reporting."""

from collections.abc import Callable
from math import e, pi

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor
from torch.nn.functional import softplus

import torchgomea as tg
from experiments.problems.coupled_problems import each, gap, windows

# About 1.1 times the ends of each front.
REFERENCES = {
    "concave_chain": (1.1, 1.1),
    "broken_chain": (1.2, 1.2),
    "three_way_chain": (0.85,) * 3,
}


def _random() -> np.random.Generator:
    return np.random.default_rng(7)


def neighbours(places: np.ndarray, degree: float) -> np.ndarray:
    """The edges of an irregular graph: all pairs of points in a unit square that lie close."""
    return KDTree(places).query_pairs((degree / pi / len(places)) ** 0.5, output_type="ndarray")


def truss(dim: int) -> tg.GrayBox:
    """Hardening springs, whose stiffness spans four decades, on an irregular graph."""
    random = _random()
    edges = neighbours(random.random((dim, 2)), 7)
    stiffness = 10 ** random.uniform(0, 4, len(edges))
    links = tg.Terms(edges, lambda v, k: k * (gap(v).square() + gap(v) ** 4), [stiffness])
    loads = tg.Terms(each(dim), lambda v, y: (v[..., 0] - y).square(), [random.normal(size=dim)])
    return tg.GrayBox([links, loads], dim, init=(-2, 2))


def hub(dim: int) -> tg.GrayBox:
    """A hierarchical fit: every term reads variable 0."""
    random = _random()

    def misfit(v: Tensor, y: Tensor, weight: Tensor) -> Tensor:
        return weight * (1 + (v[..., 1] - y).square()).sqrt() + 3 * gap(v).square()

    variables = np.stack([np.zeros(dim - 1, int), np.arange(1, dim)], 1)
    data = [random.normal(3, 2, dim - 1), 10 ** random.uniform(-1, 2, dim - 1)]
    return tg.GrayBox(tg.Terms(variables, misfit, data), dim, init=(-10, 10))


def logistic(dim: int) -> tg.GrayBox:
    """Sparse logistic regression, whose graph is random."""
    random = _random()
    variables, features = random.integers(dim, size=(4 * dim, 6)), random.normal(size=(4 * dim, 6))
    scores = (random.normal(size=dim)[variables] * features).sum(1, keepdims=True)
    signed = features * np.sign(scores + random.logistic(size=scores.shape))
    losses = tg.Terms(variables, lambda v, a: softplus(-(v * a).sum(-1)), [signed])
    ridge = tg.Terms(each(dim), lambda v: 1e-3 * v[..., 0].square())
    return tg.GrayBox([losses, ridge], dim, init=(-1, 1))


def spikes(dim: int) -> tg.GrayBox:
    """Non-negative deconvolution: most variables end on their bound."""
    random, blur = _random(), np.array([1, 4, 6, 4, 1]) / 16
    truth = random.exponential(size=dim) * (random.random(dim) < 0.1)
    seen = np.convolve(truth, blur, "valid") + 0.01 * random.normal(size=dim - 4)
    data = [np.tile(blur, (dim - 4, 1)), seen]
    misfit = tg.Terms(windows(dim, 5), lambda v, k, y: ((v * k).sum(-1) - y).square(), data)
    return tg.GrayBox(misfit, dim, lower=0, init=(0, 1))


def ratio(dim: int) -> tg.GrayBox:
    """A Rayleigh quotient through `combine`: the lowest state of a particle in a well."""
    well = np.linspace(-3, 3, dim) ** 2
    kinetic = tg.Terms(windows(dim, 2), lambda v: (dim / 6 * gap(v)).square())
    potential = tg.Terms(each(dim), lambda v, w: w * v[..., 0].square(), [well])
    norm = tg.Terms(each(dim), lambda v: v[..., 0].square())
    families = [kinetic, potential, norm]
    return tg.GrayBox(families, dim, combine=lambda k, p, n: (k + p) / n, init=(0, 1))


def beam(dim: int) -> tg.GrayBox:
    """A smoothing spline. Autograd is off for us, so slopes come from differences of terms."""
    y = np.sin(np.linspace(0, 20, dim)) + 0.3 * _random().normal(size=dim)
    bends = tg.Terms(windows(dim, 3), lambda v: 1e3 * (v[..., 0] - 2 * v[..., 1] + v[..., 2]) ** 2)
    misfit = tg.Terms(each(dim), lambda v, y: (v[..., 0] - y).square(), [y])
    return tg.GrayBox([bends, misfit], dim, init=(-2, 2), differentiable=False)


def schwefel(dim: int) -> tg.GrayBox:
    terms = tg.Terms(each(dim), lambda v: (418.9829 - v * v.abs().sqrt().sin())[..., 0])
    return tg.GrayBox(terms, dim, lower=-500, upper=500)


def terraces(dim: int) -> tg.GrayBox:
    """Flat almost everywhere."""
    centres = _random().uniform(-40, 40, dim)
    terms = tg.Terms(each(dim), lambda v, c: (20 * (v[..., 0] - c)).round().abs(), [centres])
    return tg.GrayBox(terms, dim, lower=-50, upper=50)


def ackley(dim: int) -> tg.GrayBox:
    def parts(v: Tensor, centre: Tensor) -> Tensor:
        z = v[..., 0] - centre
        return torch.stack([z.square(), (2 * pi * z).cos()], -1) / dim

    def combine(means: Tensor) -> Tensor:
        return 20 + e - 20 * (-0.2 * means[..., 0].clamp_min(0).sqrt()).exp() - means[..., 1].exp()

    terms = tg.Terms(each(dim), parts, [_random().uniform(-20, 20, dim)])
    return tg.GrayBox(terms, dim, combine=combine, lower=-32, upper=32)


def spin_glass(dim: int) -> tg.GrayBox:
    """Angles with random preferred differences, on an irregular graph."""
    random = _random()
    edges = neighbours(random.random((dim, 2)), 8)
    terms = tg.Terms(edges, lambda v, a: -(gap(v) - a).cos(), [random.uniform(-pi, pi, len(edges))])
    return tg.GrayBox(terms, dim, init=(-pi, pi))


def sensors(count: int) -> tg.GrayBox:
    """Places from the distances between neighbours; 0 at the truth."""
    places = _random().random((count, 2))
    edges = neighbours(places, 12)
    squares = np.square(places[edges[:, 0]] - places[edges[:, 1]]).sum(1)

    def misfit(v: Tensor, square: Tensor) -> Tensor:
        return (
            ((v[..., :2] - v[..., 2:]).square().sum(-1) + 1e-12).sqrt() - square.sqrt()
        ).square()

    variables = (2 * edges[..., None] + np.arange(2)).reshape(-1, 4)
    return tg.GrayBox(tg.Terms(variables, misfit, [squares]), 2 * count, init=(0, 1))


def _pulled_chain(
    dim: int, shapes: list[np.ndarray], then: Callable[[Tensor], Tensor]
) -> tg.GrayBox:
    """A stiff chain, with an objective for each shape that it is pulled towards."""
    pulls = tg.Terms(each(dim), lambda v, y: (v - y).square() / dim, [np.stack(shapes, 1)])
    links = tg.Terms(windows(dim, 2), lambda v: 100 * gap(v).square() / dim)

    def combine(misfits: Tensor, strain: Tensor) -> Tensor:
        return then(misfits + strain[..., None])

    return tg.GrayBox([pulls, links], dim, combine=combine, objectives=len(shapes), init=(-2, 2))


def concave_chain(dim: int) -> tg.GrayBox:
    wave = np.sin(np.linspace(0, 2 * pi, dim))
    return _pulled_chain(dim, [wave, -wave], lambda f: (f / 2) ** 0.25)


def broken_chain(dim: int) -> tg.GrayBox:
    wave = np.sin(np.linspace(0, 2 * pi, dim))
    return _pulled_chain(
        dim, [wave, -wave], lambda f: f / 2 + 0.1 * (6 * f.flip(-1)).sin().square()
    )


def three_way_chain(dim: int) -> tg.GrayBox:
    angle = np.linspace(0, 2 * pi, dim)
    return _pulled_chain(
        dim, [np.sin(angle + turn * 2 * pi / 3) for turn in range(3)], lambda f: f / 2
    )
