"""The authors' `gomea` package and pycma, timed to a target value."""

from math import cos, inf, pi
from time import perf_counter
from typing import Any

import numpy as np
import torch

from experiments.harness import Measures, build_problem

# `gomea` has these in C++. It calls the others in Python, a term at a time.
GOMEA_BUILT_IN = {"sphere": "SphereFunction", "rosenbrock": "RosenbrockFunction"}


def run_gomea(
    *, seed: int, device: str, problem: str, dim: int, target: float, max_seconds: float
) -> Measures:
    """Gray-box RV-GOMEA with multi-start, given the linkage that torchgomea reads off the terms."""
    import gomea

    if problem in GOMEA_BUILT_IN:
        function = getattr(gomea.fitness, GOMEA_BUILT_IN[problem])
    else:
        function = _python_function(problem)
    fitness = function(dim, value_to_reach=target)
    # The optimiser does not keep its linkage model alive, so this variable must.
    if problem == "soreb":
        linkage = gomea.linkage.BlockMarginalProduct(block_size=5)
    else:
        linkage = gomea.linkage.Univariate()
    low, high = build_problem(problem, dim).init
    start = perf_counter()
    statistics = gomea.RealValuedGOMEA(
        fitness=fitness,
        linkage_model=linkage,
        lower_init_range=float(low[0]),
        upper_init_range=float(high[0]),
        random_seed=seed,
        max_number_of_seconds=max_seconds,
    ).run()
    seconds = perf_counter() - start
    return _measures(seconds, statistics["evaluations"][-1], statistics["best_obj_val"][-1], target)


def _python_function(problem: str) -> Any:
    from gomea.fitness import GBOFitnessFunctionRealValued

    class Rastrigin(GBOFitnessFunctionRealValued):
        def number_of_subfunctions(self) -> int:
            return self.number_of_variables

        def inputs_to_subfunction(self, term: int) -> list[int]:
            return [term]

        def subfunction(self, term: int, variables: Any) -> float:
            x = float(variables[term])
            return x * x + 10 - 10 * cos(2 * pi * x)

    # A block is a quadratic form, so half of its Hessian defines it.
    block = build_problem("soreb", 5)
    form = torch.autograd.functional.hessian(block, torch.zeros(5, dtype=torch.float64)) / 2
    root = np.linalg.cholesky(form.numpy()).T.copy()

    class SoREB(GBOFitnessFunctionRealValued):
        def number_of_subfunctions(self) -> int:
            return self.number_of_variables // 5

        def inputs_to_subfunction(self, term: int) -> list[int]:
            return list(range(5 * term, 5 * term + 5))

        def subfunction(self, term: int, variables: Any) -> float:
            y = root.dot(variables[5 * term : 5 * term + 5])
            return y.dot(y)

    return {"rastrigin": Rastrigin, "soreb": SoREB}[problem]


def run_pycma(
    *,
    seed: int,
    device: str,
    problem: str,
    dim: int,
    diagonal: bool,
    target: float,
    max_seconds: float,
) -> Measures:
    """CMA-ES on batches, restarted with twice the population whenever it stops short."""
    import cma

    function = build_problem(problem, dim, black_box=True)
    low, high = (bound.numpy() for bound in function.init)
    random = np.random.default_rng(seed)
    settings = {"verbose": -9, "CMA_diagonal": diagonal, "tolfun": 0, "tolfunhist": 0}
    if function.lower.isfinite().any():
        settings["bounds"] = [function.lower.tolist(), function.upper.tolist()]
    best, evaluations, strategy = inf, 0, None
    start = perf_counter()
    while best > target and perf_counter() - start < max_seconds:
        # Its stopping rules cost as much as a small generation, so they are asked now and then.
        if strategy is None or (strategy.countiter % 20 == 0 and strategy.stop()):
            settings["seed"] = int(random.integers(1, 1 << 31))
            if strategy is not None:
                settings["popsize"] = 2 * strategy.popsize
            step = 0.3 * float((high - low).mean())
            strategy = cma.CMAEvolutionStrategy(random.uniform(low, high), step, settings)
        points = strategy.ask()
        values = function(torch.from_numpy(np.array(points))).tolist()
        strategy.tell(points, values)
        best, evaluations = min(best, *values), evaluations + len(values)
    return _measures(perf_counter() - start, evaluations, best, target)


def _measures(seconds: float, evaluations: float, best: float, target: float) -> Measures:
    return {"seconds": seconds, "evaluations": evaluations, "best": best, "solved": best <= target}
