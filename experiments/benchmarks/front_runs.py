"""Runs whose fronts are compared at equal size: ours is thinned to the peer's number of points."""

from collections import deque
from time import perf_counter
from typing import Any

import torchgomea as tg
from experiments.harness import Measures, build_problem, timed_run
from experiments.wrappers.multi_objective import generations
from experiments.wrappers.steps import Array

_GROWTH = 1.02  # of the evaluations between checks: about a generation of the peers
REFERENCE = 1.1  # times the true front's worst values


def thinned_to_igd(
    *,
    seed: int,
    device: str,
    algorithm: Any,
    points: int,
    problem: str,
    dim: int,
    keywords: dict[str, Any],
    target_igd: float,
    max_seconds: float,
) -> Measures:
    """As with the peers, checks are not timed: one run finds the budget, and its repeat is timed.

    The time includes thinning.
    """
    task, shared = build_problem(problem, dim, True, **keywords), {"seed": seed, "device": device}
    front, due, checking = task.front, 0.0, 0.0

    def is_over(result: tg.Result) -> bool:
        nonlocal due, checking
        if result.evaluations < due:
            return False
        start, due = perf_counter(), _GROWTH * result.evaluations
        is_near = tg.igd(result.f, front) <= target_igd
        has_reached = is_near and tg.igd(result.thin(points).f, front) <= target_igd
        checking += perf_counter() - start
        return has_reached or result.seconds - checking > max_seconds

    result, seconds = timed_run(task, algorithm, callback=is_over, max_evals=1e15, **shared)
    seconds -= checking
    if tg.igd(result.thin(points).f, front) <= target_igd:
        result, seconds = timed_run(task, algorithm, max_evals=result.evaluations, **shared)
    start = perf_counter()
    few = result.thin(points)
    measures = {"seconds": seconds + perf_counter() - start, "evaluations": result.evaluations}
    igd = tg.igd(few.f, front)
    return measures | {"igd": igd, "solved": igd <= target_igd}


def at_equal_time(
    *,
    seed: int,
    device: str,
    method: Any,
    points: int,
    problem: str,
    dim: int,
    keywords: dict[str, Any],
    max_seconds: float,
) -> Measures:
    """`method` is one of our algorithms, or a peer's name. Hypervolume is a share of the box."""
    task = build_problem(problem, dim, True, **keywords)
    corner = REFERENCE * task.front.amax(0)

    def scores(f: Array) -> Measures:
        volume = tg.hypervolume(f, corner, exact=task.objectives <= 5) / float(corner.prod())
        return {"igd": tg.igd(f, task.front), "hypervolume": volume, "points": len(f)}

    if isinstance(method, str):
        run = generations(method, task, seed, device, max_seconds, own_version=keywords)
        [last] = deque(run, 1)
        return scores(last.f) | {"evaluations": last.evaluations}
    timed_run(task, method, max_seconds=0.15, seed=0, device=device)  # lazy imports are not timed
    result, _ = timed_run(task, method, max_seconds=max_seconds, seed=seed, device=device)
    return scores(result.thin(points).f.cpu().numpy()) | {"evaluations": result.evaluations}
