"""The default, `Hybrid`, beside SciPy's L-BFGS-B, NSGA-II and our own GOMEAs."""

from collections.abc import Iterator
from dataclasses import replace

from experiments.benchmarks.hybrid_runs import (
    descend_from_centre,
    race_both,
    race_descent,
    race_evolution,
    race_front,
    race_uhv,
)
from experiments.harness import (
    Case,
    Median,
    Options,
    Results,
    Runs,
    at_least,
    at_most,
    publish,
    read_options,
    run_cases,
    table,
)
from experiments.problems import held_out_problems

SOLVED = 1e-10
# Each problem has a name and a size, which is the first argument of its factory.
# Smooth: the target, or None for wherever L-BFGS-B stops.
SMOOTH = {
    ("chain_of_pairs", 200): SOLVED,
    ("chain_of_pairs", 10_000): SOLVED,
    ("chain_of_blocks", 201): SOLVED,
    ("chain_of_blocks", 10_001): SOLVED,
    ("springs", 64): SOLVED,
    ("rosenbrock", 1_000): SOLVED,
    ("soreb", 1_000): SOLVED,
    ("denoising", 256): None,
    ("obstacle", 64): None,
    ("valley", 200): None,
    ("truss", 2_000): None,
    ("hub", 5_000): None,
    ("logistic", 2_000): None,
    ("spikes", 5_000): None,
    ("ratio", 1_000): None,
    ("beam", 5_000): None,
}
IMAGE_SIDES, IMAGE_SLACK = (256, 512, 1_024), 1e-3
# Rugged, flat or not smooth: the target. A GOMEA that misses it sets another by what it has.
RUGGED = {
    ("rastrigin", 1_000): {"target": SOLVED},
    ("zdt4", 100): {"target_igd": 5e-3},
    ("black zdt4", 10): {"target_igd": 5e-3},
    ("dtlz3", 30): {"target_igd": 6e-2},
    ("fused_lasso", 2_000): {"target": 0},
    ("schwefel", 1_000): {"target": 0.1},
    ("terraces", 1_000): {"target": 0},
    ("ackley", 1_000): {"target": 1e-6},
}
# Rugged and coupled: the seconds, and a value to reach, if any.
RUGGED_AND_COUPLED = {
    ("lennard_jones", 13): (2, -44.3268),
    ("lattice", 100): (8, None),
    ("spin_glass", 2_000): (5, None),
}
# Fronts: the seconds, and a hypervolume to reach, or None for the peer's.
FRONTS = {
    ("registration", 16): (3, 0.89),
    ("registration", 64): (15, 0.87),
    ("two_task_network", 0): (5, 0.87),
    ("denoising_front", 256): (15, 0.95),
    ("dose_planning", 0): (30, None),
    ("concave_chain", 1_000): (3, None),
    ("broken_chain", 1_000): (3, None),
    ("three_way_chain", 1_000): (3, None),
}
UHV_SIDE, UHV_EVALUATIONS = 128, 3_000


def cases(options: Options) -> Iterator[Case]:
    def case(problem: tuple[str, int], kind: str, race, seconds: float, **more) -> Case:
        settings = {"name": problem[0], "size": problem[1]}
        settings |= {"max_seconds": options.seconds(seconds, seconds)}
        return Case(*problem, kind, race, settings | more, options.pick(5, 30))

    for problem, target in SMOOTH.items():
        yield case(problem, "smooth", race_descent, 60, target=target)
    for side in IMAGE_SIDES:
        yield case(("denoising", side), "scale", race_descent, 300, target=None, slack=IMAGE_SLACK)
    for problem, target in RUGGED.items():
        yield case(problem, "rugged", race_evolution, 10, **target)
    for problem, (seconds, _) in RUGGED_AND_COUPLED.items():
        yield case(problem, "both", race_both, seconds)
        # It draws nothing, so one run is all there is.
        yield replace(case(problem, "centre", descend_from_centre, seconds), seeds=1)
    for problem, (seconds, _) in FRONTS.items():
        peer = "NSGA-II" if problem[0] == "dose_planning" else "weighted sums"
        yield case(problem, "front", race_front, seconds, peer=peer)
    settings = {"size": UHV_SIDE, "evaluations": UHV_EVALUATIONS}
    yield Case("denoising_front", UHV_SIDE, "uhv", race_uhv, settings, options.pick(5, 30))


