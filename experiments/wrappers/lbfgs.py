"""SciPy's L-BFGS-B with autograd gradients: once, restarted, and on weighted sums."""

from collections.abc import Callable, Iterator
from itertools import count
from math import inf
from time import perf_counter
from typing import Any

import moocore
import numpy as np
import torch
from scipy import optimize

import torchgomea as tg
from experiments.harness import Measures, build_problem

_END_WEIGHT = 0.01  # of Bouter et al. 2021, section 9.3


def lbfgsb(
    problem: tg.Problem, loss: Callable, x0: np.ndarray, seconds: float, target: float | None = None
) -> optimize.OptimizeResult:
    """SciPy's, with autograd. It stops by its own defaults, or else at the `target`."""
    deadline = perf_counter() + seconds

    def value_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        x = torch.from_numpy(point).requires_grad_()
        (value := loss(x)).backward()
        return value.item(), x.grad.numpy()

    def stop(intermediate_result: optimize.OptimizeResult) -> None:
        if perf_counter() > deadline or intermediate_result.fun <= (
            -inf if target is None else target
        ):
            raise StopIteration

    options = {"maxiter": 10**8, "maxfun": 10**8} | (
        {} if target is None else {"ftol": 0, "gtol": 0}
    )
    bounded = problem.lower.isfinite().any() or problem.upper.isfinite().any()
    bounds = optimize.Bounds(problem.lower.numpy(), problem.upper.numpy()) if bounded else None
    return optimize.minimize(
        value_and_gradient,
        x0,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        callback=stop,
        options=options,
    )


def random_start(problem: tg.Problem, random: np.random.Generator) -> np.ndarray:
    return random.uniform(*(side.numpy() for side in problem.init))


def run_restarts(
    *, seed: int, device: str, problem: str, dim: int, target: float, max_seconds: float
) -> Measures:
    """From random points, until the target. A value with its gradient counts as one evaluation."""
    function, random = build_problem(problem, dim), np.random.default_rng(seed)
    lbfgsb(function, function, random_start(function, random), 0.05)  # a warm-up
    best, evaluations, start = inf, 0, perf_counter()
    while best > target and (left := max_seconds - (perf_counter() - start)) > 0:
        end = lbfgsb(function, function, random_start(function, random), left, target)
        best, evaluations = min(best, float(end.fun)), evaluations + end.nfev
    spent = {"seconds": perf_counter() - start, "evaluations": evaluations}
    return spent | {"best": best, "solved": best <= target}


def run_weighted_sums(
    *,
    seed: int,
    device: str,
    problem: str,
    dim: int,
    keywords: dict[str, Any],
    target_igd: float,
    max_seconds: float,
) -> Measures:
    """Two objectives, as in Bouter et al. 2021. The clock stops while we check the front."""
    function, random = build_problem(problem, dim, **keywords), np.random.default_rng(seed)
    lbfgsb(function, lambda x: function(x).sum(), random_start(function, random), 0.05)
    f, seconds, evaluations = np.empty((0, 2)), 0.0, 0
    for weight in _bisecting_weights():
        weights, start = torch.tensor([weight, 1 - weight], dtype=torch.float64), perf_counter()
        x0, left = random_start(function, random), max_seconds - seconds
        end = lbfgsb(function, lambda x, w=weights: function(x) @ w, x0, left)
        seconds, evaluations = seconds + perf_counter() - start, evaluations + end.nfev
        f = moocore.filter_dominated(np.vstack([f, function(end.x).numpy()]))
        if (igd := tg.igd(f, function.front)) <= target_igd or seconds >= max_seconds:
            break
    return {"seconds": seconds, "evaluations": evaluations, "igd": igd, "solved": igd <= target_igd}


def _bisecting_weights() -> Iterator[float]:
    """The two ends, and then always the middle of the widest gap."""
    yield from (1 - _END_WEIGHT, _END_WEIGHT)
    for level in count(1):
        for odd in range(1, 2**level, 2):
            yield _END_WEIGHT + (1 - 2 * _END_WEIGHT) * odd / 2**level
