"""Runs that reach IGD 0.01 within a million evaluations, beside table 2 of Bosman, "The Anticipated
Mean Shift and Cluster Registration in Mixture-based EDAs for Multi-Objective Optimization".

quick: 20 clusters and 5 runs. X+ in the paper's form and in ours, with each model; X with and
without the mean shift, with the two models whose figures can be read in the paper; the default.
full: also 10 clusters, and X with the Bayesian model; 30 runs.

ZDT1 is also run with its optimum moved off the bound, where clipping lands exactly.
"""

from collections.abc import Iterator

import torchgomea as tg
from experiments.harness import (
    Case,
    Options,
    Results,
    publish,
    read_options,
    run_cases,
    solve,
    table,
)
from torchgomea.sampling.parameters import guideline_size

MODELS = ("full", "bayesian", "univariate")
DIMS = {"bd1": 10, "bd2s": 10, "gm1": 10, "gm2": 10}
DIMS |= {"zdt1": 30, "zdt2": 30, "zdt3": 30, "zdt4": 10, "zdt6": 10, "zdt1 inside": 30}
LIMITS = {"target_igd": 0.01, "max_evals": 1_000_000}
VARIANTS = {
    "X without the shift": {"plus": False, "paper": True, "mean_shift": 0},
    "X": {"plus": False, "paper": True},
    "X+": {"paper": True},
    "X+, our form": {},
}
# The paper's percentages of success, in the order of DIMS; "?" where its table cannot be read.
PAPER = {
    ("full", "X without the shift", 10): "93 0 100 100 6 0 0 0 100",
    ("full", "X without the shift", 20): "83 3 100 100 0 0 0 3 0",
    ("full", "X", 10): "100 3 100 100 100 10 93 0 100",
    ("full", "X", 20): "100 63 100 100 100 100 93 3 100",
    ("full", "X+", 10): "100 100 100 100 100 100 96 0 100",
    ("full", "X+", 20): "100 100 100 100 100 100 100 0 100",
    ("bayesian", "X+", 10): "100 100 100 100 100 100 100 0 100",
    ("bayesian", "X+", 20): "100 100 100 100 100 100 100 0 100",
    ("univariate", "X without the shift", 10): "0 0 100 100 100 ? 93 0 100",
    ("univariate", "X without the shift", 20): "0 0 100 100 100 100 46 0 100",
    ("univariate", "X", 10): "86 0 100 100 100 ? 96 0 100",
    ("univariate", "X", 20): "100 0 100 100 100 100 100 0 100",
    ("univariate", "X+", 10): "30 96 100 100 100 100 100 0 100",
    ("univariate", "X+", 20): "100 96 100 100 100 100 100 0 100",
}
DEFAULT = "the default"
Method = tuple[str, str, int]  # model, variant and clusters


def methods(options: Options) -> Iterator[Method]:
    for clusters in options.pick([20], [20, 10]):
        for model in MODELS:
            for variant in VARIANTS:
                if options.pick(model != "bayesian" or variant.startswith("X+"), True):
                    yield model, variant, clusters


def label(method: Method) -> str:
    return "{}, {}, {} clusters".format(*method)


def cases(options: Options) -> Iterator[Case]:
    seeds = options.pick(5, 30)
    for name, dim in DIMS.items():
        problem, _, inside = name.partition(" ")
        shared = LIMITS | {"problem": problem, "dim": dim, "black_box": True}
        shared["keywords"] = {"optimum": 0.35} if inside else {}
        for method in methods(options):
            model, variant, clusters = method
            size = clusters * round(guideline_size(model, dim)) // 2
            algorithm = tg.MAMaLGaM(model, clusters=clusters, population=size, **VARIANTS[variant])
            yield Case(name, dim, label(method), solve, shared | {"algorithm": algorithm}, seeds)
        yield Case(name, dim, DEFAULT, solve, shared | {"algorithm": tg.Hybrid()}, seeds)


def _cells(results: Results, method: str) -> Iterator[str]:
    for name, dim in DIMS.items():
        runs = results.of(name, dim, method)
        spent = runs.median("evaluations") / 1_000
        yield f"{runs.solved}: {spent}" if spent.low == spent.high else runs.solved


def success_table(options: Options, results: Results) -> str:
    rows = []
    for method in methods(options):
        if method in PAPER:
            rows.append([f"{label(method)}: the paper's %", *PAPER[method].split(), ""])
        rows.append([label(method), *_cells(results, label(method))])
    rows.append([DEFAULT, *_cells(results, DEFAULT)])
    note = "Runs that succeeded, and where most did, thousands of evaluations."
    return table("To IGD 0.01", ["Method", *DIMS], rows, note)


def main() -> None:
    options = read_options("mamalgam", __doc__)
    publish(options, success_table(options, run_cases(cases(options), options)))


if __name__ == "__main__":
    main()
