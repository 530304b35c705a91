"""Runs on COCO's suites. A run is one method on every function of one instance, its seed."""

import os
from collections.abc import Callable, Iterator
from contextlib import chdir, suppress
from tempfile import TemporaryDirectory
from typing import Any

import moocore
import numpy as np

import torchgomea as tg
from experiments.harness import Measures

PRECISIONS = np.logspace(2, -8, 51)  # COCO's targets, above the optimum
BOUND = 5  # of COCO's region of interest
# Every third of the 55 pairs of functions, which meets all of their 15 groups.
PAIRS = range(1, 56, 3)


class Finished(Exception):
    """The budget is spent, or the last target reached."""


class Watched:
    """A COCO function of a batch, which keeps every value."""

    def __init__(self, problem: Any, budget: int) -> None:
        self.problem, self._budget, self.values = problem, budget, []

    def __call__(self, points: np.ndarray) -> np.ndarray:
        values = [np.array(self.problem(x)) for x in points[: self._budget - len(self.values)]]
        self.values += values
        if len(self.values) >= self._budget or self.problem.final_target_hit:
            raise Finished
        return np.array(values)


def _ours(function: Watched, seed: int, device: str, algorithm: Any = None) -> None:
    dim, objectives = function.problem.dimension, function.problem.number_of_objectives
    problem = tg.Problem(function, dim, bounds=(-BOUND, BOUND), objectives=objectives, numpy=True)
    tg.minimize(problem, algorithm, max_evals=np.inf, seed=seed, device=device, progress=False)


def _pycma(function: Watched, seed: int, device: str, diagonal: bool = False) -> None:
    """As in COCO's example: from its proposals, with a step of 2 and doubling populations."""
    import cma

    options = {"verbose": -9, "verb_log": 0, "seed": seed, "CMA_diagonal": diagonal}
    cma.fmin2(
        None,
        function.problem.initial_solution_proposal,
        2,
        options | {"conditioncov_alleviate": [False, False]},
        restarts=30,
        parallel_objective=lambda points: function(np.array(points)).tolist(),
    )


def _nsga2(function: Watched, seed: int, device: str) -> None:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.core.termination import NoTermination
    from pymoo.optimize import minimize

    class Wrapped(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
            out["F"] = function(x)

    problem = Wrapped(n_var=function.problem.dimension, n_obj=2, xl=-BOUND, xu=BOUND)
    minimize(problem, NSGA2(), NoTermination(), seed=seed)


METHODS: dict[str, Callable[[Watched, int, str], None]] = {
    "torchgomea": _ours,
    "pycma": _pycma,
    "pycma, diagonal": lambda *arguments: _pycma(*arguments, diagonal=True),
    "NSGA-II": _nsga2,
}


def coco_problems(suite: str, dim: int, instance: int, functions: range) -> Iterator[Any]:
    import cocoex

    wanted = f"dimensions: {dim} function_indices: {','.join(map(str, functions))}"
    yield from cocoex.Suite(suite, f"instances: {instance}", wanted)


def _values(problem: Any, method: str, budget: int, seed: int, device: str) -> np.ndarray:
    function = Watched(problem, budget)
    with suppress(Finished):
        METHODS[method](function, 1_000 * seed + problem.id_function, device)
    return np.array(function.values)


def optimum_of(problem: Any) -> float:
    """COCO shows it only by writing its place to a file."""
    with TemporaryDirectory() as folder, chdir(folder):
        problem._best_parameter("print")
        return problem(np.loadtxt(os.listdir()[0]))  # noqa: PTH208


def at_budgets(bests: np.ndarray, budgets: list[int], dim: int) -> np.ndarray:
    """The best value after each budget, in evaluations a variable. A run may have ended before."""
    return bests[np.minimum(np.multiply(budgets, dim), len(bests)) - 1]


def reach_targets(
    *,
    seed: int,
    device: str,
    suite: str,
    dim: int,
    method: str,
    budgets: list[int],
    functions: range = range(1, 25),
) -> Measures:
    """For each function, the share of targets after each budget, in evaluations a variable."""
    shares = []
    for problem in coco_problems(suite, dim, seed, functions):
        best = np.minimum.accumulate(_values(problem, method, budgets[-1] * dim, seed, device))
        gaps = at_budgets(best, budgets, dim) - optimum_of(problem)
        shares.append((gaps[:, None] <= PRECISIONS).mean(1).round(4).tolist())
    return {"share": float(np.mean(shares, 0)[-1]), "curves": shares}


def cover_front(
    *, seed: int, device: str, dim: int, method: str, budgets: list[int], functions: range = PAIRS
) -> Measures:
    """The same for the hypervolume of all evaluated points, up to COCO's nadir point."""
    volumes = []
    for problem in coco_problems("bbob-biobj", dim, seed, functions):
        values = _values(problem, method, budgets[-1] * dim, seed, device)
        nadir = problem.largest_fvalues_of_interest
        volumes.append([moocore.hypervolume(values[: b * dim], ref=nadir) for b in budgets])
    return {"curves": volumes}
