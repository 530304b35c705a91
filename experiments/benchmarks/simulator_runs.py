"""The runs of `simulators`. Each method is given a function that notes what it returns."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import nullcontext
from math import floor, inf, log10
from time import perf_counter, sleep
from typing import Any
from unittest.mock import patch

import numpy as np
from pymoo.problems import get_problem
from pymoo.problems.multi.omnitest import OmniTest
from scipy import optimize

import torchgomea as tg
from experiments.harness import Measures
from experiments.problems import categories, noisy

BUDGETS, LONGER = (50, 100, 200, 300), (1_000, 5_000)
FUNCTIONS = range(1, 25)
_FIRST_INSTANCE = 10  # those below were tuned on
_QUICKEST, _SLOWEST = 0.02, 0.5
# Each with its ideal point and its nadir.
FRONTS: dict[str, tuple[Callable[[], Any], Any, Any]] = {
    "DTLZ2": (lambda: get_problem("dtlz2", n_var=8, n_obj=3), 0, 1),
    "DTLZ5": (lambda: get_problem("dtlz5", n_var=7, n_obj=3), 0, 1),
    "WFG7": (lambda: get_problem("wfg7", n_var=8, n_obj=3), 0, [2, 4, 6]),
    "WFG9": (lambda: get_problem("wfg9", n_var=6, n_obj=2), 0, [2, 4]),
    "Omni-test": (lambda: OmniTest(n_var=5), -5, 0),
    "Car side impact": (lambda: get_problem("carside"), [23.5, 3.58, 10.6], [42.8, 4.0, 12.5]),
}


def printed(values: Any) -> Any:
    return np.vectorize(lambda value: float(f"{value:.6g}"))(values)[()]


class Noted:
    """A problem of one point whose outputs have six digits, and are kept in order."""

    def __init__(self, function: Callable[..., Any], bounds: Any, **keywords: Any) -> None:
        self._function, self.outputs = function, []
        self.problem = tg.Problem(
            self, len(bounds), bounds=bounds, numpy=True, batched=False, **keywords
        )
        self.lower, self.upper = np.array(bounds, float).T
        self.categorical = np.full(len(bounds), keywords.get("categorical", False))

    def __call__(self, x: np.ndarray) -> Any:
        output = self._function(x)
        output = tuple(map(printed, output)) if isinstance(output, tuple) else printed(output)
        self.outputs.append(output)
        return output


class Bbob:
    def __init__(self, function: int, dim: int, seed: int) -> None:
        import cocoex

        self.function = cocoex.BareProblem("bbob", function, dim, _FIRST_INSTANCE + seed)
        self.bounds, self._least = [(-5, 5)] * dim, self.function.best_value()

    def gap(self, values: list[float]) -> float:
        """No less than the sixth digit can show."""
        digit = 10.0 ** (floor(log10(abs(self._least) or 1)) - 5)
        return max(min(values, default=inf) - self._least, digit)


def ours(noted: Noted, budget: int, seed: int) -> None:
    tg.minimize(noted.problem, max_evals=budget, seed=seed, progress=False)


def unmodelled(noted: Noted, budget: int, seed: int) -> None:
    with patch("torchgomea.hybrid.board.suits_a_model", lambda _: False):
        ours(noted, budget, seed)


def cobyqa(noted: Noted, budget: int, seed: int) -> None:
    """From the middle, and whenever it ends, from anywhere."""
    random, x0 = np.random.default_rng(seed), (noted.lower + noted.upper) / 2
    while (left := budget - len(noted.outputs)) > 0:
        bounds = optimize.Bounds(noted.lower, noted.upper)
        optimize.minimize(noted, x0, method="COBYQA", bounds=bounds, options={"maxfev": left})
        x0 = random.uniform(noted.lower, noted.upper)


def tpe(noted: Noted, budget: int | None, seed: int, **keywords: Any) -> None:
    import optuna

    problem = noted.problem

    def objective(trial: Any) -> Any:
        x = [
            trial.suggest_categorical(f"x{i}", range(int(high) + 1))
            if noted.categorical[i]
            else trial.suggest_float(f"x{i}", low, high)
            for i, (low, high) in enumerate(zip(noted.lower, noted.upper, strict=True))
        ]
        f = noted(np.array(x, float))
        if problem.constraints:
            f, g = f
            trial.set_user_attr("g", g.tolist())
        return f.tolist()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    limits = {"constraints_func": lambda t: t.user_attrs["g"]} if problem.constraints else {}
    sampler = optuna.samplers.TPESampler(seed=seed, **limits)
    study = optuna.create_study(directions=["minimize"] * problem.objectives, sampler=sampler)
    study.optimize(objective, budget, **keywords)


METHODS = {"ours": ours, "no model": unmodelled, "COBYQA": cobyqa, "TPE": tpe}


def run_bbob(*, seed: int, device: str, method: str, dim: int) -> Measures:
    """For each budget, the gap on each function. No method's search depends on its budget."""
    budgets = BUDGETS + LONGER * (method in ("ours", "no model"))
    gaps: Measures = {str(budget): [] for budget in budgets}
    for function in FUNCTIONS:
        bbob = Bbob(function, dim, seed)
        METHODS[method](noted := Noted(bbob.function, bbob.bounds), budgets[-1], seed)
        for budget in budgets:
            gaps[str(budget)].append(bbob.gap(noted.outputs[:budget]))
    return gaps


