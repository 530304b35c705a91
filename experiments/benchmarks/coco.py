"""The default on COCO's suites, beside pycma and NSGA-II at equal evaluations."""

from collections.abc import Iterator

import numpy as np

from experiments.benchmarks.coco_runs import cover_front, reach_targets
from experiments.harness import (
    Case,
    Options,
    Results,
    plot_curves,
    publish,
    read_options,
    run_cases,
    table,
)

OURS = "torchgomea"
CURVE = [1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1_000]
CURVE += [1_500, 2_000, 3_000, 5_000]
# Suite: its sizes, the peers, and the evaluations a variable at which they are compared.
SUITES = {
    "bbob": ((5, 10, 20, 40), ["pycma"], (30, 100, 1_000, 5_000)),
    "bbob-biobj": ((5, 10, 20), ["NSGA-II"], (30, 100, 1_000, 3_000)),
    "bbob-largescale": ((160,), ["pycma", "pycma, diagonal"], (30, 100, 1_000)),
}
# Suite, size and budget: a figure to reach besides the peers'.
GOALS = {("bbob", 10, 100): 0.28, ("bbob", 10, 5_000): 0.75, ("bbob-biobj", 10, 1_000): 0.99}


def budgets_of(suite: str) -> list[int]:
    return [budget for budget in CURVE if budget <= SUITES[suite][2][-1]]


def cases(options: Options) -> Iterator[Case]:
    """A seed is also the instance. Tuning used instances from 11 up."""
    seeds = options.pick(5, 10)
    for suite, (sizes, peers, _) in SUITES.items():
        for dim in reversed(sizes):
            for method in (*peers, OURS):
                settings = {"dim": dim, "method": method, "budgets": budgets_of(suite)}
                if suite == "bbob-biobj":
                    yield Case(suite, dim, method, cover_front, settings, seeds)
                else:
                    yield Case(
                        suite, dim, method, reach_targets, settings | {"suite": suite}, seeds
                    )


def curves(results: Results, suite: str, dim: int) -> dict[str, np.ndarray]:
    """Each method's means over the functions and instances, if all have run equally often."""
    methods = [OURS, *SUITES[suite][1]]
    runs = [results.of(suite, dim, method).values("curves") for method in methods]
    if not runs[0] or len(set(map(len, runs))) > 1:
        return {}
    figures = np.array(runs).reshape(len(methods), -1, len(budgets_of(suite)))
    if suite == "bbob-biobj":  # as shares of the best run's last, where any has reached the box
        best = figures[..., -1].max(0)
        figures = figures[:, best > 0] / best[best > 0, None]
    return dict(zip(methods, figures.mean(1), strict=True))


def suite_table(results: Results, suite: str) -> str:
    sizes, peers, budgets = SUITES[suite]
    rows = []
    for dim in sizes:
        if not (means := curves(results, suite, dim)):
            continue
        cells = []
        for budget in budgets:
            ours, *theirs = (curve[CURVE.index(budget)] for curve in means.values())
            goal = max(*theirs, GOALS.get((suite, dim, budget), 0))
            figures = " / ".join(f"{figure:.3f}" for figure in (ours, *theirs))
            cells.append(figures + f" (**missed** {goal:.3f})" * bool(ours < goal))
        rows.append([dim, *cells])
    what = "hypervolume, as a share of the best run's" if "biobj" in suite else "share of targets"
    note = f"Mean {what}, after so many evaluations a variable: ours / {' / '.join(peers)}."
    return table(suite, ["Variables", *(f"{budget:,}" for budget in budgets)], rows, note)


def plot(results: Results, options: Options) -> None:
    panels = {
        f"{suite}, {dim} variables": {m: (budgets_of(suite), curve) for m, curve in means.items()}
        for suite, (sizes, *_) in SUITES.items()
        for dim in sizes
        if (means := curves(results, suite, dim))
    }
    labels = "evaluations a variable", "share of targets, or of hypervolume"
    plot_curves(panels, *labels, "shares", options, y_scale="linear")


def main() -> None:
    options = read_options("coco", __doc__)
    results = run_cases(cases(options), options)
    plot(results, options)
    publish(options, *(suite_table(results, suite) for suite in SUITES))


if __name__ == "__main__":
    main()
