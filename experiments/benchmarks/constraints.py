"""The default with constraints, extremes, angles and integers, beside Clarabel and SciPy."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from experiments.benchmarks.coco_runs import PRECISIONS
from experiments.benchmarks.constrained_runs import race_exact, race_portfolio, race_restarts
from experiments.benchmarks.small_constrained_runs import SOLVED, on_coco, to_best_known
from experiments.harness import (
    Case,
    Options,
    Results,
    at_least,
    at_most,
    publish,
    read_options,
    run_cases,
    table,
)
from experiments.problems import held_out_constraints
from experiments.problems.design_problems import DESIGNS

OURS = "torchgomea"
# Problem and size: the most seconds.
CONVEX = {
    ("road", 2_000): 5,
    ("road", 20_000): 50,
    ("road", 200_000): 500,
    ("surveyed_slopes", 5_000): 30,
    ("battery", 8_760): 30,
    ("worst_residual", 200): 30,
}
# Problem and size: the seconds, and a value to reach besides the peer's.
RUGGED = {
    ("points_in_a_square", 20): (5, 0.2865),
    ("points_in_a_square", 50): (12, 0.165),
    ("wind_farm", 16): (10, None),
    ("wind_farm", 36): (10, None),
    ("points_on_a_sphere", 40): (10, None),
    ("angles", 10_000): (10, None),
}
# Of pymoo's constrained problems, tuning used those with odd numbers.
SMALL = ["10 weights", *DESIGNS, *(f"g{number}" for number in (4, 6, 8, 10, 12, 14, 16, 18, 24))]
SMALL_BUDGET = 20_000
# Suite: its sizes, its functions, the peer, and the evaluations a variable.
SUITES = {
    "bbob-constrained": ((10,), range(1, 55), "SLSQP", [30, 100, 500, 2_000]),
    "bbob-mixint": ((5, 10, 20), range(1, 25), "differential evolution", [30, 100, 500, 2_000]),
}


def cases(options: Options) -> Iterator[Case]:
    """A seed is also the instance of a suite or a market. Tuning used seeds from 11 up."""
    seeds = options.pick(5, 15)
    for (name, size), seconds in CONVEX.items():
        settings = {"name": name, "size": size, "max_seconds": options.seconds(seconds, seconds)}
        yield Case(name, size, "both", race_exact, settings, seeds)
    settings = {"assets": 200, "max_seconds": options.seconds(5, 5)}
    yield Case("portfolio", 200, "both", race_portfolio, settings, seeds)
    for (name, size), (seconds, _) in RUGGED.items():
        settings = {"name": name, "size": size, "max_seconds": options.seconds(seconds, seconds)}
        settings |= {"climate": 1} if name == "wind_farm" else {}
        yield Case(name, size, "both", race_restarts, settings, seeds)
    for name, method in product(SMALL, (OURS, "SLSQP")):
        settings = {"name": name, "method": method, "budget": SMALL_BUDGET}
        yield Case(name, 0, method, to_best_known, settings, seeds)
    for suite, (sizes, functions, peer, budgets) in SUITES.items():
        for dim, method in product(sizes, (OURS, peer)):
            settings = {"suite": suite, "dim": dim, "functions": functions, "budgets": budgets}
            yield Case(
                suite, dim, method, on_coco, settings | {"method": method}, options.pick(5, 10)
            )


def _title(name: str) -> str:
    return name + " (held out)" * hasattr(held_out_constraints, name)


def convex_table(results: Results) -> str:
    rows = []
    for name, size in CONVEX:
        runs = results.of(name, size, "both")
        seconds, *others = map(runs.median, ("seconds", "evaluations", "peer_seconds", "peak_mb"))
        verdict = at_most(seconds / runs.median("peer_seconds"), 3)
        above = runs.median("best") / runs.median("peer_best")
        rows.append(
            [_title(name), size, runs.solved, f"{above.low:.4f}", seconds, *others, verdict]
        )
    header = ["Problem", "Size", "Solved", "Over the optimum", "Seconds", "Evaluations"]
    header += ["Clarabel's seconds", "Peak MB", "Target for the ratio"]
    return table("Strictly feasible, and within 0.1% of the optimum", header, rows)


def portfolio_table(results: Results) -> str:
    runs = results.of("portfolio", 200, "both")
    shares = [runs.median(name) for name in ("hypervolume", "thinned", "peer")]
    row = [*(f"{share.low:.4f}" for share in shares), runs.median("peer_seconds")]
    header = ["Ours", "Thinned to 100", "Clarabel's 100", "Its seconds", "Target"]
    title = "200 weights: share of the exact hypervolume"
    return table(title, header, [[*row, at_least(shares[0], 0.99)]])


def rugged_table(results: Results) -> str:
    rows = []
    for (name, size), (seconds, goal) in RUGGED.items():
        runs = results.of(name, size, "both")
        ours, theirs = runs.median("best"), runs.median("peer_best")
        verdict = (at_most if name == "angles" else at_least)(ours, goal or theirs.low)
        figures = f"{ours.low:.6g}", f"{theirs.low:.6g}", runs.median("peer_starts")
        rows.append([_title(name), size, seconds, *figures, verdict])
    header = ["Problem", "Size", "Seconds", "Ours", "Restarted peer", "Its starts", "Target"]
    return table("The best value at equal time", header, rows)


def small_table(results: Results) -> str:
    rows = []
    for name in SMALL:
        both = [results.of(name, 0, method) for method in (OURS, "SLSQP")]
        rows.append(
            [name, *(x for runs in both for x in (runs.median("evaluations"), runs.solved))]
        )
    header = ["Problem", "Ours", "Solved", "Restarted SLSQP", "Solved"]
    return table("Small problems: evaluations to the best known value", header, rows)


def suite_table(results: Results, suite: str) -> str:
    sizes, _, peer, budgets = SUITES[suite]
    precisions = np.array([SOLVED]) if suite == "bbob-constrained" else PRECISIONS
    rows = []
    for dim in sizes:
        if all(gaps := [results.of(suite, dim, m).values("gaps") for m in (OURS, peer)]):
            shares = ((np.array(g)[..., None] <= precisions).mean((0, 1, 3)) for g in gaps)
            cells = [
                f"{a:.3f} / {b:.3f}" + " (**behind**)" * bool(a < b)
                for a, b in zip(*shares, strict=True)
            ]
            rows.append([dim, *cells])
    what = f"functions solved to {SOLVED}" if len(precisions) == 1 else "targets"
    note = f"The share of {what}, after so many evaluations a variable: ours / {peer}."
    return table(suite, ["Variables", *(f"{budget:,}" for budget in budgets)], rows, note)


def main() -> None:
    options = read_options("constraints", __doc__)
    results = run_cases(cases(options), options)
    tables = (make(results) for make in (convex_table, portfolio_table, rugged_table, small_table))
    publish(options, *tables, *(suite_table(results, suite) for suite in SUITES))


if __name__ == "__main__":
    main()
