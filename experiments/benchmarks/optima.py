"""Many local optima, and many problems at once: beside `basinhopping`, loops and NSGA-II."""

from collections.abc import Callable, Iterator

from experiments.benchmarks import optima_runs as races
from experiments.harness import (
    Case,
    Options,
    Results,
    Runs,
    publish,
    read_options,
    run_cases,
    table,
)
from experiments.problems import held_out_rugged

# Each problem has a name, a size, and its seconds.
FIELDS = [
    ("rastrigin_grid", 64, 10),
    ("rastrigin_grid", 256, 60),
    ("wrapped_phase", 64, 10),
    ("wells_on_a_graph", 4_000, 10),
]
LANDSCAPES = [
    ("atoms", 38, 10),
    ("morse", 30, 5),
    ("anchored_sensors", 500, 10),
    ("sensors_in_space", 300, 10),
]
PARTS, PART_EVALUATIONS = ("waves", "doublets", "chirps"), 500
FITS = ("peaks", "recoveries")
SWITCHES, SWITCH_EVALUATIONS = ("plants", "generators", "pumps", "subset", "channels"), 20_000
FRONTS = {
    "mw1": 6_000,
    "mw10": 6_000,
    "mw2": 6_000,
    "mw8": 6_000,
    "mw13": 6_000,
    "dascmop5": 20_000,
    "dascmop7": 20_000,
}
TUNED_FRONTS = ("mw1", "mw10")


def cases(options: Options) -> Iterator[Case]:
    def case(problem: str, size: int, kind: str, race: Callable, /, **settings: object) -> Case:
        return Case(problem, size, kind, race, settings, options.pick(5, 30))

    for kind, race, problems in (
        ("field", races.solve_field, FIELDS),
        ("hopping", races.race_hopping, LANDSCAPES),
    ):
        for name, size, seconds in problems:
            yield case(
                name,
                size,
                kind,
                race,
                name=name,
                size=size,
                max_seconds=options.seconds(seconds, seconds),
            )
    yield case(
        "pose_graph",
        1_000,
        "poses",
        races.poses_from_zeros,
        size=1_000,
        max_seconds=options.seconds(20, 20),
    )
    yield case(
        "matching", 16, "cold", races.register_cold, size=16, max_seconds=options.seconds(8, 8)
    )
    for name in PARTS:
        yield case(
            name, 200, "parts", races.race_parts, name=name, size=200, evaluations=PART_EVALUATIONS
        )
    for name in FITS:
        yield case(name, 10_000, "fits", races.race_fits, name=name, size=10_000)
    for name in SWITCHES:
        yield case(
            name,
            15,
            "switches",
            races.solve_switches,
            name=name,
            size=15,
            evaluations=SWITCH_EVALUATIONS,
        )
    for name, evaluations in FRONTS.items():
        yield case(name, 0, "feasible", races.race_feasible, name=name, evaluations=evaluations)


def _table(
    results: Results, kind: str, title: str, columns: dict[str, Callable[[Runs], object]]
) -> str:
    """A star says that a problem was held out from tuning."""
    rows = []
    for case, runs in results.items():
        if case.method == kind and runs:
            is_held_out = (
                hasattr(held_out_rugged, case.problem)
                or case.problem in FRONTS.keys() - TUNED_FRONTS
            )
            name = case.problem + f" {case.size:,}" * bool(case.size) + r" \*" * is_held_out
            rows.append([name, *(column(runs) for column in columns.values())])
    return table(title, ["Problem", *columns], rows)


def _median(name: str) -> Callable[[Runs], object]:
    return lambda runs: runs.median(name)


def _all(name: str) -> Callable[[Runs], object]:
    return lambda runs: ", ".join(f"{value:.5g}" for value in sorted(runs.values(name)))


def _count(name: str) -> Callable[[Runs], object]:
    return lambda runs: f"{sum(runs.values(name))}/{len(runs)}"


def _ratio(name: str, other: str) -> Callable[[Runs], object]:
    return lambda runs: runs.median(name) / runs.median(other)


SOLVING = {"Solved": _count("solved"), "Seconds": _median("seconds")}
TABLES = {
    "field": ("Rugged fields, whose least is 0", SOLVING | {"Value": _median("best")}),
    "hopping": ("Values at equal time", {"`basinhopping`": _all("peer"), "Ours": _all("best")}),
    "poses": (
        "From all zeros, over the least",
        SOLVING | {"A descent": _median("peer"), "Ours": _median("best")},
    ),
    "cold": (
        "Registration's error in pixels",
        {"Coarse-to-fine": _median("peer"), "Cold": _all("best")},
    ),
    "parts": (
        f"Independent fits solved in {PART_EVALUATIONS} evaluations",
        {"Loop": _median("peer"), "Its seconds": _median("peer_seconds")}
        | {"One gray box": _median("box"), "Seconds": _median("box_seconds")}
        | {"`minimize_each`": _median("each"), "Its time": _median("each_seconds")},
    ),
    "fits": (
        "Fits from good guesses",
        {
            "Seconds": _median("ours"),
            "Solved": _median("share"),
            "By hand, solved": _median("share_by_hand"),
        }
        | {
            "SciPy's loop over ours": _ratio("loop", "ours"),
            "Ours over by hand": _ratio("ours", "by_hand"),
        },
    ),
    "switches": (
        "On or off",
        SOLVING | {"Evaluations": _median("evaluations"), "Over the least": _all("best")},
    ),
    "feasible": (
        "Constrained fronts",
        {"NSGA-II feasible": _count("peer_feasible"), "Ours": _count("feasible")}
        | {"Its hypervolume": _median("peer"), "Our hypervolume": _median("best")},
    ),
}


def main() -> None:
    options = read_options("optima", __doc__)
    results = run_cases(cases(options), options)
    publish(options, *(_table(results, kind, *own) for kind, own in TABLES.items()))


if __name__ == "__main__":
    main()
