"""The time and memory that the UHV methods take, apart from the function's own."""

from collections.abc import Iterator
from itertools import product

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
from experiments.papers.uhv_runs import generation_cost, overhead
from experiments.papers.uhv_targets import POINTS, REFERENCE, target_volume

SIZES = list(product((9, 33, 129), (10, 1_000, 100_000)))
COSTED_POPULATION = 10


def cases(options: Options) -> Iterator[Case]:
    for points, dim in SIZES:
        hybrid = tg.UHVHybrid(points, REFERENCE, population=COSTED_POPULATION)
        for name, algorithm in (("hybrid", hybrid), ("adam", tg.UHVAdam(points, REFERENCE))):
            settings = {"dim": dim, "algorithm": algorithm}
            yield Case(f"cost-{points}", dim, name, generation_cost, settings, 5)
    settings = {
        "algorithm": tg.UHVHybrid(POINTS, REFERENCE),
        "target_hv": target_volume("bi_sphere", 10),
    }
    yield Case("overhead", 10, "hybrid", overhead, settings, options.pick(5, 10))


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
    options = read_options("uhv_costs", __doc__)
    results = run_cases(cases(options), options)
    publish(options, cost_table(results), overhead_table(results))


if __name__ == "__main__":
    main()
