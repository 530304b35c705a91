"""A problem made of sums of terms, so that a change to a few variables is cheap to evaluate."""

from collections.abc import Callable, Sequence
from functools import reduce
from math import inf
from typing import Any

import torch
from torch import Tensor

from torchgomea.base.arguments import MAX_TERMS, whole_number
from torchgomea.problem.outputs import Outputs, as_returned, read_outputs
from torchgomea.problem.problem import Problem
from torchgomea.problem.terms import Terms


class GrayBox(Problem):
    """Sums of terms that each read a few variables.

    Args:
        terms: One `Terms`, or several. Each gives one sum.
        dim: The number of variables.
        combine: Maps the sums, of any leading batch shape, to `f` or `(f, g)`. By default they
            are added.

    The other arguments are those of `Problem`.
    """

    def __init__(
        self,
        terms: Terms | Sequence[Terms],
        dim: int,
        *,
        combine: Callable[..., Any] | None = None,
        lower: Any = -inf,
        upper: Any = inf,
        bounds: Any = None,
        init: Any = None,
        objectives: int = 1,
        constraints: int = 0,
        maximize: bool | Sequence[bool] = False,
        front: Any = None,
        name: str | None = None,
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
        )
        if combine is not None and not callable(combine):
            raise TypeError(f"combine must be a function, not {type(combine).__name__}")
        if combine is None and constraints:
            raise ValueError("a gray box with constraints needs a combine that returns (f, g)")
        self.terms = _read_terms(terms, self.dim)
        self.combine = combine

    def black_box(self) -> Problem:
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
        )

    def _in_full(self, x: Tensor) -> Outputs:
        return as_returned(self._evaluate(x))

    def _evaluate(self, x: Tensor) -> list[Tensor]:
        return self._combine([family._sum(x) for family in self.terms], x.shape[:1])

    def _combine(self, sums: Sequence[Tensor], batch: tuple[int, ...]) -> list[Tensor]:
        """`[f]` or `[f, g]` from sums of `[*batch]` or `[*batch, b]`."""
        if self.combine is not None:
            returned, source = self.combine(*sums), "combine"
        elif len({total.shape for total in sums}) > 1:
            shapes = [list(total.shape) for total in sums]
            raise ValueError(f"sums of shapes {shapes} cannot be added; give a combine")
        else:
            returned, source = reduce(torch.add, sums), "adding the sums (there is no combine)"
        return read_outputs(returned, source, batch, self.objectives, self.constraints, sums[0])


def _read_terms(terms: Any, dim: int) -> tuple[Terms, ...]:
    families = tuple(terms) if isinstance(terms, Sequence) else (terms,)
    if not families or not all(isinstance(family, Terms) for family in families):
        raise TypeError("terms must be a Terms or a non-empty list of them")
    whole_number("the number of terms", sum(map(len, families)), 1, MAX_TERMS)
    for position, family in enumerate(families):
        if (largest := int(family.variables.max())) >= dim:
            raise ValueError(f"terms[{position}] reads variable {largest}, but dim is {dim}")
    return families
