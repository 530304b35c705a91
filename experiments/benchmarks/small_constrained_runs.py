"""Small black boxes with constraints or integers, at equal evaluations.

An evaluation is one point, with its objective and all of its constraints.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf

import numpy as np
from scipy import optimize

import torchgomea as tg
from experiments.benchmarks.coco_runs import (
    PRECISIONS,
    Finished,
    at_budgets,
    coco_problems,
    optimum_of,
)
from experiments.harness import Measures
from experiments.problems import exact
from experiments.problems.constrained_problems import market
from experiments.problems.design_problems import DESIGNS

EQUALITY_TOLERANCE = 1e-4
SOLVED = 1e-6  # above the optimum: the last target of bbob-constrained
# SLSQP nears its constraints from outside, so it is forgiven this much. We are forgiven nothing.
SLSQP_SLACK = 1e-6


@dataclass
class Watched:
    """A function of one point, to `f` and `g`, which notes the best feasible value after each."""

    function: Callable
    bounds: np.ndarray  # [dim, 2]
    budget: int
    target: float
    constraints: int = 0
    equalities: int = 0
    integer: np.ndarray | bool = False
    start: np.ndarray | None = None  # for SLSQP
    slack: float = 0.0
    bests: list[float] = field(default_factory=list)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray] | float:
        f, g = self.function(x)
        g, first = np.array(g, float), self.constraints - self.equalities
        feasible = (g[:first] <= self.slack).all() and (abs(g[first:]) <= EQUALITY_TOLERANCE).all()
        self.bests.append(min(self.bests[-1] if self.bests else inf, f if feasible else inf))
        if len(self.bests) >= self.budget or self.bests[-1] <= self.target:
            raise Finished
        return (f, g) if self.constraints else f


def _ours(watched: Watched, seed: int, device: str) -> None:
    keywords = {name: vars(watched)[name] for name in ("constraints", "equalities", "integer")}
    problem = tg.Problem(
        watched,
        len(watched.bounds),
        bounds=optimize.Bounds(*watched.bounds.T),
        numpy=True,
        batched=False,
        **keywords,
    )
    tg.minimize(problem, max_evals=inf, seed=seed, device=device, progress=False)


def _slsqp(watched: Watched, seed: int, device: str) -> None:
    """Restarted from random points, with its own differences, and to full precision."""
    random, first = np.random.default_rng(seed), watched.constraints - watched.equalities
    watched.slack, start, known = SLSQP_SLACK, watched.start, {}

    def at(x: np.ndarray) -> tuple[float, np.ndarray]:
        if (key := x.tobytes()) not in known:
            known[key] = watched(x)
        return known[key]

    constraints = [{"type": "ineq", "fun": lambda x: -at(x)[1][:first]}] * bool(first)
    constraints += [{"type": "eq", "fun": lambda x: at(x)[1][first:]}] * bool(watched.equalities)
    while True:
        optimize.minimize(
            lambda x: at(x)[0],
            random.uniform(*watched.bounds.T) if start is None else start,
            method="SLSQP",
            bounds=watched.bounds,
            constraints=constraints,
            options={"ftol": 1e-10, "maxiter": 300},
        )
        start = None


def _evolution(watched: Watched, seed: int, device: str) -> None:
    """SciPy's defaults, restarted, and without a tolerance that would end it early."""
    random = np.random.default_rng(seed)
    while True:
        optimize.differential_evolution(
            watched, watched.bounds, integrality=watched.integer, tol=0, rng=random
        )


METHODS = {"torchgomea": _ours, "SLSQP": _slsqp, "differential evolution": _evolution}


def _run(watched: Watched, method: str, seed: int, device: str) -> np.ndarray:
    with suppress(Finished), warnings.catch_warnings(action="ignore"):
        METHODS[method](watched, seed, device)
    return np.array(watched.bests)


def on_coco(
    *,
    seed: int,
    device: str,
    suite: str,
    dim: int,
    method: str,
    budgets: list[int],
    functions: range,
) -> Measures:
    """For each function, the gap to the optimum after each budget. The seed is the instance."""
    gaps = []
    for problem in coco_problems(suite, dim, seed, functions):
        best, constraints = optimum_of(problem), problem.number_of_constraints
        watched = Watched(
            lambda x, p=problem: (p(x), p.constraint(x) if p.number_of_constraints else ()),
            np.stack([problem.lower_bounds, problem.upper_bounds], 1),
            budgets[-1] * dim,
            best + (SOLVED if constraints else PRECISIONS[-1]),
            constraints,
            integer=np.arange(dim) < problem.number_of_integer_variables,
            start=problem.initial_solution,
        )
        bests = _run(watched, method, 1_000 * seed + problem.id_function, device)
        reached = at_budgets(bests, budgets, dim)
        gaps.append((reached - best).clip(max=1e300).tolist())
    return {"gaps": gaps}


def _portfolio(assets: int, seed: int, budget: int) -> Watched:
    covariance = market(assets, seed)[1]
    target, bounds = exact.portfolio(assets, seed)[0, 0] * 1.001, np.tile([0.0, 1], (assets, 1))
    return Watched(lambda w: (w @ covariance @ w, [w.sum() - 1]), bounds, budget, target, 1, 1)


def _design(name: str, budget: int) -> Watched:
    design = DESIGNS[name]
    bounds = np.array(design.bounds, float)
    count = len(design.function(*bounds[:, 1])[1])
    return Watched(lambda x: design.function(*x), bounds, budget, design.best * (1 + 1e-4), count)


def _of_pymoo(name: str, budget: int) -> Watched:
    from pymoo.problems import get_problem

    problem = get_problem(name)

    def function(x: np.ndarray) -> tuple[float, np.ndarray]:
        f, g, h = problem.evaluate(x, return_values_of=["F", "G", "H"])
        return f[0], np.r_[g, h]

    best = problem.pareto_front().item()
    counts = problem.n_ieq_constr + problem.n_eq_constr, problem.n_eq_constr
    return Watched(
        function, np.stack(problem.bounds(), 1), budget, best + 1e-4 * abs(best), *counts
    )


def to_best_known(*, seed: int, device: str, name: str, method: str, budget: int) -> Measures:
    """The evaluations to within 0.01% of the best known value, or 0.1% for the weights."""
    if name == "10 weights":
        watched = _portfolio(10, seed, budget)
    else:
        watched = (_design if name in DESIGNS else _of_pymoo)(name, budget)
    bests = _run(watched, method, seed, device)
    return {"evaluations": len(bests), "solved": bool(bests[-1] <= watched.target)}
