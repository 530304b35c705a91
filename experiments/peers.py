"""Time to target with no settings, beside the authors' gomea, pycma, pymoo and EvoX."""

from collections.abc import Iterator

import torchgomea as tg
from experiments.harness import (
    Case,
    Options,
    Results,
    at_least,
    at_most,
    least,
    plot_scaling,
    publish,
    read_options,
    run_cases,
    solve,
    table,
)
from experiments.wrappers.multi_objective import run_to_igd
from experiments.wrappers.single_objective import GOMEA_BUILT_IN, run_gomea, run_pycma

OURS, DEFAULT, EQUAL = "torchgomea", "the default", "MORVGOMEA, equal size"
TARGET = 1e-10
BY_DEFAULT = {"black_box": True, "algorithm": tg.Hybrid()}

# Problem and size -> the speed-up wanted, and the quick preset's cap and seeds for the peer.
GRAY_BOX = {
    ("sphere", 100): (2, 10, 5),
    ("sphere", 1_000): (None, 20, 5),
    ("sphere", 10_000): (120, 90, 3),
    ("rastrigin", 1_000): (10, 70, 1),
    ("rosenbrock", 1_000): (10, 150, 1),
    ("soreb", 1_000): (10, 70, 1),
}
# Problem and size -> whether pycma keeps to a diagonal matrix, its fastest on a sphere.
BLACK_BOX = {("rotated_ellipsoid", 20): False, ("rosenbrock", 40): False, ("sphere", 1_000): True}
# Problem, size and objectives -> an IGD that the peers' populations are large enough to reach.
FRONTS = {
    **{(name, dim, 2): 5e-3 for name in ("zdt1", "zdt3") for dim in (30, 100, 1_000)},
    ("dtlz2", 12, 3): 0.06,
    ("dtlz2", 19, 10): 0.5,
}
PEERS_POINTS = {2: 150, 3: 91, 10: 275}  # by the number of objectives


def single_objective_cases(options: Options) -> Iterator[Case]:
    seeds = options.pick(5, 30)
    for (name, dim), (_, cap, peer_seeds) in GRAY_BOX.items():
        shared = {"problem": name, "dim": dim, "target": TARGET}
        own = shared | {"max_seconds": options.seconds(60, 3600)}
        theirs = shared | {"max_seconds": options.seconds(cap, 3600)}
        yield Case(f"gray {name}", dim, OURS, solve, own, seeds)
        yield Case(f"gray {name}", dim, DEFAULT, solve, own | {"algorithm": tg.Hybrid()}, seeds)
        yield Case(f"gray {name}", dim, "gomea", run_gomea, theirs, options.pick(peer_seeds, 30))
    for (name, dim), diagonal in BLACK_BOX.items():
        shared = {"problem": name, "dim": dim, "target": TARGET}
        shared["max_seconds"] = options.seconds(30, 3600)
        yield Case(f"black {name}", dim, OURS, solve, shared | BY_DEFAULT, seeds)
        yield Case(f"black {name}", dim, "pycma", run_pycma, shared | {"diagonal": diagonal}, seeds)


def front_name(name: str, objectives: int) -> str:
    return f"black {name}" + (f" m={objectives}" if name == "dtlz2" else "")


def peers_for(objectives: int) -> list[str]:
    if objectives == 2:
        return ["pymoo NSGA-II", "EvoX NSGA-II", "EvoX NSGA-II compiled"]
    # EvoX 1.4's RVEA does not compile under torch 2.13.
    return ["pymoo NSGA-III", "EvoX NSGA-III", "EvoX RVEA"]


def front_cases(options: Options) -> Iterator[Case]:
    for (name, dim, objectives), igd in FRONTS.items():
        label, large = front_name(name, objectives), dim >= 1_000
        shared = {
            "problem": name,
            "dim": dim,
            "keywords": {"objectives": objectives} if name == "dtlz2" else {},
            "target_igd": igd,
            "max_seconds": options.seconds(30 if large else 15, 3600),
        }
        yield Case(label, dim, OURS, solve, shared | BY_DEFAULT, options.pick(5, 30))
        if dim <= 30:
            equal = {"algorithm": tg.MORVGOMEA(archive_size=PEERS_POINTS[objectives])}
            yield Case(label, dim, EQUAL, solve, shared | BY_DEFAULT | equal, options.pick(5, 30))
        for peer in peers_for(objectives):
            # EvoX's NSGA-III always runs to the cap on a CPU.
            seeds = 1 if large or peer == "EvoX NSGA-III" else 3 if peer.endswith("compiled") else 5
            yield Case(
                label, dim, peer, run_to_igd, shared | {"peer": peer}, options.pick(seeds, 30)
            )


def gray_box_table(results: Results) -> str:
    rows = []
    for (name, dim), (wanted, *_) in GRAY_BOX.items():
        ours, theirs = (results.of(f"gray {name}", dim, method) for method in (OURS, "gomea"))
        gain = theirs.median("seconds") / ours.median("seconds")
        language = "C++" if name in GOMEA_BUILT_IN else "Python"
        default = theirs.median("seconds") / results.of(f"gray {name}", dim, DEFAULT).median(
            "seconds"
        )
        rows.append([name, dim, language, gain, at_least(gain, wanted) if wanted else "", default])
    spent = results.of("gray sphere", 10_000, OURS).median("evaluations")
    return table(
        "Gray box to 1e-10, against gomea",
        [
            "Problem",
            "Variables",
            "gomea's function",
            "RVGOMEA's speed-up",
            "Target",
            "The default's",
        ],
        rows,
        f"Evaluations on the sphere of 10,000 variables: {spent} ({at_most(spent, 2_000)}).",
    )


def front_table(results: Results) -> str:
    rows = []
    for (name, dim, objectives), igd in FRONTS.items():
        label = front_name(name, objectives)
        ours = results.of(label, dim, OURS).median("seconds")
        times = {p: results.of(label, dim, p).median("seconds") for p in peers_for(objectives)}
        eager = least(*(time for peer, time in times.items() if not peer.endswith("compiled")))
        gains = [
            time / ours for time in (next(iter(times.values())), eager, least(*times.values()))
        ]
        equal = least(*times.values()) / results.of(label, dim, EQUAL).median("seconds")
        rows.append([label, dim, igd, *gains, equal, at_least(equal, 4) if dim <= 30 else ""])
    return table(
        "Black box to an IGD: speed-up",
        [
            "Problem",
            "Variables",
            "IGD",
            "Over pymoo",
            "Over the fastest eager peer",
            "Over the fastest peer",
            "The same for MORVGOMEA with the peer's number of points",
            "Target",
        ],
        rows,
        "The peers' IGD checks and EvoX's compilation are not timed; our IGD checks are. "
        "A peer's IGD is that of its population, ours that of the archive.",
    )


def all_runs_table(results: Results) -> str:
    rows = [
        [
            case.problem,
            case.size,
            case.method,
            runs.solved,
            runs.median("seconds"),
            runs.median("evaluations"),
        ]
        for case, runs in results.items()
    ]
    header = ["Problem", "Variables", "Method", "Solved", "Seconds", "Evaluations"]
    return table("All cases", header, rows, "pycma runs its diagonal form on the sphere.")


def main() -> None:
    options = read_options("peers", __doc__)
    results = run_cases([*single_objective_cases(options), *front_cases(options)], options)
    plot_scaling(results, "seconds", options)
    publish(options, gray_box_table(results), front_table(results), all_runs_table(results))


if __name__ == "__main__":
    main()
