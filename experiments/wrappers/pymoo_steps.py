"""pymoo's NSGA-II and NSGA-III. They run on the CPU, whatever the device."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

import torchgomea as tg
from experiments.wrappers.steps import Array, Step, directions, signs


def begin(
    name: str,
    problem: tg.Problem,
    device: str,
    population: int,
    own_version: dict | None,
    seed: int,
) -> Step:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.core.termination import NoTermination

    start = np.random.default_rng(seed).uniform(*problem.init, size=(population, problem.dim))
    problem = _wrapped(problem) if own_version is None else _benchmark(problem, own_version)
    # On cheap functions, looking for duplicates costs more time than it saves.
    make = {
        "NSGA-II": lambda: NSGA2(population, sampling=start, eliminate_duplicates=False),
        "NSGA-III": lambda: NSGA3(directions(problem.n_obj), eliminate_duplicates=False),
    }[name]
    warm_up, algorithm = (
        make().setup(problem, seed=s, termination=NoTermination()) for s in (0, seed)
    )
    warm_up.next()
    warm_up.next()

    def step() -> tuple[int, Callable[[], Array]]:
        algorithm.next()
        return algorithm.evaluator.n_eval, lambda: algorithm.pop.get("F")

    return step


def _benchmark(problem: tg.Problem, keywords: dict) -> Any:
    from pymoo.problems import get_problem

    shape = {} if problem.name.startswith("zdt") else {"n_obj": problem.objectives}
    if problem.name.startswith("wfg"):
        return _wrapped(problem)  # pymoo's has other position variables by default.
    theirs = get_problem(problem.name, n_var=problem.dim, **shape)
    if optimum := keywords.get("optimum"):
        evaluate = theirs._evaluate
        theirs._evaluate = lambda x, *rest, **more: evaluate(
            np.hstack([x[:, :1], abs(x[:, 1:] - optimum)]), *rest, **more
        )
    return theirs


def _wrapped(problem: tg.Problem) -> Any:
    from pymoo.core.problem import Problem

    class Wrapped(Problem):
        def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
            out["F"] = problem(torch.from_numpy(x)).numpy() * signs(problem)

    bounds = {"xl": problem.lower.numpy(), "xu": problem.upper.numpy()}
    return Wrapped(n_var=problem.dim, n_obj=problem.objectives, **bounds)
