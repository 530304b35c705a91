"""Black boxes of one objective, moved and rotated so that no axis or origin gives them away."""

from collections.abc import Callable
from math import pi
from typing import Any

import numpy as np
import torch
from scipy.stats import ortho_group
from torch import Tensor

import torchgomea as tg
from experiments.problems.design_problems import DESIGNS


def moved(
    function: Callable[[Tensor], Tensor], dim: int, block: int = 0, **keywords: Any
) -> tg.Problem:
    """The sum of a function over shuffled, rotated blocks; by default over one of all variables."""
    random, block = np.random.default_rng(dim), block or dim
    sets, optimum = random.permutation(dim).reshape(-1, block), random.uniform(-3, 3, dim)
    axes = ortho_group.rvs(block, random_state=random) if block > 1 else np.eye(1)
    optimum, axes = torch.from_numpy(optimum), torch.from_numpy(axes)

    def whole(x: Tensor) -> Tensor:
        return function((x - optimum)[..., sets] @ axes).sum(-1)

    return tg.Problem(whole, dim, bounds=(-5, 5), **keywords).black_box()


def simulator(problem: tg.Problem) -> tg.Problem:
    """The same as a NumPy function of one point, which the default takes to be costly."""
    names = ("lower", "upper", "init", "objectives", "constraints", "equalities", "maximize")

    def function(x: np.ndarray) -> Any:
        outputs = problem(x)
        return tuple(o.numpy() for o in outputs) if problem.constraints else outputs.numpy()

    keywords = {name: getattr(problem, name) for name in names}
    return tg.Problem(function, problem.dim, numpy=True, batched=False, **keywords)


def _weights(z: Tensor, decades: float) -> Tensor:
    return torch.logspace(0, decades, z.shape[-1], dtype=z.dtype)


def ellipsoid(z: Tensor) -> Tensor:
    return z.square() @ _weights(z, 6)


def valley(z: Tensor) -> Tensor:
    return (100 * (z[..., 1:] - z[..., :-1] * (z[..., :-1] + 2)) ** 2 + z[..., :-1] ** 2).sum(-1)


def kinks(z: Tensor) -> Tensor:
    return z.abs() @ _weights(z, 2)


def steps(z: Tensor) -> Tensor:
    return kinks((100 * z).round())


def rastrigin(z: Tensor) -> Tensor:
    return (z.square() + 20 * (pi * z).sin().square()).sum(-1)


def ackley(z: Tensor) -> Tensor:
    bowl, ripple = z.square().mean(-1).sqrt(), (2 * pi * z).cos().mean(-1)
    return 20 * (1 - (-0.2 * bowl).exp()) + np.e - ripple.exp()


def ridge(z: Tensor) -> Tensor:
    return z[..., 0].square() + 100 * z[..., 1:].norm(dim=-1)


def wells(z: Tensor) -> Tensor:
    """Thirty of them, of which only the one at 0 is as deep as 0."""
    random = np.random.default_rng(0)
    centres = torch.from_numpy(random.uniform(-3, 3, (30, z.shape[-1])))
    floors = torch.linspace(0, 3, 30, dtype=z.dtype).sqrt()
    centres[0] = 0
    return ((z[..., None, :] - centres).square().sum(-1) + floors).amin(-1).log1p()


def noisy_sphere(dim: int) -> tg.Problem:
    random = np.random.default_rng(0)

    def function(z: Tensor) -> Tensor:
        return z.square().sum(-1) * torch.from_numpy(random.lognormal(0, 0.3, z.shape[:-1]))

    return moved(function, dim, noisy=True)


def kinks_outside_a_ball(dim: int) -> tg.Problem:
    """The least value is 1: on the ball's surface, along the axis of least weight."""

    def function(x: Tensor) -> tuple[Tensor, Tensor]:
        return free(x), 1 - distance(x).unsqueeze(-1)

    free, distance = moved(kinks, dim), moved(lambda z: z.norm(dim=-1), dim)
    return tg.Problem(function, dim, bounds=(-5, 5), constraints=1).black_box()


def design(name: str) -> tg.Problem:
    function, bounds = DESIGNS[name].function, DESIGNS[name].bounds
    count = len(function(*np.array(bounds)[:, 1])[1])
    keywords = {"bounds": bounds, "constraints": count, "numpy": True, "batched": False}
    return tg.Problem(lambda x: function(*x), len(bounds), **keywords)


def walled_peak(dim: int) -> tg.Problem:
    """A sharp minimum of 0, where half as many constraints as variables are active."""
    normals = torch.from_numpy(np.random.default_rng(0).normal(size=(dim, dim // 2)))

    def function(x: Tensor) -> tuple[Tensor, Tensor]:
        g = (x - 1) @ normals
        return (x - 1).abs().amax(-1).sqrt() - 10 * g.sum(-1), g

    return tg.Problem(function, dim, bounds=(-5, 5), constraints=dim // 2).black_box()


def kinked_front(dim: int) -> tg.Problem:
    """Coupled and rounded. The front is the line from (0, 1) to (1, 0)."""
    axes = torch.from_numpy(ortho_group.rvs(dim, random_state=0) * np.logspace(0, 2, dim))

    def function(x: Tensor) -> Tensor:
        lengths = torch.stack([(x - end) @ axes for end in (-1, 1)], 1).round(decimals=2)
        return lengths.abs().sum(2) / (2 * axes.sum(0)).abs().sum()

    return tg.Problem(function, dim, bounds=(-5, 5), objectives=2).black_box()
