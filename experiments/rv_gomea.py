"""One objective, gray box: the scalability study of Bouter, Alderliesten and Bosman,
"Achieving Highly Scalable Evolutionary Real-Valued Optimization by Exploiting Partial Evaluations".

quick: every problem with no settings, and SoREB of 1,000 variables by each model and sampler.
full: each model and sampler, 30 runs of up to an hour, the size doubling up to ten million.
"""

from collections.abc import Iterator
from functools import cache
from math import pi

import numpy as np

import torchgomea as tg
from experiments.harness import Case, Options, read_options, run_cases
from experiments.scalability import doubling, ladder, publish_ladders

QUICK_SIZES = {
    "sphere": (10, 100, 1_000, 10_000),
    "rosenbrock": (10, 40, 160),
    "rastrigin": (10, 100, 1_000),
    "michalewicz": (10, 100, 1_000),
    "step": (10, 100, 1_000),
    "soreb": (10, 40, 160),
}
MODELS = {
    "univariate": tg.linkage.Univariate(),
    "fixed tree": tg.linkage.FixedTree(100),
    "blocks": tg.linkage.Blocks(5),
}


@cache
def michalewicz_optimum(dim: int) -> float:
    """Each variable's best term. Past the first hundred, it is the ridge nearest to pi / 2."""
    order = np.arange(1, dim + 1)
    x = np.linspace(0, pi, 100_001)
    early = sum((np.sin(x) * np.sin(i * x**2 / pi) ** 20).max() for i in order[:100])
    ridges = pi * np.sqrt((order[100:] // 4 + 0.5) / order[100:])
    return -float(early + np.sin(ridges).sum())


def cases(options: Options) -> Iterator[Case]:
    def runs(
        name: str, method: str, algorithm: object, sizes: list[int], cap: float, seeds: int
    ) -> Iterator[Case]:
        shared = {"algorithm": algorithm, "max_seconds": options.seconds(cap, 3600)}
        targets = (0.95 * michalewicz_optimum(d) if name == "michalewicz" else 1e-10 for d in sizes)
        steps = (shared | {"dim": d, "target": t} for d, t in zip(sizes, targets, strict=True))
        return ladder(name, method, steps, options.pick(seeds, 30))

    everything = doubling(10, 10**7)
    for name, sizes in QUICK_SIZES.items():
        yield from runs(name, "default", None, options.pick(list(sizes), everything), 15, 5)
        for model, linkage in MODELS.items():
            in_paper = model != "blocks" or name == "soreb"
            if options.pick(name == "soreb" and model != "univariate", in_paper):
                for sampler in ("amalgam", "cma"):
                    algorithm = tg.RVGOMEA(linkage=linkage, sampler=sampler)
                    cap, seeds = (30, 5) if model == "blocks" else (120, 1)
                    dims = options.pick([1_000], everything)
                    yield from runs(name, f"{model}, {sampler}", algorithm, dims, cap, seeds)


def main() -> None:
    options = read_options("rv_gomea", __doc__)
    results = run_cases(cases(options), options)
    publish_ladders(
        options, "Gray box to 1e-10", results, "Michalewicz runs to 95% of its optimum."
    )


if __name__ == "__main__":
    main()
