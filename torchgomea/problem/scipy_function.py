"""An objective and constraints in SciPy's forms, as one picklable function of a point."""

from collections.abc import Callable, Mapping
from math import inf
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from torchgomea.base.host import Array
from torchgomea.base.reals import real_array

if TYPE_CHECKING:
    from scipy.optimize import LinearConstraint, NonlinearConstraint

Constraint: TypeAlias = "Mapping[str, Any] | LinearConstraint | NonlinearConstraint"


class ScipyFunction:
    """Returns `f`, or `(f, g)` if `constraints` is above zero. `start` shows their sizes.

    With `jac=True`, `fun` returns its value and a gradient. Outside a constraint that has
    `keep_feasible` it is not called, and `f` is NaN.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        args: tuple[Any, ...],
        jac: object,
        constraints: Any,
        start: Array,
    ) -> None:
        self.fun, self.args, self.with_gradient = fun, args, jac is True
        # SciPy's wrapper for `jac=True` keeps the last value, which threads would hand each other.
        if type(fun).__name__ == "MemoizeJac":
            self.fun, self.with_gradient = vars(fun)["fun"], True
        if isinstance(constraints, Mapping) or hasattr(constraints, "lb"):
            constraints = [constraints]
        given = () if constraints is None else constraints
        self.parts = [_Constraint(part, start) for part in given]
        self.equalities = sum(int(part.equal.sum()) for part in self.parts)
        self.constraints = self.equalities + sum(int(part.sides.sum()) for part in self.parts)
        self.keeps_feasible = any(part.kept.any() for part in self.parts)

    def __call__(self, x: Array) -> Any:
        if not self.constraints:
            return self._objective(x)
        values = [(part, part.values(x)) for part in self.parts]
        g = [part.inequalities(v) for part, v in values] + [
            part.equalities(v) for part, v in values
        ]
        is_allowed = not self.keeps_feasible or all(part.allows(v) for part, v in values)
        return self._objective(x) if is_allowed else np.nan, np.concatenate(g)

    def _objective(self, x: Array) -> Any:
        f = self.fun(x.copy(), *self.args)
        # A failed point may be one NaN, without a gradient.
        if self.with_gradient and (isinstance(f, tuple | list) or np.ndim(f)):
            f = f[0]
        if f is not None and (values := _real("fun", f)).size == 1:
            f = values.item()  # SciPy accepts an array of one value
        return f


class _Constraint:
    """`low <= fun(x, *args) <= high`, with one value of `g` for each finite side, or equality."""

    def __init__(self, given: Constraint, start: Array) -> None:
        self.args = ()
        if isinstance(given, Mapping):
            kind = str(given.get("type")).lower()
            if kind not in ("eq", "ineq") or not callable(given.get("fun")):
                raise ValueError('a constraint dict needs a "type" of "eq" or "ineq", and a "fun"')
            self.fun, self.args = given["fun"], given.get("args", ())
            low, high = 0.0, 0.0 if kind == "eq" else inf
            keep = given.get("keep_feasible", False)
        elif hasattr(given, "lb") and (hasattr(given, "A") or hasattr(given, "fun")):
            self.fun = given.A.dot if hasattr(given, "A") else given.fun
            low, high, keep = given.lb, given.ub, given.keep_feasible
        else:
            raise TypeError(
                "a constraint must be a dict, a LinearConstraint or a NonlinearConstraint, "
                f"not {type(given).__name__}"
            )
        self.lows, self.highs, keep, _ = np.broadcast_arrays(low, high, keep, self._values(start))
        self.equal = (self.lows == self.highs) & np.isfinite(self.lows)
        self.kept = keep.astype(bool) & ~self.equal  # as in SciPy, it does nothing for an equality
        self.limits = np.concatenate([-self.lows, self.highs])
        self.sides = np.isfinite(self.limits) & ~np.tile(self.equal, 2)

    def inequalities(self, values: Array) -> Array:
        return np.concatenate([-values, values])[self.sides] - self.limits[self.sides]

    def equalities(self, values: Array) -> Array:
        return values[self.equal] - self.lows[self.equal]

    def allows(self, values: Array) -> bool:
        return bool((~self.kept | ((self.lows <= values) & (values <= self.highs))).all())

    def values(self, x: Array) -> Array:
        values, size = self._values(x), len(self.sides) // 2
        if len(values) != size:
            if len(values) != 1 or np.isfinite(values[0]):
                raise ValueError(
                    f"a constraint returned {len(values)} values, where x0 and its limits gave "
                    f"{size}; if it fails at x0, start elsewhere or return a NaN for each value"
                )
            values = values.repeat(size)
        return values

    def _values(self, x: Array) -> Array:
        return _real("a constraint", self.fun(x.copy(), *self.args)).ravel()


def _real(source: str, returned: Any) -> Array:
    try:
        return real_array(returned)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{source} must return real numbers: {error}") from None
