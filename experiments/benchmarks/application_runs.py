"""One run on an application. Each gives a curve of hypervolume against wall time."""

from collections.abc import Iterable, Iterator
from math import isnan, log
from time import perf_counter
from typing import Any

import moocore
import numpy as np
import torch

import torchgomea_problems as problems
from experiments.harness import Measures, timed_run
from experiments.wrappers.multi_objective import Generation, generations
from experiments.wrappers.steps import Array, signs
from torchgomea_problems.image_registration import known_warp, refine

POINTS = 9
# Registration: about the identity's mismatch and twice the known warp's strain. Dose: no coverage
# and no sparing. Network: the loss of guessing.
REFERENCES = {
    "registration": (0.015, 0.06),
    "dose_planning": (0.0, 0.0),
    "two_task_network": (log(2), log(2)),
}


def build(name: str, device: str) -> Any:
    problem = getattr(problems, name)()
    if name == "two_task_network":
        problem.module.to(device)
    return problem


def run_ours(
    *, seed: int, device: str, name: str, algorithm: Any, max_seconds: float, single: bool = False
) -> Measures:
    problem = build(name, device)
    settings = {
        "dtype": torch.float32 if single else None,
        "seed": seed,
        "device": device,
        "reference": REFERENCES[name],
    }
    timed_run(problem, algorithm, max_seconds=0.3, **settings)
    result, _ = timed_run(problem, algorithm, max_seconds=max_seconds, **settings)
    curve = zip(result.history["seconds"], result.history["hypervolume"], strict=True)
    return _measures(name, [point for point in curve if not isnan(point[1])], result.evaluations)


def run_peer(*, seed: int, device: str, name: str, peer: str, max_seconds: float) -> Measures:
    problem = build(name, device if peer.startswith("EvoX") else "cpu")
    if name == "two_task_network" and peer.startswith("EvoX"):
        problem.module.float()
    return _follow(name, signs(problem), generations(peer, problem, seed, device, max_seconds))


def run_adam(*, seed: int, device: str, name: str, rate: float, max_seconds: float) -> Measures:
    """Evenly spaced weighted sums, all trained in one batch."""
    problem = build(name, device)
    low, high = problem.init
    start = np.random.default_rng(seed).uniform(low, high, (POINTS, problem.dim))
    x = torch.tensor(start, device=device, requires_grad=True)
    lower, upper = problem.lower.to(device), problem.upper.to(device)
    first = (torch.arange(POINTS, device=device) + 0.5) / POINTS
    weights, adam = torch.stack([first, 1 - first], 1), torch.optim.Adam([x], lr=rate)
    problem(x).sum().backward()  # a warm-up

    def steps() -> Iterator[Generation]:
        seconds, evaluations = 0.0, 0
        while seconds < max_seconds:
            began = perf_counter()
            adam.zero_grad()
            f = problem(x)
            (weights * f).sum().backward()
            adam.step()
            x.data.clamp_(lower, upper)
            values = f.detach().cpu().numpy()
            seconds, evaluations = seconds + perf_counter() - began, evaluations + POINTS
            yield Generation(seconds, evaluations, values)

    return _follow(name, signs(problem), steps(), keep_all=False)


def _follow(name: str, flips: Array, run: Iterable[Generation], keep_all: bool = True) -> Measures:
    """The best hypervolume so far: of all points seen, or else of any one generation."""
    front, best, curve = np.empty((0, 2)), 0.0, []
    for last in run:
        front = moocore.filter_dominated(np.concatenate([front, last.f])) if keep_all else last.f
        best = max(best, moocore.hypervolume(front, ref=flips * REFERENCES[name]))
        if not curve or last.seconds > 1.03 * curve[-1][0]:
            curve.append((last.seconds, best))
    return _measures(name, [*curve, (last.seconds, best)], last.evaluations)


def _measures(name: str, curve: list[tuple[float, float]], evaluations: float) -> Measures:
    """Hypervolumes are shares of the box between the reference and the ideal point."""
    box = float(np.prod(REFERENCES[name])) or 1.0  # Dose planning's ideal is (1, 1).
    times, volumes = [round(t, 4) for t, _ in curve], [volume / box for _, volume in curve]
    final = {"evaluations": float(evaluations), "hypervolume": volumes[-1]}
    return final | {"times": times, "volumes": volumes}


def run_to_warp(*, seed: int, device: str, grids: list[int], max_seconds: float) -> Measures:
    """The control points' mean distance from the known warp, in pixels, along the last front.

    The grids share the time, and each starts from the front of the one before.
    """
    result, evaluations = None, 0.0
    for grid in grids:
        result, _ = timed_run(
            problems.registration(grid),
            seed=seed,
            device=device,
            x0=None if result is None else refine(result.x, grid),
            max_seconds=max_seconds / len(grids),
        )
        evaluations += result.evaluations
    truth = known_warp(grid).view(-1, 2)
    errors = (result.x.cpu().unflatten(1, (-1, 2)) - truth).norm(dim=-1).mean(-1)
    return {
        "evaluations": evaluations,
        "error_at_rest": float(truth.norm(dim=-1).mean()),
        "least_error": float(errors.min()),
        "error_of_best_match": float(errors[0]),
        "strains": result.f[:, 1].tolist(),
        "errors": errors.tolist(),
    }