def run_front(*, seed: int, device: str, method: str, name: str) -> Measures:
    """The hypervolume of all feasible points so far, up to 1.1 times the nadir."""
    make, ideal, nadir = FRONTS[name]
    theirs = make()
    counts = {"objectives": theirs.n_obj, "constraints": theirs.n_ieq_constr}
    noted = Noted(theirs.evaluate, list(zip(theirs.xl, theirs.xu, strict=True)), **counts)
    METHODS[method](noted, BUDGETS[-1], seed)
    pairs = noted.outputs if theirs.n_ieq_constr else [(f, np.zeros(1)) for f in noted.outputs]
    f, g = map(np.array, zip(*pairs, strict=True))
    f = np.where((g <= 0).all(1, keepdims=True), (f - ideal) / np.subtract(nadir, ideal), 2)
    return {str(n): tg.hypervolume(f[:n], [1.1] * theirs.n_obj) for n in BUDGETS}


def run_categories(*, seed: int, device: str, method: str, name: str) -> Measures:
    problem = (categories.TUNED | categories.HELD_OUT)[name](_FIRST_INSTANCE + seed)
    bounds = list(zip(problem.lower.tolist(), problem.upper.tolist(), strict=True))
    noted = Noted(problem.fn, bounds, categorical=(problem.lower == 0).tolist())
    METHODS[method](noted, BUDGETS[-1], seed)
    return {str(budget): float(min(noted.outputs[:budget])) for budget in BUDGETS}


def run_noisy(*, seed: int, device: str, name: str, batch_size: int) -> Measures:
    problem, loss = (noisy.TUNED | noisy.HELD_OUT)[name](_FIRST_INSTANCE + seed)
    run = {"batch_size": batch_size, "seed": seed, "device": device, "progress": False}
    return {"loss": loss(tg.minimize(problem, max_evals=20_000, **run).x)}


def own_cost(*, seed: int, device: str, dim: int) -> Measures:
    bbob = Bbob(seed, dim, 1)
    ours(Noted(bbob.function, bbob.bounds), 30, seed)  # a warm-up
    start = perf_counter()
    ours(Noted(bbob.function, bbob.bounds), BUDGETS[-1], seed)
    return {"milliseconds": 1e3 * (perf_counter() - start) / BUDGETS[-1]}


def _steady_pycma(noted: Noted, pool: Any, workers: int, seconds: float, seed: int) -> None:
    """A free worker gets a sample at once, and a population's worth of values is told."""
    import cma

    def started(x0: np.ndarray) -> Any:
        bounds = [noted.lower.tolist(), noted.upper.tolist()]
        return cma.CMAEvolutionStrategy(x0, 2, {"bounds": bounds, "seed": seed, "verbose": -9})

    random, end = np.random.default_rng(seed), perf_counter() + seconds
    strategy, out, done = started((noted.lower + noted.upper) / 2), {}, []
    while perf_counter() < end:
        out |= {pool.submit(noted, x): x for x in strategy.ask(workers - len(out))}
        for future in wait(out, return_when=FIRST_COMPLETED).done:
            done.append((out.pop(future), float(future.result())))
            if len(done) == strategy.popsize:
                strategy.tell(*map(list, zip(*done, strict=True)))
                done = []
                if strategy.stop():
                    strategy = started(random.uniform(noted.lower, noted.upper))


def run_workers(
    *, seed: int, device: str, method: str, workers: int, dim: int, max_seconds: float
) -> Measures:
    """The seed is the function's number. The clock starts at the first call."""
    bbob, random, lock = Bbob(seed, dim, 1), np.random.default_rng(seed), threading.Lock()
    calls: list[tuple[float, float, float]] = []  # start, end and value

    def simulate(x: np.ndarray) -> float:
        with lock:
            seconds = _QUICKEST * (_SLOWEST / _QUICKEST) ** random.random()
            calls.append((now := perf_counter(), now + seconds, value := bbob.function(x)))
        sleep(seconds)
        return value

    noted, seconds = Noted(simulate, bbob.bounds), max_seconds + _SLOWEST
    with nullcontext() if method == "TPE" else ThreadPoolExecutor(workers) as pool:
        if method == "TPE":
            tpe(noted, None, seed, n_jobs=workers, timeout=seconds)
        elif method == "pycma":
            _steady_pycma(noted, pool, workers, seconds, seed)
        else:
            run = {"repeatable": method == "default", "max_seconds": seconds, "progress": False}
            tg.minimize(noted.problem, executor=pool, seed=seed, **run)
    starts, ends, values = np.array(calls).T
    end = starts[0] + max_seconds
    busy = (ends.clip(max=end) - starts.clip(max=end)).sum() / (workers * max_seconds)
    return {"busy": float(busy), "gap": bbob.gap(printed(values[ends <= end]).tolist())}
