"""One objective: time to 1e-10, beside the authors' gomea, pycma and SciPy's L-BFGS-B."""

from collections.abc import Iterator

import torchgomea as tg
from experiments.harness import (
    Case,
    Options,
    Results,
    at_least,
    at_most,
    plot_scaling,
    publish,
    read_options,
    run_cases,
    solve,
    table,
)
from experiments.wrappers.lbfgs import run_restarts
from experiments.wrappers.single_objective import GOMEA_BUILT_IN, run_gomea, run_pycma

OURS, DEFAULT = "torchgomea", "the default"
TARGET = 1e-10
BY_DEFAULT = {"black_box": True, "algorithm": tg.Hybrid()}

# Problem and size -> the speed-up wanted, and the quick preset's cap and seeds for the peer.
GRAY_BOX = {
    ("sphere", 100): (2, 10, 5),
    ("sphere", 1_000): (None, 20, 5),
    ("sphere", 10_000): (120, 90, 5),
    ("rastrigin", 1_000): (10, 70, 1),
    ("rosenbrock", 1_000): (10, 150, 5),
    ("soreb", 1_000): (10, 70, 1),
}
# Problem and size -> whether pycma keeps to a diagonal matrix, its fastest on a sphere.
BLACK_BOX = {("rotated_ellipsoid", 20): False, ("rosenbrock", 40): False, ("sphere", 1_000): True}


def cases(options: Options) -> Iterator[Case]:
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
        yield Case(f"black {name}", dim, "L-BFGS-B", run_restarts, shared, seeds)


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
    return table(
        "All cases",
        header,
        rows,
        "pycma has its diagonal form on the sphere. L-BFGS-B has autograd.",
    )


def main() -> None:
    options = read_options("peers", __doc__)
    results = run_cases(cases(options), options)
    plot_scaling(results, "seconds", options)
    publish(options, gray_box_table(results), all_runs_table(results))


if __name__ == "__main__":
    main()
