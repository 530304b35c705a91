"""A pymoo problem as one picklable function of points."""

from collections.abc import Callable
from functools import partial
from types import MethodType
from typing import TYPE_CHECKING, Any

import numpy as np

from torchgomea.base.host import Array
from torchgomea.base.reals import real_array

if TYPE_CHECKING:
    from pymoo.core.problem import Problem as PymooProblem

# The methods that lead from `evaluate` to the user's code, and the modules that have pymoo's own.
_STEPS = ("evaluate", "do", "_evaluate_elementwise")
_MODULES = ("pymoo.core.problem", "pymoo.constraints.as_penalty", "pymoo.constraints.as_obj")


class PymooFunction:
    def __init__(self, problem: "PymooProblem") -> None:
        self.problem = problem

    def __call__(self, x: Array) -> Array | tuple[Array, Array]:
        points: Any = np.atleast_2d(x).astype(np.float64, copy=False)
        if names := getattr(self.problem, "vars", None):
            rows_by_name = [
                {name: _value(names[name], number) for name, number in zip(names, row, strict=True)}
                for row in points
            ]
            points = np.array(rows_by_name, dtype=object)
        elif kind := whole_type(self.problem.vtype):
            points = points.astype(kind)
        # All three, as pymoo's evaluator asks for them: its wrappers count on that.
        out = _StandIn(self.problem).evaluate(
            points, return_values_of=["F", "G", "H"], return_as_dictionary=True
        )
        rows = slice(None) if x.ndim == 2 else 0
        counts = {"G": self.problem.n_ieq_constr, "H": self.problem.n_eq_constr}
        g = [out[name] for name, count in counts.items() if count]
        return (out["F"][rows], np.hstack(g)[rows]) if g else out["F"][rows]


def options_of(variable: Any) -> list[Any]:
    """Those of a `Choice`; for any other variable, none."""
    options = getattr(variable, "options", None)
    return [] if options is None else list(options)


def _value(variable: Any, number: float) -> Any:
    if options := options_of(variable):
        return options[int(number)]
    return (whole_type(variable.vtype) or float)(number)


def whole_type(vtype: object) -> type | None:
    if not isinstance(vtype, type):
        return None
    if issubclass(vtype, bool | np.bool_):
        return bool
    return int if issubclass(vtype, int | np.integer) else None


class _StandIn:
    """The `self` of pymoo's own methods, which reads the user's values before they drop masks.

    The user's code still gets the problem itself, which is never changed.
    """

    def __init__(self, problem: "PymooProblem") -> None:
        self._problem = problem

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._problem, name)
        if name in _STEPS and isinstance(value, MethodType) and value.__module__ in _MODULES:
            return MethodType(value.__func__, self)
        return _StandIn(value) if name == "__object__" else value  # what a wrapper wraps

    def _evaluate_vectorized(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        self._problem._evaluate_vectorized(x, out, *args, **kwargs)
        for name in _sizes(self._problem):
            if (value := out.get(name)) is not None:
                columns = isinstance(value, list)  # which pymoo stacks side by side
                out[name] = list(map(real_array, value)) if columns else real_array(value)

    def elementwise_func(self, _: object, *args: Any) -> Callable[[Any], dict[str, Any]]:
        function = self._problem.elementwise_func(self._problem, *args)
        return partial(_one_point, function, _sizes(self._problem))


def _one_point(
    function: Callable[[Any], dict[str, Any]], sizes: dict[str, int], x: Any
) -> dict[str, Any]:
    out = function(x)
    for name, size in sizes.items():
        if size and out.get(name) is not None:
            values = out[name] = real_array(out[name])
            if values.size == size:
                out[name] = values.ravel()  # one shape for all points, failed or not
            elif values.size == 1 and not np.isfinite(values).any():
                out[name] = np.full(size, values.item())
    return out


def _sizes(problem: "PymooProblem") -> dict[str, int]:
    return {"F": problem.n_obj, "G": problem.n_ieq_constr, "H": problem.n_eq_constr}
