"""Races on the clock with constraints, extremes and angles. Each runs its peer and then ours."""

from collections.abc import Callable
from math import inf
from time import perf_counter

import moocore
import numpy as np
import torch
from scipy import optimize

import torchgomea as tg
from experiments.benchmarks.hybrid_runs import warm_up
from experiments.benchmarks.small_constrained_runs import SLSQP_SLACK
from experiments.harness import Measures, for_peers, timed_run
from experiments.harness.solving import peak_megabytes
from experiments.problems import constrained_problems, exact, held_out_constraints
from experiments.wrappers.lbfgs import lbfgsb, random_start

FRONT_POINTS = 100


def build(name: str, size: int, **keywords: int) -> tg.GrayBox:
    source = constrained_problems if hasattr(constrained_problems, name) else held_out_constraints
    return getattr(source, name)(size, **keywords)


def _ours(problem: tg.Problem, **keywords: object) -> Measures:
    """The value is from a fresh evaluation, and the worst possible unless strictly feasible."""
    result, seconds = timed_run(problem, tg.Hybrid(), **keywords)
    f, g = problem(result.x) if problem.constraints else (problem(result.x), torch.zeros(1))
    best = float(f) if g.max() <= 0 else -inf if problem.maximize[0] else inf
    return {"best": best, "seconds": seconds, "evaluations": result.evaluations}


def race_exact(*, seed: int, device: str, name: str, size: int, max_seconds: float) -> Measures:
    """Our time to within 0.1% of the optimum, beside Clarabel's to the optimum itself."""
    warm_up(device)
    getattr(exact, name)(20)
    began = perf_counter()
    optimum = getattr(exact, name)(size)
    theirs = {"peer_seconds": perf_counter() - began, "peer_best": optimum}
    limits = {"target": 1.001 * optimum, "max_seconds": max_seconds}
    ours = _ours(build(name, size), seed=seed, device=device, **limits)
    return theirs | ours | {"solved": ours["best"] <= 1.001 * optimum, "peak_mb": peak_megabytes()}


def race_portfolio(*, seed: int, device: str, assets: int, max_seconds: float) -> Measures:
    """Shares of the exact front's hypervolume, to a tenth of its extent beyond its ends."""
    warm_up(device)
    dense = exact.portfolio(assets, seed, 10 * FRONT_POINTS)
    reference, began = dense.max(0) + 0.1 * np.ptp(dense, axis=0), perf_counter()
    theirs, seconds = exact.portfolio(assets, seed, FRONT_POINTS), perf_counter() - began
    problem = constrained_problems.portfolio(assets, 2, seed)
    result, _ = timed_run(problem, tg.Hybrid(), seed=seed, device=device, max_seconds=max_seconds)
    # Summing to one exactly, so that an error in the equality could earn nothing.
    ours, thinned = (
        problem(x / x.sum(1, keepdim=True))[0].cpu().numpy()
        for x in (result.x, result.thin(FRONT_POINTS, reference).x)
    )
    whole = moocore.hypervolume(dense, ref=reference)
    fronts = {"hypervolume": ours, "thinned": thinned, "peer": theirs}
    shares = {name: moocore.hypervolume(f, ref=reference) / whole for name, f in fronts.items()}
    return shares | {"peer_seconds": seconds}


def _of_terms(terms: tg.Terms, dim: int) -> tuple[Callable, Callable]:
    """Functions of a NumPy point, to the terms' values and to their exact, dense Jacobian."""

    def values(x: np.ndarray) -> np.ndarray:
        return terms.fn(torch.from_numpy(x)[terms.variables]).numpy()

    def jacobian(x: np.ndarray) -> np.ndarray:
        v = torch.from_numpy(x)[terms.variables].requires_grad_()
        terms.fn(v).sum().backward()
        return v.new_zeros(len(terms), dim).scatter_(1, terms.variables, v.grad).numpy()

    return values, jacobian


def _slsqp(problem: tg.GrayBox, start: np.ndarray, deadline: float) -> float:
    """One descent on a problem to maximise. A least term becomes a variable below all terms."""

    def stop(intermediate_result: optimize.OptimizeResult) -> None:
        if perf_counter() > deadline:
            raise StopIteration

    lower, upper = problem.lower.numpy(), problem.upper.numpy()
    shared = {"method": "SLSQP", "jac": True, "callback": stop, "options": {"maxiter": 1_000}}
    if problem.subject_to:
        values, jacobian = _of_terms(problem.subject_to[0], problem.dim)

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            x = torch.from_numpy(point).requires_grad_()
            # In percent: with shares, SLSQP's first steps are tiny, and it ends early.
            (value := -100 * problem(x)[0]).backward()
            return value.item(), x.grad.numpy()

        limits = {"type": "ineq", "fun": lambda x: -values(x), "jac": lambda x: -jacobian(x)}
        bounds = optimize.Bounds(lower, upper)
        end = optimize.minimize(loss, start, bounds=bounds, constraints=limits, **shared)
        return -end.fun / 100 if values(end.x).max() <= SLSQP_SLACK else -inf

    values, jacobian = _of_terms(problem.terms[0], problem.dim + 1)
    last, free = np.eye(1, problem.dim + 1, problem.dim)[0], problem.lower.isinf().numpy()
    limits = {
        "type": "ineq",
        "fun": lambda x: values(x) - x[-1],
        "jac": lambda x: jacobian(x) - last,
    }
    bounds = optimize.Bounds(
        np.r_[np.where(free, -inf, lower), 0], np.r_[np.where(free, inf, upper), inf]
    )
    end = optimize.minimize(
        lambda x: (-x[-1], -last), np.r_[start, 0], bounds=bounds, constraints=limits, **shared
    )
    return float(values(end.x).min())


def _lbfgsb(problem: tg.GrayBox, start: np.ndarray, deadline: float) -> float:
    return lbfgsb(problem, problem, start, deadline - perf_counter()).fun


def race_restarts(
    *, seed: int, device: str, name: str, size: int, max_seconds: float, **keywords: int
) -> Measures:
    """The best values at equal time. The peer is SLSQP, or L-BFGS-B where there is only a sum."""
    warm_up(device)
    problem, random, ends = build(name, size, **keywords), np.random.default_rng(seed), []
    descend, best = (_slsqp, max) if problem.maximize[0] else (_lbfgsb, min)
    posed, deadline = for_peers(problem), perf_counter() + max_seconds
    while perf_counter() < deadline:
        ends.append(descend(posed, random_start(problem, random), deadline))
    theirs = {"peer_best": best(ends), "peer_starts": len(ends)}
    return theirs | _ours(problem, seed=seed, device=device, max_seconds=max_seconds)
