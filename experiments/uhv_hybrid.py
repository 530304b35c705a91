"""UHV-GOMEA, UHV-ADAM and their hybrid, beside the figures of their paper and its program."""

from collections.abc import Iterator
from itertools import product
from statistics import mean

import torchgomea as tg
from experiments.harness import (
    Case,
    Options,
    Results,
    at_most,
    publish,
    read_options,
    run_cases,
    table,
)
from experiments.uhv_runs import REFERENCE, generation_cost, maximise_volume, overhead

GAP = 1e-6
BEST_VOLUMES = {
    "bi_sphere": 120.787673074971,
    "sphere_rosenbrock": 120.650807726746,
    "sphere_rastrigin": 119.630161430535,
    "bi_cosine_sphere": 120.956665251751,
}
# Median evaluations of the authors' program at a population of 40, on problems 0 to 3.
AUTHORS_HYBRID = (23_706, 411_300, 55_593, 42_300)
# Method: its settings, the authors' medians, and the factor on them that is our target.
METHODS = {
    "hybrid": (tg.UHVHybrid(9, REFERENCE), AUTHORS_HYBRID, 1.25),
    "hybrid-40": (tg.UHVHybrid(9, REFERENCE, population=40), AUTHORS_HYBRID, 1),
    "adam": (tg.UHVAdam(9, REFERENCE), (3_375,), 1.25),
    "gomea-40": (tg.UHVGOMEA(9, REFERENCE, population=40), (114_921,), 1.25),
}
RESTARTED = tg.UHVHybrid(9, REFERENCE, population=40, descent="restarted", distribution="best-3")
# The mean and standard deviation of the paper's Best-1 hybrid on WFG1-9, at 1e5 evaluations.
PAPER_WFG = [
    (97.77, 0.22),
    (109.87, 0.19),
    (116.37, 0.06),
    (108.03, 2.66),
    (110.97, 0.94),
    (113.70, 0.11),
    (114.34, 0.03),
    (110.45, 0.86),
    (108.72, 0.67),
]
SIZES = list(product((9, 33, 129), (10, 1_000, 100_000)))
COSTED_POPULATION = 10


def target_cases(options: Options) -> Iterator[Case]:
    methods = METHODS | options.pick({}, {"restarted-40": (RESTARTED, AUTHORS_HYBRID, None)})
    for method, (algorithm, medians, _) in methods.items():
        for problem in list(BEST_VOLUMES)[: len(medians)]:
            settings = {"problem": problem, "dim": 10, "algorithm": algorithm, "max_evals": 10**7}
            settings["target_hv"] = BEST_VOLUMES[problem] - GAP
            settings["max_seconds"] = options.seconds(60, 3_600)
            yield Case(problem, 10, method, maximise_volume, settings, options.pick(10, 30))


def wfg_cases(options: Options) -> Iterator[Case]:
    for number, gradients in product(range(1, 10), ("finite-difference", "autograd")):
        algorithm = tg.UHVHybrid(9, REFERENCE, gradients=gradients)
        settings = {"problem": f"wfg{number}", "dim": 24, "algorithm": algorithm}
        settings |= {"max_evals": 10**5, "max_seconds": options.seconds(60, 600)}
        seeds = options.pick(1 if gradients == "autograd" else 5, 30)
        yield Case(f"wfg{number}", 24, gradients, maximise_volume, settings, seeds)


def cost_cases(options: Options) -> Iterator[Case]:
    for points, dim in SIZES:
        hybrid = tg.UHVHybrid(points, REFERENCE, population=COSTED_POPULATION)
        for name, algorithm in (("hybrid", hybrid), ("adam", tg.UHVAdam(points, REFERENCE))):
            settings = {"dim": dim, "algorithm": algorithm}
            yield Case(f"cost-{points}", dim, name, generation_cost, settings, options.pick(1, 5))
    settings = {"algorithm": METHODS["hybrid"][0], "target_hv": BEST_VOLUMES["bi_sphere"] - GAP}
    yield Case("overhead", 10, "hybrid", overhead, settings, options.pick(3, 10))


def target_table(results: Results) -> str:
    rows = []
    for case, runs in results.items():
        if case.problem in BEST_VOLUMES:
            _, medians, factor = METHODS.get(case.method, (None, AUTHORS_HYBRID, None))
            authors = medians[list(BEST_VOLUMES).index(case.problem)]
            ours = runs.median("evaluations")
            verdict = at_most(ours / authors, factor) if factor else "-"
            figures = [runs.solved, runs.median("seconds"), ours, authors, ours / authors]
            rows.append([case.problem, case.method, *figures, verdict])
    header = [
        "Problem",
        "Method",
        "Solved",
        "Seconds",
        "Evaluations",
        "Authors'",
        "Ratio",
        "Target",
    ]
    note = f"9 points, 10 variables, to a hypervolume gap of {GAP:g}. -40 is a fixed population."
    return table("Problems 0 to 3", header, rows, note)


def wfg_table(results: Results) -> str:
    rows = []
    for number, (paper, deviation) in enumerate(PAPER_WFG, 1):
        least = paper - max(deviation, 0.1)
        row = [f"WFG{number}", f"{paper:.2f} ± {deviation:.2f}"]
        for gradients in ("finite-difference", "autograd"):
            volumes = results.of(f"wfg{number}", 24, gradients).values("hypervolume")
            verdict = volumes and ("met" if mean(volumes) >= least else "**missed**")
            row += [f"{mean(volumes):.2f}", f"≥ {least:.2f}: {verdict}"] if volumes else ["-", "-"]
        rows.append(row)
    header = ["Problem", "Paper, Best-1", "Finite differences", "Target", "Autograd", "Target"]
    return table("WFG", header, rows, "Mean hypervolume of the hybrid after 100,000 evaluations.")


def cost_table(results: Results) -> str:
    rows = []
    for points, dim in SIZES:
        runs = [results.of(f"cost-{points}", dim, name) for name in ("hybrid", "adam")]
        figures = [run.median(name) for run in runs for name in ("milliseconds", "added_mb")]
        rows.append([points, dim, *figures])
    header = ["Points", "Variables", "Hybrid, ms", "Added MB", "UHV-ADAM, ms", "Added MB"]
    note = (
        f"On problem 0. The hybrid mixes {COSTED_POPULATION} sets or takes ten gradient steps; "
        "UHV-ADAM takes one."
    )
    return table("The cost of a generation", header, rows, note)


def overhead_table(results: Results) -> str:
    runs = results.of("overhead", 10, "hybrid")
    row = [runs.median(name) for name in ("calls", "seconds", "bare_seconds", "ratio")]
    header = ["Calls", "Seconds", "Replayed alone", "Ratio", "Target"]
    note = "The hybrid on problem 0, against its function calls and backward passes."
    return table("Overhead", header, [[*row, at_most(runs.median("ratio"), 5)]], note)


def main() -> None:
    options = read_options("uhv_hybrid", __doc__)
    cases = [*target_cases(options), *wfg_cases(options), *cost_cases(options)]
    results = run_cases(cases, options)
    tables = (target_table, wfg_table, cost_table, overhead_table)
    publish(options, *(make(results) for make in tables))


if __name__ == "__main__":
    main()
