"""One objective, gray box: the scalability study of Bouter, Alderliesten and Bosman,
"Achieving Highly Scalable Evolutionary Real-Valued Optimization by Exploiting Partial Evaluations".

Its peers are restarted L-BFGS and a CMA-ES of linear cost. That is LM-CMA-ES in the paper, which
pycma lacks, and here pycma's diagonal form.

quick: two sizes and the model that suits each problem, with 5 runs of up to 10 seconds.
full: each of the paper's models, 30 runs of up to an hour, the size doubling up to ten million.
"""

from collections.abc import Iterator
from functools import cache
from math import pi

import numpy as np

import torchgomea as tg
from experiments.harness import Case, Options, read_options, run_cases, solve
from experiments.papers.scalability import Method, doubling, ladders, publish_ladders
from experiments.wrappers.lbfgs import run_restarts
from experiments.wrappers.single_objective import run_pycma

PROBLEMS = ("sphere", "rosenbrock", "rastrigin", "michalewicz", "step", "soreb")


@cache
def michalewicz_optimum(dim: int) -> float:
    """Each variable's best term. Past the first hundred, it is the ridge nearest to pi / 2."""
    order = np.arange(1, dim + 1)
    x = np.linspace(0, pi, 100_001)
    early = sum((np.sin(x) * np.sin(i * x**2 / pi) ** 20).max() for i in order[:100])
    ridges = pi * np.sqrt((order[100:] // 4 + 0.5) / order[100:])
    return -float(early + np.sin(ridges).sum())


def methods(name: str, options: Options) -> dict[str, Method]:
    # By default a set is a variable alone, and on SoREB a block.
    models = {"": None} | options.pick({}, {", fixed tree": tg.linkage.FixedTree(100)})
    if name == "soreb":
        models |= options.pick({}, {", univariate": tg.linkage.Univariate()})
    algorithms = {
        f"paper's form, {sampler}{model}": tg.RVGOMEA(linkage, sampler, paper=True)
        for model, linkage in models.items()
        for sampler in ("amalgam", "cma")
    }
    algorithms |= {"our form": tg.RVGOMEA(), "the default": tg.Hybrid()}
    ours = {method: (solve, {"algorithm": algorithm}) for method, algorithm in algorithms.items()}
    return ours | {"L-BFGS": (run_restarts, {}), "diagonal CMA-ES": (run_pycma, {"diagonal": True})}


def cases(options: Options) -> Iterator[Case]:
    for name in PROBLEMS:
        steps = (
            {
                "problem": name,
                "dim": dim,
                "target": 0.95 * michalewicz_optimum(dim) if name == "michalewicz" else 1e-10,
                "max_seconds": options.seconds(10, 3600),
            }
            for dim in options.pick([40, 320], doubling(10, 10**7))
        )
        yield from ladders(name, methods(name, options), steps, options.pick(5, 30))


def main() -> None:
    options = read_options("rv_gomea", __doc__)
    note = "Michalewicz runs to 95% of its optimum. L-BFGS has autograd, which is not counted."
    publish_ladders(options, "Gray box to 1e-10", run_cases(cases(options), options), note)


if __name__ == "__main__":
    main()
