"""A problem made of sums of terms, so that a change to a few variables is cheap to evaluate."""

from collections.abc import Callable, Sequence
from functools import reduce
from math import inf
from typing import Any

import torch
from torch import Tensor

from torchgomea.base.arguments import MAX_TERMS, Numeric, whole_number
from torchgomea.problem.advice import call_advised
from torchgomea.problem.bounds import ScipyBounds
from torchgomea.problem.outputs import Outputs, as_returned, read_outputs
from torchgomea.problem.problem import Problem
from torchgomea.problem.terms import Terms


class GrayBox(Problem):
    """Sums of terms that each read a few variables.

    A change to a few variables re-evaluates only the terms that read them.

    Args:
        terms: One `Terms`, or several. Each gives one sum.
        dim: The number of variables.
        combine: Maps the sums, of any leading batch shape, to `f` or `(f, g)`. A point is feasible
            where `g <= 0`. By default the sums are added.
        lower: The lower bounds: one number, or one per variable.
        upper: The upper bounds: one number, or one per variable.
        bounds: In place of `lower` and `upper`, SciPy's form: a `Bounds`, or one `(low, high)` pair
            per variable.
        init: The start range `(low, high)`, each one number or one per variable, or in a form that
            `bounds` takes. By default the bounds, which must then be finite.
        objectives: The number of objectives.
        constraints: The number of constraints.
        maximize: Whether to maximise: one bool, or one per objective.
        front: A reference front `[k, objectives]` for IGD, or a function that builds it on demand.
        name: Shown in logs. A checkpoint made under another name is refused.
        differentiable: Where `Hybrid` gets its slopes. True is autograd, and False is differences.
            With None, autograd is tried once, and used if it agrees with a difference.
        noisy: Whether a point gets another value each time. It is then searched as a black box,
            and the result's values are unbiased means of repeated evaluations.

    Raises:
        TypeError: If `terms` holds anything but `Terms`, `combine` is not callable, a count is not
            a whole number, or a bound is not numeric.
        ValueError: If a term reads a variable beyond `dim`, there are constraints but no `combine`,
            or `Problem` would refuse a count, a shape, the bounds or the start range.

    Example:
        >>> import torchgomea as tg
        >>> steps = tg.Terms([[0, 1], [1, 2]], lambda v: (v[..., 1] - v[..., 0]).square())
        >>> chain = tg.GrayBox(steps, 3, lower=-5, upper=5)
        >>> float(chain([0, 1, 3]))
        5.0
    """

    _tries_autograd = True

    def __init__(
        self,
        terms: Terms | Sequence[Terms],
        dim: int,
        *,
        combine: Callable[..., Any] | None = None,
        lower: Numeric = -inf,
        upper: Numeric = inf,
        bounds: "ScipyBounds | None" = None,
        init: Numeric | None = None,
        objectives: int = 1,
        constraints: int = 0,
        maximize: bool | Sequence[bool] = False,
        front: Numeric | Callable[[], Numeric] | None = None,
        name: str | None = None,
        differentiable: bool | None = None,
        noisy: bool = False,
    ) -> None:
        super().__init__(
            self._in_full,
            dim,
            lower=lower,
            upper=upper,
            bounds=bounds,
            init=init,
            objectives=objectives,
            constraints=constraints,
            maximize=maximize,
            front=front,
            name=name,
            differentiable=differentiable,
            noisy=noisy,
        )
        if combine is not None and not callable(combine):
            raise TypeError(f"combine must be a function, not {type(combine).__name__}")
        if combine is None and constraints:
            raise ValueError("a gray box with constraints needs a combine that returns (f, g)")
        self.terms = _read_terms(terms, self.dim)
        self.combine = combine

    def black_box(self) -> Problem:
        """Hide the terms, so that every change costs a full evaluation.

        Returns:
            A `Problem` with the same values, bounds, start range, front and name.
        """
        return Problem(
            self._in_full,
            self.dim,
            lower=self.lower,
            upper=self.upper,
            init=self.init,
            objectives=self.objectives,
            constraints=self.constraints,
            maximize=self.maximize,
            front=self._front,
            name=self.name,
            differentiable=self.differentiable,
            noisy=self.noisy,
        )

    def _in_full(self, x: Tensor) -> Outputs:
        return as_returned(self._evaluate(x))

    def _evaluate(self, x: Tensor) -> list[Tensor]:
        return self._combine([family._sum(x) for family in self.terms], x.shape[:1])

    def _combine(self, sums: Sequence[Tensor], batch: tuple[int, ...]) -> list[Tensor]:
        """`[f]` or `[f, g]` from sums of `[*batch]` or `[*batch, b]`."""
        if self.combine is not None:
            returned, source = call_advised(self.combine, *sums), "combine"
        elif len({total.shape for total in sums}) > 1:
            shapes = [list(total.shape) for total in sums]
            raise ValueError(f"sums of shapes {shapes} cannot be added; give a combine")
        else:
            returned, source = reduce(torch.add, sums), "adding the sums (there is no combine)"
        return read_outputs(returned, source, batch, self.objectives, self.constraints, sums[0])


def _read_terms(terms: Terms | Sequence[Terms], dim: int) -> tuple[Terms, ...]:
    families = tuple(terms) if isinstance(terms, Sequence) else (terms,)
    if not families or not all(isinstance(family, Terms) for family in families):
        raise TypeError("terms must be a Terms or a non-empty list of them")
    whole_number("the number of terms", sum(map(len, families)), 1, MAX_TERMS)
    for position, family in enumerate(families):
        if (largest := int(family.variables.max())) >= dim:
            raise ValueError(f"terms[{position}] reads variable {largest}, but dim is {dim}")
    return families
