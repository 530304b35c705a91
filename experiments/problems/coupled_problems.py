"""Coupled problems as users bring them. The hybrid was tuned on these, with other seeds."""

from math import pi

import numpy as np
import torch
from torch import Tensor

import torchgomea as tg
from torchgomea_problems import rosenbrock, soreb

FAR = (-115, -100)


def each(count: int) -> np.ndarray:
    return np.arange(count)[:, None]


def windows(dim: int, size: int, step: int = 1) -> Tensor:
    return torch.arange(dim).unfold(0, size, step)


def grid_edges(side: int) -> np.ndarray:
    nodes = np.arange(side * side).reshape(side, side)
    across, down = (nodes[:, :-1], nodes[:, 1:]), (nodes[:-1], nodes[1:])
    return np.concatenate([np.stack(pair, -1).reshape(-1, 2) for pair in (across, down)])


def gap(v: Tensor) -> Tensor:
    return v[..., 0] - v[..., 1]


def _ripple(x: Tensor) -> Tensor:
    return x.square() + 20 * (pi * x).sin().square()


def chain_of_pairs(dim: int) -> tg.GrayBox:
    def pair(v: Tensor) -> Tensor:
        return (v.sum(-1).square() + 1e6 * gap(v).square()) / 2

    return tg.GrayBox(tg.Terms(windows(dim, 2), pair), dim, init=FAR)


def chain_of_blocks(dim: int) -> tg.GrayBox:
    return tg.GrayBox(tg.Terms(windows(dim, 5, 4), soreb(5).terms[0].fn), dim, init=FAR)


def springs(side: int) -> tg.GrayBox:
    links = tg.Terms(grid_edges(side), lambda v: 100 * gap(v).square())
    pulls = tg.Terms(each(side**2), lambda v: (v[..., 0] - 1).square())
    return tg.GrayBox([links, pulls], side**2, init=(-5, 5))


def obstacle(side: int) -> tg.GrayBox:
    """A loaded membrane that rests on bumps, which are its lower bounds."""
    u = np.linspace(0, 1, side)
    floor = 0.3 * np.outer(np.sin(3 * pi * u), np.sin(5 * pi * u)).ravel()
    links = tg.Terms(grid_edges(side), lambda v: (1 + (side * gap(v)).square()).sqrt() - 1)
    weight = tg.Terms(each(side**2), lambda v: 5 * v[..., 0])
    return tg.GrayBox([links, weight], side**2, lower=floor, upper=1)


def valley(dim: int) -> tg.GrayBox:
    """Rosenbrock's function from around the origin, where the whole valley must be followed."""
    return tg.GrayBox(rosenbrock(dim).terms, dim, init=(-2, 2))


def _denoising_terms(side: int) -> list[tg.Terms]:
    from skimage.data import camera
    from skimage.transform import resize

    image = resize(camera(), (side, side)) + 0.1 * np.random.default_rng(0).normal(
        size=(side, side)
    )
    nodes = np.arange(side * side).reshape(side, side)
    corners = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, :-1]], -1).reshape(-1, 3)

    def roughness(v: Tensor) -> Tensor:
        here, right, below = v.unbind(-1)
        return ((right - here).square() + (below - here).square() + 1e-6).sqrt()

    misfit = tg.Terms(each(side**2), lambda v, y: (v[..., 0] - y).square() / 2, [image.ravel()])
    return [misfit, tg.Terms(corners, roughness)]


def denoising(side: int) -> tg.GrayBox:
    misfit, roughness = _denoising_terms(side)
    weighted = tg.Terms(roughness.variables, lambda v: 0.1 * roughness.fn(v))
    return tg.GrayBox([misfit, weighted], side**2, init=(0, 1))


def denoising_front(side: int) -> tg.GrayBox:
    return tg.GrayBox(
        _denoising_terms(side),
        side**2,
        combine=lambda misfit, roughness: torch.stack([misfit, roughness], -1),
        objectives=2,
        init=(0, 1),
    )


def denoising_reference(side: int) -> tuple[float, ...]:
    """1.1 times the front's ends: the noisy image itself, and a flat one."""
    problem = denoising_front(side)
    image = problem.terms[0].data[0]
    return tuple((1.1 * problem(torch.stack([image, image * 0 + image.mean()])).amax(0)).tolist())


def lennard_jones(atoms: int) -> tg.GrayBox:
    def energy(v: Tensor) -> Tensor:
        sixth = (v[..., :3] - v[..., 3:]).square().sum(-1) ** -3
        return 4 * sixth * (sixth - 1)

    pairs = np.stack(np.triu_indices(atoms, 1), 1)
    variables, half = (3 * pairs[..., None] + np.arange(3)).reshape(-1, 6), 0.6 * atoms ** (1 / 3)
    return tg.GrayBox(tg.Terms(variables, energy), 3 * atoms, init=(-half, half))


def lattice(side: int) -> tg.GrayBox:
    def site(v: Tensor, phase: Tensor) -> Tensor:
        return 0.1 * v[..., 0].square() + 2 * (1 - (2 * pi * (v[..., 0] - phase)).cos())

    links = tg.Terms(grid_edges(side), lambda v: gap(v).square() / 2)
    sites = tg.Terms(each(side**2), site, [np.random.default_rng(0).random(side**2)])
    return tg.GrayBox([links, sites], side**2, lower=-5, upper=5)


def rastrigin_grid(side: int) -> tg.GrayBox:
    links = tg.Terms(grid_edges(side), lambda v: 2 * gap(v).square())
    sites = tg.Terms(each(side**2), lambda v: _ripple(v[..., 0]))
    return tg.GrayBox([links, sites], side**2, init=(-5, 9))


def rippled_chain(dim: int) -> tg.GrayBox:
    """Too stiff for one variable to leave its well alone."""
    phases = np.random.default_rng(0).uniform(0, 6, dim)
    links = tg.Terms(windows(dim, 2), lambda v: 10 * gap(v).square())
    sites = tg.Terms(each(dim), lambda v, phase: (6 * v[..., 0] + phase).cos(), [phases])
    return tg.GrayBox([links, sites], dim, bounds=(-3, 3))


def kinked_chain(dim: int) -> tg.GrayBox:
    """The least value is 0, where every variable is at a kink."""
    goals = np.random.default_rng(0).uniform(-2, 2, dim)
    sites = tg.Terms(each(dim), lambda v, goal: (v[..., 0] - goal).abs(), [goals])
    links = tg.Terms(windows(dim, 2), lambda v, d: 0.3 * (gap(v) + d).abs(), [np.diff(goals)])
    return tg.GrayBox([sites, links], dim, bounds=(-3, 3))


def fused_lasso(dim: int) -> tg.GrayBox:
    levels, noise = (np.random.default_rng(7).normal(size=size) for size in (dim // 20, dim))
    y = np.repeat(levels, 20) + 0.3 * noise
    misfit = tg.Terms(each(dim), lambda v, y: (v[..., 0] - y).abs(), [y])
    jumps = tg.Terms(windows(dim, 2), lambda v: 0.7 * gap(v).abs())
    return tg.GrayBox([misfit, jumps], dim, init=(-3, 3))
