"""What other units, idle bounds and six printed digits cost the default, in evaluations."""

import numpy as np

from experiments.harness import Case, Results, publish, read_options, run_cases, table
from experiments.problems.restated import CHANGES, ENTRIES, cost_of_change

DIMS, MOST = (3, 8, 20), 3


def units_table(results: Results) -> str:
    rows = []
    for change in CHANGES:
        cells = []
        for entry in ENTRIES:
            runs = [run for dim in DIMS for run in results.of(change, dim, entry).values("ratios")]
            ratios = np.ravel(runs or np.nan)
            cells.append(f"{np.median(ratios):.1f}; {ratios.max():.1f}; {(ratios > MOST).sum()}")
        rows.append([change, *cells])
    note = f"The median, the greatest, and how many problems are over the target of {MOST}."
    return table("Evaluations, over those of the plain problem", ["Change", *ENTRIES], rows, note)


def main() -> None:
    options = read_options("units", __doc__)
    seeds = options.pick(5, 30)
    cases = [
        Case(
            change,
            dim,
            entry,
            cost_of_change,
            {"dim": dim, "change": change, "entry": entry},
            seeds,
        )
        for change in CHANGES
        for dim in DIMS
        for entry in ENTRIES
    ]
    publish(options, units_table(run_cases(cases, options)))


if __name__ == "__main__":
    main()
