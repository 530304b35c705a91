"""A slow function on eight workers, runs that are killed, and pymoo's constrained problems."""

from collections.abc import Iterator
from itertools import product
from time import perf_counter

import moocore
import numpy as np

import torchgomea as tg
from experiments.benchmarks.interruptions import ALGORITHMS, kill_and_resume
from experiments.benchmarks.workers import EXECUTORS, WORKERS, run_sleeper
from experiments.harness import (
    Case,
    Measures,
    Options,
    Results,
    Runs,
    at_least,
    publish,
    read_options,
    run_cases,
    table,
)

SLEEPER_DIMS = (16, 48)
CONSTRAINED = {"welded_beam": 4, "truss2d": 3, "osy": 6, "tnk": 2, "carside": 7}  # their sizes
METHODS = ("torchgomea", "pymoo NSGA-II")
EVALUATIONS = 30_000
POINTS = 100  # NSGA-II's


def run_constrained(*, seed: int, device: str, problem: str, method: str) -> Measures:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    theirs = get_problem(problem)
    for budget in (300, EVALUATIONS):  # The first is a warm-up.
        if method == "torchgomea":
            start = perf_counter()
            result = tg.minimize(theirs, max_evals=budget, seed=seed, device=device, progress=False)
            x = result.thin(POINTS).x.cpu().numpy()
            seconds = perf_counter() - start
        else:
            start = perf_counter()
            x = minimize(theirs, NSGA2(), ("n_eval", budget), seed=seed).opt.get("X")
            seconds = perf_counter() - start
    f, g = theirs.evaluate(x, return_values_of=["F", "G"])  # pymoo judges both.
    feasible = (g <= 0).all(1)
    return {
        "seconds": seconds,
        "points": len(f),
        "feasible": bool(feasible.all()),
        "front": f[feasible].tolist(),
    }


def cases(options: Options) -> Iterator[Case]:
    for dim, executor in product(SLEEPER_DIMS, EXECUTORS):
        settings = {"executor": executor, "dim": dim, "max_evals": options.pick(900, 4_000)}
        yield Case("sleeper", dim, executor, run_sleeper, settings, 5)
    for name, (problem, dim, _) in ALGORITHMS.items():
        settings = {"algorithm": name, "kills": options.pick(20, 100)}
        yield Case(f"killed {problem}", dim, name, kill_and_resume, settings, options.pick(1, 5))
    for name, dim in CONSTRAINED.items():
        for method in METHODS:
            settings = {"problem": name, "method": method}
            yield Case(name, dim, method, run_constrained, settings, options.pick(5, 30))


def worker_table(results: Results) -> str:
    rows = []
    for dim, executor in product(SLEEPER_DIMS, EXECUTORS[1:]):
        serial, runs = results.of("sleeper", dim, "serial"), results.of("sleeper", dim, executor)
        gain = serial.median("seconds") / runs.median("seconds")
        same = [
            a == b for a, b in zip(serial.values("digest"), runs.values("digest"), strict=False)
        ]
        rows.append(
            [
                dim,
                executor,
                runs.median("seconds"),
                gain,
                at_least(gain, 6),
                f"{sum(same)}/{len(same)}",
            ]
        )
    return table(
        f"A function that sleeps 20 ms a point, on {WORKERS} workers",
        ["Variables", "Executor", "Seconds", "Speed-up", "Target", "Same result as serial"],
        rows,
        "A wave holds all variables. Starting the workers is not timed.",
    )


def kill_table(results: Results) -> str:
    columns = ("killed", "resumed", "identical")
    rows = [
        [case.method, case.settings["kills"] * len(runs), *(sum(runs.values(c)) for c in columns)]
        for case, runs in results.items()
        if case.measure is kill_and_resume
    ]
    header = [
        "Algorithm",
        "Trials",
        "Killed in mid-run",
        "Had a checkpoint",
        "Ended as the unbroken run",
    ]
    return table("SIGKILL at a random moment", header, rows)


def hypervolumes(both: list[Runs]) -> list[Runs]:
    """Objectives are scaled to [0, 1] over the joint front of all runs; the reference is 1.1."""
    points = np.array([f for runs in both for run in runs for f in run["front"]])
    joint = moocore.filter_dominated(points)
    low, span = joint.min(0), np.ptp(joint, axis=0)

    def volumes(front: list[list[float]]) -> Measures:
        f = (front - low) / span if front else np.full((1, len(low)), 1.1)
        return {"volume": moocore.hypervolume(f, ref=1.1)}

    return [Runs(run | volumes(run["front"]) for run in runs) for runs in both]


def constrained_table(results: Results) -> str:
    rows = []
    for name, dim in CONSTRAINED.items():
        if all(both := [results.of(name, dim, method) for method in METHODS]):
            ours, theirs = hypervolumes(both)
            ratio = ours.median("volume") / theirs.median("volume")
            pairs = [
                f"{ours.median(measure)} / {theirs.median(measure)}"
                for measure in ("points", "seconds", "volume")
            ]
            feasible = f"{sum(ours.values('feasible'))}/{len(ours)}"
            verdict = [f"{ratio.low:.4f}", at_least(ratio, 1)]
            rows.append([name, feasible, *pairs, *verdict])
    return table(
        f"Constrained problems at {EVALUATIONS:,} evaluations, ours / NSGA-II's",
        [
            "Problem",
            "Our feasible fronts",
            "Points",
            "Seconds",
            "Hypervolume",
            "Ratio",
            "Target",
        ],
        rows,
        f"Ours is the default, thinned to {POINTS} points. {hypervolumes.__doc__}",
    )


def main() -> None:
    options = read_options("real_use", __doc__)
    results = run_cases(cases(options), options)
    publish(options, worker_table(results), kill_table(results), constrained_table(results))


if __name__ == "__main__":
    main()
