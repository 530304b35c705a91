"""The runs of `optima`, each beside its peer."""

from collections.abc import Callable
from math import inf
from time import perf_counter
from typing import Any

import numpy as np
import torch
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize as pymoo_minimize
from pymoo.problems import get_problem
from scipy import optimize

import torchgomea as tg
from experiments.benchmarks.hybrid_runs import warm_up
from experiments.harness import Measures
from experiments.problems import coupled_problems, fits, held_out_rugged, rugged
from torchgomea_problems.image_registration import refine

SOLVED = 1e-8
_LOOPED, _FRONT_SIZE = 200, 100  # fits that a loop is timed on; points of NSGA-II's population


def build(name: str, size: int, *more: Any) -> Any:
    modules = (held_out_rugged, rugged, coupled_problems)
    return next(getattr(m, name) for m in modules if hasattr(m, name))(size, *more)


def timed(run: Callable[[], Any]) -> tuple[Any, float]:
    start = perf_counter()
    return run(), perf_counter() - start


def solve_field(*, seed: int, device: str, name: str, size: int, max_seconds: float) -> Measures:
    warm_up(device)
    run = {"target": SOLVED, "max_seconds": max_seconds, "seed": seed, "device": device}
    result = tg.minimize(build(name, size), **run)
    return {"best": float(result.f), "seconds": result.seconds, "solved": result.stop == "target"}


def race_hopping(*, seed: int, device: str, name: str, size: int, max_seconds: float) -> Measures:
    """Both stop at the least value, if that is known."""
    warm_up(device)
    landscape, random = build(name, size), np.random.default_rng(seed)
    target = landscape.least + 1e-5 * abs(landscape.least) if landscape.least > -inf else None
    deadline = perf_counter() + max_seconds
    theirs = optimize.basinhopping(
        landscape.both,
        random.uniform(*(side.numpy() for side in landscape.problem.init)),
        niter=10**9,
        T=landscape.temperature,
        stepsize=landscape.step,
        minimizer_kwargs={"jac": True, "method": "L-BFGS-B"},
        callback=lambda _, f, __: perf_counter() > deadline or f <= (target or -inf),
        rng=random,
    )
    run = {"target": target, "max_seconds": max_seconds, "seed": seed, "device": device}
    return {"best": float(tg.minimize(landscape.problem, **run).f), "peer": float(theirs.fun)}


def poses_from_zeros(*, seed: int, device: str, size: int, max_seconds: float) -> Measures:
    """Each seed has its own graph. Its optimum is where a descent from the odometry ends."""
    warm_up(device)
    graph = fits.pose_graph(size, 10 + seed)
    problem, zeros = graph.gray_box(), np.zeros(3 * size)
    least, alone = (
        float(tg.minimize(problem, tg.Descent(), x0=x0, seed=seed).f)
        for x0 in (graph.start.ravel(), zeros)
    )
    run = {"target": 1.001 * least, "max_seconds": max_seconds, "seed": seed, "device": device}
    result = tg.minimize(problem, x0=zeros, **run)
    return {"peer": alone / least, "best": float(result.f) / least} | {
        "seconds": result.seconds,
        "solved": result.stop == "target",
    }


def register_cold(*, seed: int, device: str, size: int, max_seconds: float) -> Measures:
    """The errors in pixels. Coarse-to-fine descends on grids of 3, 5, 9, ... in the same time."""
    warm_up(device)
    grids, x = [side for side in (3, 5, 9, 17) if side < size] + [size], torch.zeros(8).double()
    for side in grids:
        run = {"x0": refine(x[None], side), "max_seconds": max_seconds / len(grids), "seed": seed}
        x = tg.minimize(rugged.matching(side), tg.Descent(), **run).x
    run = {"max_seconds": max_seconds, "seed": seed, "device": device}
    cold = tg.minimize(rugged.matching(size), **run).x
    return {"best": rugged.warp_error(cold, size), "peer": rugged.warp_error(x, size)}