def _of_kind(results: Results, kind: str) -> Iterator[tuple[str, Case, Runs]]:
    """Each case under its title, in which a star says that it was held out from tuning."""
    for case, runs in results.items():
        if case.method == kind:
            title = f"{case.problem} {case.size:,}" if case.size else case.problem
            yield title + r" \*" * hasattr(held_out_problems, case.problem), case, runs


def _precisely(runs: Runs, *names: str, digits: int = 7) -> list[str]:
    return [f"{runs.median(name).low:.{digits}g}" for name in names]


def _race(runs: Runs, most: float) -> list[object]:
    theirs, ours = runs.median("peer_seconds"), runs.median("seconds")
    return [theirs, ours, runs.solved, ours / theirs, at_most(ours / theirs, most)]


def smooth_table(results: Results) -> str:
    rows = [
        [title, *_precisely(runs, "peer_best"), *_race(runs, 2)]
        for title, _, runs in _of_kind(results, "smooth")
    ]
    header = ["Problem", "L-BFGS-B's value", "Its seconds", "Ours", "Reached", "Ratio", "Target"]
    return table("Smooth", header, rows)


def scale_table(results: Results) -> str:
    rows = [
        [case.size**2, *_race(runs, 2), runs.median("evaluations"), runs.median("peak_mb")]
        for _, case, runs in _of_kind(results, "scale")
    ]
    header = ["Variables", "L-BFGS-B's seconds", "Ours", "Reached", "Ratio", "Target"]
    title = f"Denoising to within {IMAGE_SLACK:.1%} of L-BFGS-B's value"
    return table(title, [*header, "Evaluations", "Peak MB"], rows)


def rugged_table(results: Results) -> str:
    rows = [
        [title, *_race(runs, 1.3), runs.median("evaluations") / runs.median("peer_evaluations")]
        for title, _, runs in _of_kind(results, "rugged")
    ]
    header = ["Problem", "The GOMEA's seconds", "Ours", "Reached", "Ratio", "Target"]
    return table("Rugged, flat or not smooth", [*header, "Ratio of evaluations"], rows)


def both_table(results: Results) -> str:
    rows = []
    for title, case, runs in _of_kind(results, "both"):
        seconds, goal = RUGGED_AND_COUPLED[case.problem, case.size]
        ours, *members = (runs.median(name).low for name in ("best", "descent", "evolution"))
        met = ours < min(members) if goal is None else ours <= goal
        verdict = f"{'ahead' if goal is None else f'≤ {goal}'}: {'met' if met else '**missed**'}"
        values = _precisely(runs, "descent", "evolution", "best", digits=6)
        centre = _precisely(results.of(case.problem, case.size, "centre"), "descent", digits=6)
        rows.append([title, seconds, *centre, *values, verdict if runs else "not run"])
    header = ["Problem", "Seconds", "L-BFGS-B from the centre", "Restarted", "`RVGOMEA`", "Ours"]
    return table("Rugged and coupled", [*header, "Target"], rows)


def front_table(results: Results) -> str:
    rows = []
    for title, case, runs in _of_kind(results, "front"):
        seconds, goal = FRONTS[case.problem, case.size]
        volumes = _precisely(runs, "evolution", "peer", "thinned", "hypervolume", digits=3)
        verdict = at_least(runs.median("hypervolume"), goal or runs.median("peer").low)
        shape = map(runs.median, ("points", "gap", "whole_seconds"))
        rows.append([title, seconds, *volumes, verdict, *shape])
    header = ["Problem", "Seconds", "`MORVGOMEA`", "Peer", "Ours, as few points", "Ours", "Target"]
    return table("Fronts", [*header, "Points", "Widest gap", "Seconds with closing"], rows)


def uhv_table(results: Results) -> str:
    rows = []
    for title, _, runs in _of_kind(results, "uhv"):
        ratio = runs.median("evaluations") / Median.exact(UHV_EVALUATIONS)
        halves = map(runs.median, ("adam", "gomea", "evaluations", "gomea_share"))
        rows.append([title, *halves, ratio, at_most(ratio, 1.3)])
    header = ["Problem", "`UHVAdam`", "`UHVGOMEA`", "Its evaluations", "Evolution's share"]
    title = f"`UHVHybrid` to what its better half has after {UHV_EVALUATIONS:,} evaluations"
    return table(title, [*header, "Ratio", "Target"], rows)


def main() -> None:
    options = read_options("hybrid", __doc__)
    results = run_cases(cases(options), options)
    tables = (smooth_table, scale_table, rugged_table, both_table, front_table, uhv_table)
    publish(options, *(make(results) for make in tables))


if __name__ == "__main__":
    main()
