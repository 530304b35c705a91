"""Runs that reach IGD 0.01 within a million evaluations, beside table 2 of Bosman, "The Anticipated
Mean Shift and Cluster Registration in Mixture-based EDAs for Multi-Objective Optimization".

quick: X+ with 20 clusters and each model, at the paper's population sizes, 5 runs.
full: X and X+ with 10 and 20 clusters, and multi-start; ZDT4 too; 30 runs.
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
DIMS = {"bd1": 10, "bd2s": 10, "gm1": 10, "gm2": 10, "zdt1": 30, "zdt2": 30, "zdt3": 30, "zdt6": 10}
LIMITS = {"target_igd": 0.01, "max_evals": 1_000_000}
MAIN = "X+ 20"
VARIANTS = {MAIN: (True, 20), "X+ 10": (True, 10), "X 20": (False, 20), "X 10": (False, 10)}
# The percentage of the paper's X+ runs with 20 clusters that succeed, where it is not 100.
PAPER = {("bd2s", "univariate"): 96} | {("zdt4", model): 0 for model in MODELS}


def dims(options: Options) -> dict[str, int]:
    return DIMS | options.pick({}, {"zdt4": 10})


def variants(options: Options) -> list[str]:
    return options.pick([MAIN], [*VARIANTS, "multi-start"])


def algorithm(model: str, variant: str, dim: int) -> tg.MAMaLGaM:
    if variant not in VARIANTS:
        return tg.MAMaLGaM(model)
    plus, clusters = VARIANTS[variant]
    return tg.MAMaLGaM(model, plus, clusters, clusters * round(guideline_size(model, dim)) // 2)


def cases(options: Options) -> Iterator[Case]:
    for name, dim in dims(options).items():
        for model in MODELS:
            for variant in variants(options):
                settings = {
                    "problem": name,
                    "dim": dim,
                    "algorithm": algorithm(model, variant, dim),
                }
                seeds = options.pick(5, 30)
                yield Case(name, dim, f"{model} {variant}", solve, settings | LIMITS, seeds)


def success_table(options: Options, results: Results, model: str) -> str:
    rows, others = [], variants(options)[1:]
    for name, dim in dims(options).items():
        runs = results.of(name, dim, f"{model} {MAIN}")
        costs = [runs.median("evaluations"), runs.median("seconds")]
        solved = [results.of(name, dim, f"{model} {variant}").solved for variant in others]
        rows.append([name, dim, runs.solved, f"{PAPER.get((name, model), 100)}%", *costs, *solved])
    header = ["Problem", "Variables", f"{MAIN} solved", "Paper", "Evaluations", "Seconds", *others]
    return table(f"MAMaLGaM with the {model} model", header, rows)


def main() -> None:
    options = read_options("mamalgam", __doc__)
    results = run_cases(cases(options), options)
    publish(options, *(success_table(options, results, model) for model in MODELS))


if __name__ == "__main__":
    main()
