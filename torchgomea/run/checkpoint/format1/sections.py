"""Format 1's sections as today's, and its problems in the forms that they had."""

from copy import copy
from typing import Any

import numpy as np
import torch

from torchgomea.problem.advice import warn
from torchgomea.problem.problem import Problem
from torchgomea.problem.pymoo_function import PymooFunction
from torchgomea.problem.scipy_function import ScipyFunction

_TOLERANCE = 1e-4  # of its adapters' equalities


def migrated(old: dict[str, Any]) -> dict[str, Any]:
    """All but the sections that only a search can make of its `journal`."""
    absent = {"noisy": False, "equalities": [], "kinds": [], "reductions": [], "names": []}
    problem = absent | old["problem"]
    setup = {"f0": None, "batch_size": 1, "memory": None} | old["setup"]
    progress = {"divergence": {}, "requests": 0} | old["progress"]
    carried = old["best"] if progress.get("carried") else None
    return (
        {"record": None, "carried": carried}
        | old
        | {"problem": problem, "setup": setup, "progress": progress}
    )


def as_it_was(problem: Problem, described: dict[str, Any]) -> Problem:
    """An equality had a tolerance, by which its points were ranked. An adapter's had no sign."""
    if not problem.equalities:
        return problem
    if described["equalities"]:
        if problem.equality_tolerance is None and described["equalities"][1] is not None:
            problem = copy(problem)
            problem.equality_tolerance = described["equalities"][1]
            warn(
                "the checkpoint goes on with its equality_tolerance of "
                f"{problem.equality_tolerance:g}; to meet equalities to rounding, start a new "
                "run from its result"
            )
    elif isinstance(problem.fn, PymooFunction | ScipyFunction):
        problem = copy(problem)
        problem.fn = Unsigned(problem)
        problem.constraints += problem.equalities * problem.fn.has_two_sides
        problem.equalities = 0
    return problem


class Unsigned:
    """A function whose equalities are `|h| - tolerance`, or for SciPy one inequality a side."""

    def __init__(self, signed: Problem) -> None:
        self._fn, self._count, given = signed.fn, signed.equalities, signed.equality_tolerance
        self._tolerance = _TOLERANCE if given is None else given
        self.has_two_sides = isinstance(signed.fn, ScipyFunction)

    def __call__(self, x: Any) -> tuple[Any, Any]:
        f, g = self._fn(x)
        return f, self.of(g)

    def of(self, g: Any) -> Any:
        g = np.asarray(torch.as_tensor(g).cpu())
        h = g[..., -self._count :]
        sides = np.concatenate([-h, h], -1) if self.has_two_sides else abs(h)
        return np.concatenate([g[..., : -self._count], sides - self._tolerance], -1)
