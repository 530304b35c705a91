"""Waves against one linkage set at a time, and the torch calls and read-backs in a wave."""

from collections.abc import Iterator

import torchgomea as tg
from experiments.benchmarks.counting import count_per_wave
from experiments.harness import (
    Case,
    Options,
    Results,
    at_least,
    at_most,
    publish,
    read_options,
    run_cases,
    solve,
    table,
)

PROBLEMS = ("zdt1", "zdt3", "genmed_convex")
DIM, LARGE_DIM = 1_000, 10_000
# Variables, solutions and clusters: each grows in turn.
SHAPES = [(200, 60, 3), (2_000, 60, 3), (20_000, 60, 3), (2_000, 480, 3), (2_000, 480, 12)]


def race_cases(options: Options) -> Iterator[Case]:
    seeds = options.pick(5, 30)
    limits = {"target_igd": 5e-3, "max_seconds": options.seconds(60, 3600)}
    yield Case(
        "zdt1", LARGE_DIM, "waves", solve, {"problem": "zdt1", "dim": LARGE_DIM} | limits, seeds
    )
    for name in PROBLEMS:
        settings = {"problem": name, "dim": DIM} | limits
        yield Case(name, DIM, "waves", solve, settings, seeds)
        narrow = settings | {"algorithm": tg.MORVGOMEA(width=1)}
        yield Case(name, DIM, "width=1", solve, narrow, seeds)


def count_cases() -> Iterator[Case]:
    for name in ("sphere", "genmed_convex"):
        for dim, population, clusters in SHAPES:
            shape = {"population": population, "width": dim // 20}
            if name != "sphere":
                algorithm = tg.MORVGOMEA(clusters=clusters, **shape)
                method = f"{population} solutions in {clusters} clusters"
            elif clusters == SHAPES[0][2]:
                algorithm, method = tg.RVGOMEA(**shape), f"{population} solutions"
            else:
                continue
            settings = {"problem": name, "dim": dim, "algorithm": algorithm}
            settings["max_evals"] = 8 * population
            yield Case(f"calls {name}", dim, method, count_per_wave, settings, seeds=1)


def race_table(results: Results) -> str:
    rows = []
    for name in PROBLEMS:
        both = [results.of(name, DIM, method) for method in ("waves", "width=1")]
        seconds = [runs.median("seconds") for runs in both]
        spent = [runs.median("evaluations") for runs in both]
        gain, cost = seconds[1] / seconds[0], spent[0] / spent[1]
        rows.append([name, *seconds, gain, at_least(gain, 20), *spent, cost, at_most(cost, 1.3)])
    large = results.of("zdt1", LARGE_DIM, "waves")
    large_spent = large.median("evaluations")
    return table(
        f"Gray box of {DIM:,} variables to IGD 5e-3",
        [
            "Problem",
            "Seconds, waves",
            "Seconds, width=1",
            "Speed-up",
            "Target",
            "Evaluations, waves",
            "Evaluations, width=1",
            "Ratio",
            "Target",
        ],
        rows,
        f"ZDT1 of {LARGE_DIM:,} variables takes {large.median('seconds')} s and {large_spent} "
        f"evaluations ({at_most(large_spent, 1_500)}).",
    )


def count_table(results: Results) -> str:
    columns = ("waves", "calls", "read_backs", "mean_calls", "mean_read_backs")
    rows = [
        [case.settings["problem"], case.size, case.method, *map(runs.median, columns)]
        for case, runs in results.items()
        if case.measure is count_per_wave
    ]
    return table(
        "Per wave",
        [
            "Problem",
            "Variables",
            "Population",
            "Waves seen",
            "Torch calls",
            "Read-backs",
            "Mean calls",
            "Mean read-backs",
        ],
        rows,
        "Counted from one evaluation to the next, the driver and the problem included, at 20 waves "
        "a generation. The means also carry the work done once a generation.",
    )


def main() -> None:
    options = read_options("waves", __doc__)
    results = run_cases([*race_cases(options), *count_cases()], options)
    publish(options, race_table(results), count_table(results))


if __name__ == "__main__":
    main()
