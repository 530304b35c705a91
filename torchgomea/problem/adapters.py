"""Problems written for pymoo. It is never imported here: whoever passes one already has."""

import sys
from collections.abc import Callable
from math import inf
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from torchgomea.base.arguments import Numeric
from torchgomea.problem.problem import Problem
from torchgomea.problem.pymoo_function import PymooFunction

if TYPE_CHECKING:
    from pymoo.core.problem import Problem as PymooProblem

ProblemLike: TypeAlias = "Problem | PymooProblem"
EQUALITY_TOLERANCE = 1e-4  # pymoo's own, and that of the CEC competitions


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
    equality_tolerance: float = EQUALITY_TOLERANCE,
) -> Problem:
    """Wrap a pymoo problem. `minimize` does so itself; call this to set one of the keywords.

    Args:
        problem: A pymoo problem of real variables.
        front: A reference front for IGD, or a function that builds it. The problem's
            `pareto_front()` is never called for you, since it may download a file.
        init: The start range, as for `Problem`. A problem without bounds needs one.
        equality_tolerance: An equality constraint `h` holds where `|h|` is at most this.

    Returns:
        A `Problem` whose constraints are the inequalities, then the equalities.

    Raises:
        TypeError: If `problem` is not a pymoo problem.
        ValueError: If a variable is not real or has no finite range to start in, or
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
    if not 0 <= equality_tolerance < inf:
        raise ValueError(f"equality_tolerance must be 0 or more, not {equality_tolerance!r}")
    _refuse_discrete(problem)
    # A problem with a runner of its own spreads a batch over its workers.
    looped = type(problem.elementwise_runner).__name__ == "LoopedElementwiseEvaluation"
    return Problem(
        PymooFunction(problem, equality_tolerance),
        problem.n_var,
        lower=_bound(problem.xl, -inf),
        upper=_bound(problem.xu, inf),
        init=init,
        objectives=problem.n_obj,
        constraints=problem.n_ieq_constr + problem.n_eq_constr,
        batched=not (problem.elementwise and looped),
        numpy=True,
        front=front,
        name=type(problem).__name__,
    )


def _refuse_discrete(problem: "PymooProblem") -> None:
    variables = getattr(problem, "vars", None) or {}
    kinds = {f"variable {name!r}": variable.vtype for name, variable in variables.items()}
    for what, kind in {**kinds, "vtype": problem.vtype}.items():
        if isinstance(kind, type) and not issubclass(kind, float | np.floating):
            raise ValueError(
                f"{what} of {type(problem).__name__} is {kind.__name__}; "
                "only real variables can be optimised"
            )


def _bound(bound: Numeric | dict[str, float | None] | None, absent: float) -> Numeric:
    if isinstance(bound, dict):
        return [absent if value is None else value for value in bound.values()]
    return absent if bound is None else bound
