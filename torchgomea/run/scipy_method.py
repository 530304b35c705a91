"""A method for `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from torchgomea.base.arguments import optional_whole_number
from torchgomea.base.host import Array, to_host
from torchgomea.problem.adapters import EQUALITY_TOLERANCE
from torchgomea.problem.bounds import split_bounds
from torchgomea.problem.problem import Problem
from torchgomea.problem.scipy_function import ScipyFunction
from torchgomea.results.result import Result
from torchgomea.results.stop import Stop
from torchgomea.run.minimize import minimize

_SPENT = (Stop.MAX_EVALS, Stop.MAX_SECONDS, Stop.STALLED, Stop.CONVERGED)


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    tol: float | None = None,
    maxfev: float | None = None,
    maxiter: int | None = None,
    disp: bool = False,
    init: Any = None,
    equality_tolerance: float = EQUALITY_TOLERANCE,
    **options: Any,
) -> Any:
    """Pass this as `method=` to `scipy.optimize.minimize`. Returns an `OptimizeResult`.

    The options are the keywords of `torchgomea.minimize` (`algorithm`, `seed`, `target`...) and:

    Args:
        maxfev, maxiter: Limits on evaluations and on generations.
        disp: Show progress, and print the result.
        init: The start range. By default the bounds, and `x0 +- max(1, |x0|)` where one is absent.
        equality_tolerance: An equality constraint holds within this distance.
    """
    for name, value in {"jac": jac, "hess": hess, "hessp": hessp, "tol": tol}.items():
        if value is not None and value is not False:
            warnings.warn(f"torchgomea does not use {name}", RuntimeWarning, stacklevel=3)
    optional_whole_number("maxiter", maxiter)
    if maxfev is not None and options.setdefault("max_evals", maxfev) != maxfev:
        raise ValueError("maxfev and max_evals are one limit; give only one of them")
    options.setdefault("progress", bool(disp))
    start = np.atleast_1d(np.asarray(x0, dtype=np.float64))
    lower, upper = map(to_host, split_bounds((-inf, inf) if bounds is None else bounds, len(start)))
    function = ScipyFunction(fun, args, constraints, start, equality_tolerance)
    problem = Problem(
        function,
        len(start),
        lower=lower,
        upper=upper,
        init=_start_range(start, lower, upper) if init is None else init,
        constraints=function.constraints,
        batched=False,
        numpy=True,
    )
    generations = _Generations(callback, maxiter or inf)
    result = minimize(problem, x0=start, callback=generations, **options)
    if disp:
        print(result)
    return _final_answer(result, generations, has_target=options.get("target") is not None)


class _Generations:
    """Counts generations, and calls back in whichever of SciPy's two styles the user wrote."""

    def __init__(self, callback: Callable[..., Any] | None, limit: float) -> None:
        self.callback, self.limit, self.count = callback, limit, 0
        parameters = {} if callback is None else inspect.signature(callback).parameters
        self.wants_result = set(parameters) == {"intermediate_result"}

    def __call__(self, result: Result) -> bool:
        self.count += 1
        if self.callback is not None:
            answer = _answer(result, self.count)
            try:
                if self.wants_result:
                    self.callback(intermediate_result=answer)
                else:
                    self.callback(answer.x)
            except StopIteration:
                return True
        return self.count >= self.limit


def _start_range(start: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    if not np.isfinite(start).all():
        raise ValueError("x0 holds a NaN or infinite value")
    centre = start.clip(lower, upper)
    reach = np.maximum(1, np.abs(centre))
    low, high = centre - reach, centre + reach
    return np.where(np.isfinite(lower), lower, low), np.where(np.isfinite(upper), upper, high)


def _answer(result: Result, generations: int) -> Any:
    from scipy.optimize import OptimizeResult

    return OptimizeResult(
        x=to_host(result.x).copy(),
        fun=float(result.f),
        nfev=round(result.evaluations),
        nit=generations,
        violation=float(result.violation),
    )


def _final_answer(result: Result, generations: _Generations, has_target: bool) -> Any:
    at_limit = result.stop == Stop.CALLBACK and generations.count >= generations.limit
    spent = at_limit or result.stop in _SPENT
    if not spent and result.stop != Stop.TARGET and result.stop != Stop.NO_VALID_POINT:
        status = 99  # as SciPy's own methods do when a callback ends them
    elif not result.feasible:
        status = 2
    else:
        status = int(spent and has_target)
    message = "The generations are used up; raise maxiter." if at_limit else result.stop.advice
    if status == 2 and result.stop != Stop.NO_VALID_POINT:
        message = f"No point met the constraints. {message}"
    answer = _answer(result, generations.count)
    answer.update(success=status == 0, status=status, message=message, seed=result.seed)
    return answer
