"""Single runs for the UHV experiments."""

from math import nan
from statistics import median
from time import perf_counter
from typing import Any

import torch
from torch import Tensor

import torchgomea as tg
from experiments.harness import Measures, Runs, build_problem, timed_run
from experiments.harness.solving import peak_megabytes
from experiments.papers.uhv_targets import REFERENCE, target_volume

_TIMINGS = 3
_GENERATION_SECONDS = 0.5


def maximise_volume(*, problem: str, dim: int, algorithm: Any, **keywords: Any) -> Measures:
    posed = build_problem(problem, dim)
    timed_run(posed, algorithm, **keywords | {"max_evals": 20})  # so that imports are not timed
    result, seconds = timed_run(posed, algorithm, **keywords)
    volume = tg.hypervolume(result.f, REFERENCE)
    return {"seconds": seconds, "evaluations": result.evaluations, "hypervolume": volume}


def reach_target(*, problem: str, dim: int, **keywords: Any) -> Measures:
    """A run on one of problems 0 to 3, until it is within the thesis's gap."""
    target = target_volume(problem, dim)
    measures = maximise_volume(problem=problem, dim=dim, target_hv=target, **keywords)
    return measures | {"solved": measures["hypervolume"] >= target}


def solved_median(runs: Runs) -> float:
    """The median evaluations of the solved runs, which is what the thesis reports."""
    return median([run["evaluations"] for run in runs if run["solved"]] or [nan])


def generation_cost(*, dim: int, algorithm: Any, **keywords: Any) -> Measures:
    """The mean time of the generations after the first, which only evaluates start points."""
    ends: list[float] = []

    def note_end(_: Any) -> bool:
        ends.append(perf_counter())
        return ends[-1] - ends[0] > _GENERATION_SECONDS or len(ends) > 20

    timed_run(_two_spheres(10), algorithm, max_seconds=0.2, **keywords)
    baseline = peak_megabytes()
    timed_run(_two_spheres(dim), algorithm, callback=note_end, **keywords)
    milliseconds = 1e3 * (ends[-1] - ends[0]) / (len(ends) - 1)
    return {"milliseconds": milliseconds, "added_mb": peak_megabytes() - baseline}


def _two_spheres(dim: int) -> tg.Problem:
    """Problem 0 in one pass over the variables, so that the time is nearly all the search's."""

    def objectives(x: Tensor) -> Tensor:
        squared = torch.linalg.vecdot(x, x)
        return torch.stack([squared, squared - 2 * x[:, 0] + 1], 1)

    return tg.Problem(objectives, dim, lower=-1000, upper=1000, init=(-400, 100), objectives=2)


def overhead(*, algorithm: Any, **keywords: Any) -> Measures:
    """A run on problem 0, against a replay of its function calls and backward passes alone."""
    problem, calls = build_problem("bi_sphere", 10), []

    def recorded(x: Tensor) -> Any:
        calls.append(x.detach().clone().requires_grad_(x.requires_grad))
        return problem(x)

    def replay() -> float:
        start = perf_counter()
        for x in calls:
            f = problem.fn(x)
            if x.requires_grad:
                torch.autograd.grad(f, x, f.detach())
        return perf_counter() - start

    bounds = {"lower": problem.lower, "upper": problem.upper, "init": problem.init}
    timed_run(tg.Problem(recorded, problem.dim, objectives=2, **bounds), algorithm, **keywords)
    pairs = [(timed_run(problem, algorithm, **keywords)[1], replay()) for _ in range(_TIMINGS)]
    seconds, bare = map(min, zip(*pairs, strict=True))
    return {"seconds": seconds, "bare_seconds": bare, "ratio": seconds / bare, "calls": len(calls)}
