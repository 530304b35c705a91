"""Timed runs of torchgomea."""

import resource
import sys
from time import perf_counter
from typing import Any

import torchgomea as tg
import torchgomea_problems
from experiments.harness.cases import Measures

_WARM_UP_SECONDS = 0.15


def build_problem(name: str, dim: int, black_box: bool = False, **keywords: Any) -> tg.Problem:
    problem = getattr(torchgomea_problems, name)(dim, **keywords)
    return problem.black_box() if black_box else problem


def for_peers(problem: tg.Problem) -> tg.Problem:
    """As one of our runs sees it: periodic variables have no bounds, and no call copies data."""
    return problem._in_search_units()


def timed_run(problem: tg.Problem, algorithm: Any = None, **keywords: Any) -> tuple[Any, float]:
    """The `Result` and the wall time of all of `minimize`: set-up, target checks, closing pass.

    Without an `algorithm` it is the GOMEA for the problem, which most experiments are about.
    """
    algorithm = algorithm or (tg.RVGOMEA() if problem.objectives == 1 else tg.MORVGOMEA())
    _ = problem.front  # Built on demand, and no part of the search.
    start = perf_counter()
    result = tg.minimize(problem, algorithm, progress=False, **keywords)
    return result, perf_counter() - start


def solve(
    *,
    seed: int,
    device: str,
    problem: str,
    dim: int,
    algorithm: Any = None,
    black_box: bool = False,
    keywords: dict[str, Any] | None = None,
    **limits: Any,
) -> Measures:
    """Solve a built-in problem. `keywords` go to its factory, and `limits` to `minimize`."""
    keywords = keywords or {}
    # A short run first, so that lazy imports are not timed. SoREB's sizes go in steps of five.
    small = build_problem(problem, dim if dim <= 100 else 50 + dim % 5, black_box, **keywords)
    timed_run(small, algorithm, seed=0, device=device, **limits | {"max_seconds": _WARM_UP_SECONDS})
    baseline = peak_megabytes()

    task = build_problem(problem, dim, black_box, **keywords)
    result, seconds = timed_run(task, algorithm, seed=seed, device=device, **limits)
    measures = {"seconds": seconds, "evaluations": float(result.evaluations)}
    measures |= {
        "closing": float(result.closing_evaluations),
        "points": len(result.violation.view(-1)),
    }
    measures |= {"peak_mb": peak_megabytes(), "added_mb": peak_megabytes() - baseline}
    if task.objectives == 1:
        measures["best"] = float(result.f)
    elif task.front is not None:
        measures["igd"] = float(tg.igd(result.f.cpu(), task.front))
    for limit, reached in (("target", "best"), ("target_igd", "igd")):
        if limit in limits:
            measures["solved"] = measures[reached] <= limits[limit]
    return measures


def peak_megabytes() -> float:
    """The most host memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
