"""Plain functions: the terms that are found, at what cost, and what they gain."""

from collections.abc import Iterator
from statistics import geometric_mean

from experiments.benchmarks.tracing_runs import HELD_OUT, find, first_run, race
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
from experiments.problems import plain_functions

SIZE = 60  # a few thousand variables
LOOPS = ("production_planning", "broyden_banded")  # in Python, and so far slower
MILLIONS = ("stiff_chain", "lattice", "total_variation", "deblurring")
SHORT_RUNS = (5, 30, 100)


def cases(options: Options) -> Iterator[Case]:
    for name in [*plain_functions.MAKERS, *HELD_OUT]:
        settings = {"name": name, "size": SIZE}
        if name not in plain_functions.DENSE:
            yield Case(name, SIZE, "find", find, settings, seeds=1)
        if name in HELD_OUT:
            limit = {"max_seconds": options.seconds(1.5, 30)}
            if name in LOOPS:
                limit = {"max_seconds": options.seconds(6, 120), "size": 20}
            yield Case(name, SIZE, "race", race, settings | limit, options.pick(5, 30))
    for name in MILLIONS:
        yield Case(name, 1_000, "million", find, {"name": name, "size": 1_000}, seeds=3)
    for dim in SHORT_RUNS:
        for method in ("plain", "black box"):
            settings = {"dim": dim, "black_box": method != "plain"}
            yield Case("short", dim, method, first_run, settings)


def found_table(results: Results) -> str:
    rows, counts = [], {True: [], False: []}
    for case, runs in results.items():
        for run in runs if case.method == "find" else ():
            counts[is_held_out := case.problem in HELD_OUT].append(run["found"])
            name = case.problem + r" \*" * is_held_out
            rows.append([name, run["dim"], run["note"], run["seconds"], run["own_seconds"]])
    tuned, held_out = (f"{sum(counts[key])} of {len(counts[key])}" for key in (False, True))
    header = ["Function", "Variables", "Found", "Seconds", "One evaluation's"]
    note = f"Terms were found in {tuned}, and in {held_out} that were held out (≥ 9 in 10)."
    return table("Finding terms", header, rows, note)


def race_table(results: Results) -> str:
    rows, ratios = [], {"by hand": [], "autograd": []}
    for name in HELD_OUT:
        hand, autograd = map(results.of(name, SIZE, "race").median, ratios)
        rows.append([name, hand, at_most(hand, 1.5), autograd, at_most(autograd, 1.1)])
        for form, ratio in zip(ratios, (hand, autograd), strict=True):
            ratios[form] += [ratio.low] * (0 < ratio.low < float("inf"))
    means = [f"{geometric_mean(own):.2f} over {form}" for form, own in ratios.items() if own]
    header = ["Function", "Over terms by hand", "Target", "Over autograd alone", "Target"]
    return table("Time to the same value", header, rows, f"Geometric means: {'; '.join(means)}.")


def cost_tables(results: Results) -> list[str]:
    large, short = [], []
    for name in MILLIONS:
        seconds, added = map(results.of(name, 1_000, "million").median, ("seconds", "added_mb"))
        large.append([name, seconds, at_most(seconds, 5), added, at_most(added, 2_000)])
    for dim in SHORT_RUNS:
        both = [results.of("short", dim, method) for method in ("plain", "black box")]
        short.append([dim, *(runs.median(run) for run in ("first", "second") for runs in both)])
    header = ["Variables", "First run", "As a black box", "Second run", "As a black box"]
    return [
        table("A million variables", ["Function", "Seconds", "Target", "MB", "Target"], large),
        table("Seconds for 200 evaluations", header, short),
    ]


def main() -> None:
    options = read_options("tracing", __doc__)
    results = run_cases(cases(options), options)
    publish(options, found_table(results), race_table(results), *cost_tables(results))


if __name__ == "__main__":
    main()