def race_parts(*, seed: int, device: str, name: str, size: int, evaluations: int) -> Measures:
    """Shares solved with no guess: as one gray box, by `minimize_each`, and in a loop.

    The loop restarts SciPy's L-BFGS-B on each fit. As for us, a gradient is one evaluation.
    """
    warm_up(device)
    own, random = build(name, size), np.random.default_rng(seed)
    run = {"max_evals": evaluations, "seed": seed, "device": device}
    box, seconds = timed(lambda: tg.minimize(own.gray_box(), **run))
    data = {"data": [own.samples], "shared": [own.times], "lower": own.lower, "upper": own.upper}
    each = tg.minimize_each(own.squares, len(own.lower), **data, **run)

    def looped(samples: np.ndarray) -> np.ndarray:
        def both(p: np.ndarray) -> tuple[float, np.ndarray]:
            steps = p + 1e-30j * np.eye(len(p))  # complex steps are as exact as autograd
            squares = ((own.model(np, steps.T[..., None], own.times) - samples) ** 2).sum(1)
            return squares[0].real, squares.imag * 1e30

        ends, left, bounds = [], evaluations, optimize.Bounds(own.lower, own.upper)
        while left > 0:
            start = random.uniform(own.lower, own.upper)
            ends.append(
                optimize.minimize(both, start, jac=True, bounds=bounds, options={"maxfun": left})
            )
            left -= ends[-1].nfev
        return min(ends, key=lambda end: end.fun).x

    loop, loop_seconds = timed(lambda: [looped(samples) for samples in own.samples])
    shares = {
        "box": own.solved(box.x.cpu()),
        "each": own.solved(each.x.cpu()),
        "peer": own.solved(loop),
    }
    return shares | {
        "box_seconds": seconds,
        "each_seconds": each.seconds,
        "peer_seconds": loop_seconds,
    }


def batched_levenberg_marquardt(own: rugged.Fits, device: str) -> torch.Tensor:
    """As a user would write it in torch, with forward differences, until all fits have settled."""
    x, samples, times = (
        torch.as_tensor(t, device=device) for t in (own.guesses, own.samples, own.times)
    )
    r, damping = own.residuals(x, samples, times), x.new_full((len(x), 1), 1e-3)
    for _ in range(50):
        h = 1e-8 * x.abs().clamp_min(1e-2)
        nudged = own.residuals(x + h.diag_embed().transpose(0, 1), samples, times)
        jacobian = ((nudged - r) / h.T[..., None]).permute(1, 0, 2)
        matrix = jacobian @ jacobian.mT
        matrix += (damping * matrix.diagonal(0, 1, 2)).diag_embed()
        trial = x - torch.linalg.solve(matrix, (jacobian @ r[..., None])[..., 0])
        new = own.residuals(trial, samples, times)
        gain = 1 - new.square().sum(1, True) / r.square().sum(1, True)
        x, r = trial.where(gain > 0, x), new.where(gain > 0, r)
        damping *= torch.where(gain > 0, 0.2, 5)
        if (gain.abs() < 1e-8).all():
            break
    return x


def race_fits(*, seed: int, device: str, name: str, size: int) -> Measures:
    """From good guesses. SciPy's loop is timed on the first few, and scaled up."""
    warm_up(device)
    own = build(name, size)

    def ours(count: int) -> tg.EachResult:
        run = {"x0": own.guesses[:count], "loss": "squares", "seed": seed, "device": device}
        return tg.minimize_each(
            own.residuals, len(own.lower), [own.samples[:count]], shared=[own.times], **run
        )

    def loop() -> None:
        for guess, samples in zip(own.guesses[:_LOOPED], own.samples, strict=False):
            optimize.least_squares(
                lambda p, y=samples: own.model(np, p, own.times) - y, guess, method="lm"
            )

    ours(10)
    (result, seconds), (x, by_hand) = (
        timed(lambda: ours(size)),
        timed(lambda: batched_levenberg_marquardt(own, device)),
    )
    times = {"ours": seconds, "by_hand": by_hand, "loop": timed(loop)[1] * size / _LOOPED}
    return times | {"share": own.solved(result.x.cpu()), "share_by_hand": own.solved(x.cpu())}


def solve_switches(*, seed: int, device: str, name: str, size: int, evaluations: int) -> Measures:
    """Each seed has its own instance, whose least is found by trying all."""
    warm_up(device)
    own = build(name, size, 20 + seed)
    least = own.least()
    result = tg.minimize(
        own.problem, target=least * (1 + 1e-6), max_evals=evaluations, seed=seed, device=device
    )
    costs = {"evaluations": result.evaluations, "seconds": result.seconds}
    return costs | {"solved": result.stop == "target", "best": float(result.f) / least}


def race_feasible(*, seed: int, device: str, name: str, evaluations: int) -> Measures:
    """Whether each has a feasible front, and its hypervolume with as many points at most."""
    problem = get_problem(name, *[7] * name.startswith("das"))
    theirs = pymoo_minimize(problem, NSGA2(_FRONT_SIZE), ("n_eval", evaluations), seed=seed).F
    ours = tg.minimize(problem, max_evals=evaluations, seed=seed, device=device)
    reference = np.full(problem.n_obj, 2.0)

    def volume(front: Any) -> float:
        return float(tg.hypervolume(front, reference) / reference.prod())

    return {
        "feasible": ours.feasible,
        "peer_feasible": theirs is not None,
        "best": volume(ours.thin(_FRONT_SIZE).f) if ours.feasible else 0.0,
        "peer": 0.0 if theirs is None else volume(theirs),
    }
