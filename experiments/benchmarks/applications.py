"""Hypervolume against wall time on the three applications, and the error of registration."""

from collections.abc import Iterator

import numpy as np

import torchgomea as tg
from experiments.benchmarks.application_runs import (
    POINTS,
    REFERENCES,
    run_adam,
    run_ours,
    run_peer,
    run_to_warp,
)
from experiments.harness import (
    Case,
    Median,
    Options,
    Results,
    Runs,
    at_least,
    plot_curves,
    publish,
    read_options,
    run_cases,
    table,
)

OURS, PEERS = "torchgomea", ("pymoo NSGA-II", "EvoX NSGA-II")
WHOLE_PLANS = "torchgomea MAMaLGaM, float32"
RACES = {"registration": 512, "dose_planning": 256}  # their default sizes
NETWORK, NETWORK_DIM = "two_task_network", 203
GRIDS = {8: 8, 16: 15, 32: 20, 64: 30}  # and the quick preset's seconds


def cases(options: Options) -> Iterator[Case]:
    for name, dim in RACES.items():
        own = {"name": name, "algorithm": None, "max_seconds": options.seconds(30, 60)}
        yield Case(name, dim, OURS, run_ours, own, options.pick(5, 10))
        if name == "dose_planning":
            whole = own | {"algorithm": tg.MAMaLGaM(model="univariate"), "single": True}
            yield Case(name, dim, WHOLE_PLANS, run_ours, whole, options.pick(5, 10))
        for peer in PEERS:
            theirs = {"name": name, "peer": peer, "max_seconds": options.seconds(60, 60)}
            yield Case(name, dim, peer, run_peer, theirs, options.pick(1, 10))

    hybrid = tg.UHVHybrid(points=POINTS, reference=REFERENCES[NETWORK])
    methods = {
        "torchgomea UHV hybrid": (run_ours, {"algorithm": hybrid}),
        **{peer: (run_peer, {"peer": peer}) for peer in PEERS},
        **{f"Adam, rate {rate}": (run_adam, {"rate": rate}) for rate in (0.01, 0.1)},
    }
    for method, (measure, settings) in methods.items():
        settings |= {"name": NETWORK, "max_seconds": options.seconds(10, 60)}
        yield Case(NETWORK, NETWORK_DIM, method, measure, settings, options.pick(5, 10))

    for grid, seconds in GRIDS.items():
        routes = {f"{grid} x {grid}": [grid]}
        if coarser := [other for other in GRIDS if other < grid]:
            routes[f"{grid} x {grid}, coarse to fine"] = [*coarser, grid]
        for method, grids in routes.items():
            settings = {"grids": grids, "max_seconds": options.seconds(seconds, 600)}
            yield Case("warp", 2 * grid**2, method, run_to_warp, settings, 5)


def time_to(volume: float, runs: Runs) -> Runs:
    timed = Runs()
    for run in runs:
        times = [t for t, v in zip(run["times"], run["volumes"], strict=True) if v >= volume]
        timed.append({"seconds": min(times, default=run["times"][-1]), "solved": bool(times)})
    return timed


def race_table(results: Results, options: Options) -> str:
    rows, budget = [], options.seconds(60, 60)
    for name, dim in RACES.items():
        finals = [
            runs.median("hypervolume").low for p in PEERS if (runs := results.of(name, dim, p))
        ]
        for method in (OURS, WHOLE_PLANS):
            if finals and (runs := results.of(name, dim, method)):
                seconds = time_to(max(finals), runs).median("seconds")
                gain = Median.exact(budget) / seconds
                rows.append([name, method, f"{max(finals):.4f}", seconds, gain, at_least(gain, 10)])
    header = ["Application", "Method", "Its hypervolume", "Our seconds", "Speed-up", "Target"]
    return table(f"Time to match the better peer's {budget:g} seconds", header, rows)


def volume_table(results: Results) -> str:
    rows = [
        [
            case.problem,
            case.method,
            case.settings["max_seconds"],
            runs.median("evaluations"),
            f"{runs.median('hypervolume').low:.4f}",
        ]
        for case, runs in results.items()
        if runs.values("volumes")
    ]
    return table(
        "At the end",
        ["Application", "Method", "Seconds", "Evaluations", "Hypervolume"],
        rows,
        "Hypervolume is a share of the box from the reference to the ideal point. NSGA-II is "
        f"credited with every point of every population; the hybrid and Adam have {POINTS} points. "
        "All start in the same range. On dose planning the peers evaluate by one matrix product.",
    )


def warp_table(results: Results) -> str:
    columns = ("evaluations", "error_at_rest", "least_error", "error_of_best_match")
    rows = [
        [case.method, case.size, case.settings["max_seconds"], *map(runs.median, columns)]
        for case, runs in results.items()
        if case.measure is run_to_warp
    ]
    header = [
        "Grid",
        "Variables",
        "Seconds",
        "Evaluations",
        "Unmoved",
        "Least on the front",
        "At the best match",
    ]
    return table("Registration: mean error against the known warp, in pixels of 512", header, rows)


def plot(results: Results, options: Options) -> None:
    volumes, errors = {}, {}
    for case, runs in results.items():
        if runs.values("volumes"):
            times = np.geomspace(
                max(r["times"][0] for r in runs), min(r["times"][-1] for r in runs)
            )
            curves = [np.interp(times, run["times"], run["volumes"]) for run in runs]
            volumes.setdefault(case.problem, {})[case.method] = (times, np.median(curves, axis=0))
        elif runs:
            errors.setdefault("along the front", {})[case.method] = (
                runs[0]["strains"],
                runs[0]["errors"],
            )
    plot_curves(volumes, "seconds", "hypervolume", "hypervolume", options, "linear")
    plot_curves(errors, "deformation energy", "error in pixels", "error", options, "linear")


def main() -> None:
    options = read_options("applications", __doc__)
    results = run_cases(cases(options), options)
    plot(results, options)
    publish(options, race_table(results, options), volume_table(results), warp_table(results))


if __name__ == "__main__":
    main()
