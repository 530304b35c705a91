"""A method for `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable, Iterable
from contextlib import suppress
from math import inf, nan
from typing import TYPE_CHECKING, Any

import numpy as np

from torchgomea.base.arguments import Numeric, real_number, real_tensor
from torchgomea.base.host import to_host
from torchgomea.problem.advice import warn
from torchgomea.problem.bounds import ScipyBounds, split_bounds
from torchgomea.problem.problem import Problem
from torchgomea.problem.scipy_function import Constraint, ScipyFunction
from torchgomea.results.result import Result
from torchgomea.results.stop import ORDINARY_ENDS, Stop
from torchgomea.run.minimize import minimize
from torchgomea.search.task import SKIPPED

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_OPTIONS = inspect.signature(minimize).parameters.keys() - {"problem", "x0", "callback"}


def scipy_method(
    fun: Callable[..., Any],
    x0: Numeric,
    args: tuple[Any, ...] = (),
    *,
    bounds: "ScipyBounds | None" = None,
    constraints: "Constraint | Iterable[Constraint] | None" = (),
    callback: Callable[..., Any] | None = None,
    jac: object = None,
    hess: object = None,
    hessp: object = None,
    tol: float | None = None,
    maxfev: float | None = None,
    maxiter: float | None = None,
    disp: bool = False,
    init: Numeric | None = None,
    equality_tolerance: float | None = None,
    **options: Any,
) -> "OptimizeResult":
    """Pass this as `method=` to `scipy.optimize.minimize`.

    The arguments from `maxfev` on are given in SciPy's `options`.

    Args:
        fun: `fun(x, *args)` gets one point as a NumPy array, and returns a number.
        x0: A start point `[dim]`, which is clipped to the bounds.
        args: More arguments for `fun`.
        bounds: A `Bounds`, or one `(low, high)` pair per variable, with None for no bound.
        constraints: One or several of SciPy's dicts, `LinearConstraint` and `NonlinearConstraint`.
            `fun` is never called outside an inequality that has `keep_feasible`, which a dict may
            have as a key.
        callback: `callback(xk)` or `callback(intermediate_result)`, called after each generation.
            Raising `StopIteration` ends the run.
        jac: Not used. Giving it causes a warning.
        hess: Not used. Giving it causes a warning.
        hessp: Not used. Giving it causes a warning.
        tol: Not used. Giving it causes a warning.
        maxfev: The most evaluations.
        maxiter: The most generations.
        disp: Whether to show progress, and print the result.
        init: The start range, as for `Problem`. By default the bounds, and `x0 +- max(1, |x0|)`
            where one is absent.
        equality_tolerance: An equality constraint holds within this distance. By default it is met
            to rounding.
        **options: Passed to `torchgomea.minimize`, such as `algorithm`, `seed` and `target`. Those
            that it does not know cause a warning.

    Returns:
        An `OptimizeResult` with `x`, `fun`, `nfev`, `nit`, `violation`, `seed`, `message`,
            `success` and `status`. The status is 0 for success, 1 if the target was missed, 2 if no
            point was feasible, 3 if there is no minimum, and 99 if the callback or Ctrl-C ended
            the run.

    Raises:
        TypeError: If a constraint is of an unknown kind.
        ValueError: If `x0` is not finite, a constraint is incomplete, `maxiter`
            is below 1, or `maxfev` and `max_evals` differ.

    Example:
        >>> from scipy.optimize import minimize
        >>> import torchgomea as tg
        >>> options = {"target": 1e-8, "seed": 1}
        >>> found = minimize(lambda x: x @ x, [3, 4], method=tg.scipy_method, options=options)
        >>> found.success, found.fun <= 1e-8
        (True, True)
    """
    for name, value in {"jac": jac, "hess": hess, "hessp": hessp, "tol": tol}.items():
        if value is not None and value is not False:
            warn(f"torchgomea does not use {name}", RuntimeWarning)
    options = _known(options)
    if (limit := inf if maxiter is None else real_number("maxiter", maxiter)) < 1:
        raise ValueError(f"maxiter must be at least 1, not {maxiter}")
    if maxfev is not None and options.setdefault("max_evals", maxfev) != maxfev:
        raise ValueError("maxfev and max_evals are one limit; give only one of them")
    options.setdefault("progress", bool(disp))
    start = np.atleast_1d(to_host(real_tensor("x0", x0)))
    if not np.isfinite(start).all():
        raise ValueError("x0 holds a NaN or infinite value")
    lower, upper = map(to_host, split_bounds((-inf, inf) if bounds is None else bounds, len(start)))
    start = start.clip(lower, upper)  # as SciPy's methods do: basinhopping steps over bounds
    function = ScipyFunction(fun, args, jac, constraints, start)
    problem = Problem(
        function,
        len(start),
        lower=lower,
        upper=upper,
        init=init,
        constraints=function.constraints,
        equalities=function.equalities,
        batched=False,
        numpy=True,
        equality_tolerance=equality_tolerance,
    )
    problem._skips_objective = function.keeps_feasible
    generations = _Generations(callback, limit)
    result = minimize(problem, x0=start, callback=generations, **options)
    if disp:
        print(result)
    return _final_answer(result, generations, has_target=options.get("target") is not None)


class _Generations:
    """Counts generations, and calls back in whichever of SciPy's two styles the user wrote."""

    def __init__(self, callback: Callable[..., Any] | None, limit: float) -> None:
        self.callback, self.limit, self.count = callback, limit, 0
        self.wants_result = False
        if callback is not None:
            with suppress(ValueError):  # some built-ins have no signature
                parameters = inspect.signature(callback).parameters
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


def _known(options: dict[str, Any]) -> dict[str, Any]:
    """SciPy asks of a method that it accept any option, since callers pass those of others."""
    from scipy.optimize import OptimizeWarning

    if unknown := [name for name in options if name not in _OPTIONS]:
        warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning)
    return {name: value for name, value in options.items() if name in _OPTIONS}


def _answer(result: Result, generations: int) -> "OptimizeResult":
    from scipy.optimize import OptimizeResult

    return OptimizeResult(
        x=to_host(result.x).copy(),
        fun=nan if result.f == SKIPPED and not result.feasible else float(result.f),
        nfev=round(result.evaluations),
        nit=generations,
        violation=float(result.violation),
    )


def _final_answer(result: Result, generations: _Generations, has_target: bool) -> "OptimizeResult":
    at_limit = result.stop == Stop.CALLBACK and generations.count >= generations.limit
    spent = at_limit or result.stop in (*ORDINARY_ENDS, Stop.INFEASIBLE)
    if result.stop == Stop.UNBOUNDED:
        status = 3  # as in SciPy's linprog
    elif not spent and result.stop != Stop.TARGET and result.stop != Stop.NO_VALID_POINT:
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
