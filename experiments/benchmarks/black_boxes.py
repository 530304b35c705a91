"""The default on users' small black boxes, and on shuffled blocks that it must find itself."""

from collections.abc import Iterator
from itertools import product

from experiments.benchmarks import black_box_runs
from experiments.harness import (
    Case,
    Options,
    Results,
    at_most,
    least,
    publish,
    read_options,
    run_cases,
    table,
)

# A function of `black_box_runs`: what it measures, and the peer.
SMALL = {
    "small_budget": ("ZDT1 of 5, 1,000 evaluations: hypervolume", "NSGA-II"),
    "repeats": ("ZDT1 of 30, 1,000 evaluations: points repeated", "NSGA-II"),
    "exponentials": ("Two decays, 4,000 evaluations: squared error", "pycma"),
    "many_starts": ("Sphere of 6 from 500 points, 1,500 evaluations: value", "pycma"),
    "noise": ("Noisy sphere of 5, 5,000 evaluations: true value", "pycma, noise handler"),
}
BLOCKS = list(product(("smooth", "kinked"), (200, 1_000)))
METHODS = ("told", "told, CMA sampler", "learned, CMA sampler", "default")


def cases(options: Options) -> Iterator[Case]:
    for name in SMALL:
        yield Case(name, 0, "both", getattr(black_box_runs, name), {}, options.pick(11, 31))
    for (form, dim), method in product(BLOCKS, METHODS):
        settings = {"dim": dim, "form": form, "method": method}
        settings["max_seconds"] = options.seconds(900, 3_600)
        yield Case(form, dim, method, black_box_runs.solve_blocks, settings, options.pick(5, 10))


def small_table(results: Results) -> str:
    rows = []
    for name, (title, peer) in SMALL.items():
        runs = results.of(name, 0, "both")
        rows.append([title, runs.median("ours"), runs.median("peer"), peer])
    errors = map(results.of("noise", 0, "both").median, ("our_error", "peer_error"))
    rows.append(["The same: reported less true value", *errors, SMALL["noise"][1]])
    return table("Small black boxes", ["Case", "Ours", "The peer's", "Peer"], rows)


def block_table(results: Results) -> str:
    rows = []
    for form, dim in BLOCKS:
        spent = [results.of(form, dim, method).median("evaluations") for method in METHODS]
        ratio = spent[-1] / least(*spent[:2])
        rows.append([form, dim, *spent, ratio, at_most(ratio, 2)])
    header = [
        "Blocks",
        "Variables",
        *METHODS,
        "Over the better told",
        "Target",
    ]
    return table("Shuffled blocks: evaluations", header, rows)


def main() -> None:
    options = read_options("black_boxes", __doc__)
    results = run_cases(cases(options), options)
    publish(options, small_table(results), block_table(results))


if __name__ == "__main__":
    main()
