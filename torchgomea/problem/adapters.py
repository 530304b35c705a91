"""Problems written for pymoo. It is never imported here: whoever passes one already has."""

import sys
from collections.abc import Callable
from math import inf
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from torchgomea.base.arguments import Numeric
from torchgomea.problem.problem import Problem
from torchgomea.problem.pymoo_function import PymooFunction, options_of, whole_type

if TYPE_CHECKING:
    from pymoo.core.problem import Problem as PymooProblem

ProblemLike: TypeAlias = "Problem | PymooProblem"


def as_problem(problem: object) -> Problem:
    """A `Problem` as it is, or a pymoo problem wrapped in one."""
    if isinstance(problem, Problem):
        return problem
    if is_pymoo(problem):
        return from_pymoo(problem)
    advice = ""
    if isinstance(problem, type):
        advice = f"; pass an instance, {problem.__name__}(...)"
    elif callable(problem):
        advice = "; wrap a function as Problem(fn, dim, lower=..., upper=...)"
    raise TypeError(
        f"problem must be a Problem, a GrayBox or a pymoo problem, "
        f"not {type(problem).__name__}{advice}"
    )


def is_pymoo(problem: object) -> bool:
    core = sys.modules.get("pymoo.core.problem")
    return core is not None and isinstance(problem, core.Problem)


def from_pymoo(
    problem: "PymooProblem",
    *,
    front: Numeric | Callable[[], Numeric] | None = None,
    init: Numeric | None = None,
    equality_tolerance: float | None = None,
) -> Problem:
    """Wrap a pymoo problem. `minimize` does so itself; call this to set one of the keywords.

    Args:
        problem: A pymoo problem of real, integer, binary or `Choice` variables. A result has the
            number of each choice among its options.
        front: A reference front for IGD, or a function that builds it. The problem's
            `pareto_front()` is never called for you, since it may download a file.
        init: The start range, as for `Problem`. A problem without bounds needs one.
        equality_tolerance: An equality `h` holds where `|h|` is at most this. By default it is
            met to rounding.

    Returns:
        A `Problem` whose constraints are pymoo's `G`, and then its `H` as the equalities.

    Raises:
        TypeError: If `problem` is not a pymoo problem.
        ValueError: If a variable is of another type or has no finite range to start in, or
            `equality_tolerance` is negative or not finite.

    Example:
        >>> import torchgomea as tg
        >>> from pymoo.problems import get_problem
        >>> zdt1 = get_problem("zdt1")
        >>> tg.from_pymoo(zdt1, front=zdt1.pareto_front())
        Problem('ZDT1', dim=30, objectives=2, constraints=0)
    """
    if not is_pymoo(problem):
        raise TypeError(f"problem must be a pymoo problem, not {type(problem).__name__}")
    # A problem with a runner of its own spreads a batch over its workers.
    looped = type(problem.elementwise_runner).__name__ == "LoopedElementwiseEvaluation"
    return Problem(
        PymooFunction(problem),
        problem.n_var,
        **_variables(problem),
        init=init,
        objectives=problem.n_obj,
        constraints=problem.n_ieq_constr + problem.n_eq_constr,
        equalities=problem.n_eq_constr,
        batched=not (problem.elementwise and looped),
        numpy=True,
        front=front,
        name=type(problem).__name__,
        equality_tolerance=equality_tolerance,
    )


def _variables(problem: "PymooProblem") -> dict[str, Any]:
    """The keywords of `Problem` that describe them."""
    named = getattr(problem, "vars", None) or {}
    counts = np.array([len(options_of(variable)) for variable in named.values()] or 0)
    vtypes = {
        f"variable {name!r}": int if options_of(variable) else variable.vtype
        for name, variable in named.items()
    }
    for what, vtype in (vtypes or {"vtype": problem.vtype}).items():
        if isinstance(vtype, type) and not (
            whole_type(vtype) or issubclass(vtype, float | np.floating)
        ):
            raise ValueError(
                f"{what} of {type(problem).__name__} is {vtype.__name__}; "
                "only real, integer, binary and Choice variables can be optimised"
            )
    kinds = [whole_type(vtype) for vtype in vtypes.values() or [problem.vtype] * problem.n_var]
    lower, upper = _bound(problem.xl, named, -inf), _bound(problem.xu, named, inf)
    if counts.any():
        lower, upper = np.where(counts, 0, lower), np.where(counts, counts - 1, upper)
    is_binary = np.array([kind is bool for kind in kinds])
    labels = list(map(str, named))
    return {
        "lower": np.where(is_binary, np.maximum(lower, 0), lower) if is_binary.any() else lower,
        "upper": np.where(is_binary, np.minimum(upper, 1), upper) if is_binary.any() else upper,
        "integer": [kind is not None for kind in kinds],
        "categorical": counts > 0,
        "names": labels
        if labels and len(set(map(str.strip, labels)) - {""}) == len(labels)
        else None,
    }


def _bound(bound: Any, names: dict[str, Any], absent: float) -> Any:
    if isinstance(bound, dict):
        return [absent if bound.get(name) is None else bound[name] for name in names or bound]
    return absent if bound is None else bound
