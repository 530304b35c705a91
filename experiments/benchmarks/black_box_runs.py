"""Small black boxes as users bring them, and large ones of shuffled blocks."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.stats import ortho_group

import torchgomea as tg
from experiments.harness import Measures

BLOCK = 5
BLOCK_TARGET = 1e-8


def shuffled_blocks(dim: int, form: str, seed: int) -> tuple[tg.Problem, np.ndarray]:
    """Blocks that each have their own rotation and optimum, and the `[blocks, 5]` variables.

    A "smooth" one is an ellipsoid of condition 1e6, and a "kinked" one sums the same axes' lengths.
    """
    random = np.random.default_rng(seed)
    sets = random.permutation(dim).reshape(-1, BLOCK)
    axes = ortho_group.rvs(BLOCK, len(sets), random_state=random) * np.logspace(0, 3, BLOCK)
    index, axes, optimum = map(torch.from_numpy, (sets, axes, random.uniform(-4, 4, sets.shape)))

    def function(x: torch.Tensor) -> torch.Tensor:
        lengths = torch.einsum("nbi,bij->nbj", x[:, index] - optimum, axes)
        return (lengths.square() if form == "smooth" else lengths.abs()).sum((1, 2))

    return tg.Problem(function, dim, init=(-5, 5)).black_box(), sets


def solve_blocks(
    *, seed: int, device: str, dim: int, form: str, method: str, max_seconds: float
) -> Measures:
    problem, sets = shuffled_blocks(dim, form, seed)
    algorithm = {
        "default": None,
        "told": tg.RVGOMEA(tg.linkage.Sets(sets)),
        "told, CMA sampler": tg.RVGOMEA(tg.linkage.Sets(sets), "cma"),
        "learned, CMA sampler": tg.RVGOMEA(tg.linkage.FromEvaluations(), "cma"),
    }[method]
    # A kinked block as far from its optimum has about the root of a smooth one's value.
    target = BLOCK_TARGET if form == "smooth" else BLOCK_TARGET**0.5
    result = tg.minimize(problem, algorithm, target=target, max_seconds=max_seconds, seed=seed)
    measures = {"evaluations": result.evaluations, "seconds": result.seconds}
    return measures | {"best": float(result.f), "solved": result.stop == "target"}


def _pycma(function: Callable, x0: Any, step: float, budget: int, seed: int, **options: Any) -> Any:
    import cma

    options |= {"verbose": -9, "verb_log": 0, "seed": seed, "maxfevals": budget}
    handler = cma.NoiseHandler if options.pop("noisy", False) else None
    return cma.fmin2(function, x0, step, options, restarts=9, noise_handler=handler)[1].result


def _zdt1(dim: int, seed: int, budget: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Our and NSGA-II's evaluated points, and fronts of equal size, with one point a call."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    zdt1, ours, theirs = get_problem("zdt1", n_var=dim), [], []

    def function(x: np.ndarray) -> np.ndarray:
        ours.append(x)
        return zdt1.evaluate(x)

    problem = tg.Problem(function, dim, bounds=(0, 1), objectives=2, numpy=True, batched=False)
    result = tg.minimize(problem, max_evals=budget, seed=seed)
    zdt1.callback = lambda x, _: theirs.extend(x)
    other = minimize(zdt1, NSGA2(), ("n_eval", budget), seed=seed).F
    return [np.array(ours), np.array(theirs)], [result.thin(len(other)).f.numpy(), other]


def small_budget(*, seed: int, device: str) -> Measures:
    """Hypervolumes at equal front size."""
    ours, theirs = _zdt1(5, seed, 1_000)[1]
    return {"ours": tg.hypervolume(ours, 1.1), "peer": tg.hypervolume(theirs, 1.1)}


def repeats(*, seed: int, device: str) -> Measures:
    ours, theirs = (len(x) - len(np.unique(x, axis=0)) for x in _zdt1(30, seed, 1_000)[0])
    return {"ours": ours, "peer": theirs}


def exponentials(*, seed: int, device: str) -> Measures:
    """The squared error of two decays whose rates lie orders apart, and far below their bound."""
    times, lower, upper = np.logspace(-3, 3, 40), [0, 1e-6] * 2, [10, 1e4] * 2

    def curve(p: Any) -> np.ndarray:
        return p[0] * np.exp(-p[1] * times) + p[2] * np.exp(-p[3] * times)

    def error(p: np.ndarray) -> float:
        return float(np.square(curve(p) - curve([2, 30, 1, 0.002])).sum())

    problem = tg.Problem(error, 4, lower=lower, upper=upper, numpy=True, batched=False)
    ours = tg.minimize(problem, max_evals=4_000, seed=seed)
    # pycma gets a guess, which we do not. From random points its error stays near 10.
    theirs = _pycma(error, np.ones(4), 1, 4_000, seed, bounds=[lower, upper])
    return {"ours": float(ours.f), "peer": theirs.fbest}


def many_starts(*, seed: int, device: str) -> Measures:
    """500 points are given, and 1,000 evaluations remain. pycma starts from the best of them."""
    random = np.random.default_rng(seed)
    x0, centre = random.uniform(-5, 5, (500, 6)), random.uniform(-4, 4, 6)

    def sphere(x: np.ndarray) -> np.ndarray:
        return np.square(x - centre).sum(-1)

    problem = tg.Problem(sphere, 6, bounds=(-5, 5), numpy=True)
    ours = tg.minimize(problem, x0=x0, max_evals=1_500, seed=seed)
    theirs = _pycma(sphere, x0[sphere(x0).argmin()], 1, 1_000, seed)
    return {"ours": float(ours.f), "peer": theirs.fbest}


def noise(*, seed: int, device: str) -> Measures:
    """The true value of the returned point, and the error of the value that is reported for it."""
    random = np.random.default_rng(seed)
    centre = random.uniform(-4, 4, 5)

    def sphere(x: np.ndarray) -> np.ndarray:
        return np.square(x - centre).sum(-1)

    def noisy(x: np.ndarray) -> np.ndarray:
        return sphere(x) + random.standard_normal(np.shape(x)[:-1])

    problem = tg.Problem(noisy, 5, bounds=(-5, 5), numpy=True, noisy=True)
    ours = tg.minimize(problem, max_evals=5_000, seed=seed)
    theirs = _pycma(noisy, random.uniform(-5, 5, 5), 2, 5_000, seed, noisy=True)
    truth = float(sphere(ours.x.numpy()))
    measures = {"ours": truth, "peer": float(sphere(theirs.xfavorite))}
    return measures | {
        "our_error": float(ours.f) - truth,
        "peer_error": float(theirs.fbest - sphere(theirs.xbest)),
    }
