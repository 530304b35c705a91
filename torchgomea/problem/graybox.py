"""A problem made of sums of terms, so that a change to a few variables is cheap to evaluate."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from math import inf
from typing import Any, Self

from torch import Tensor

from torchgomea.base.arguments import MAX_TERMS, Numeric, whole_number
from torchgomea.problem.bounds import ScipyBounds
from torchgomea.problem.family import Family
from torchgomea.problem.kinds import Flags, Kinds
from torchgomea.problem.outputs import Outputs, as_returned
from torchgomea.problem.problem import Problem
from torchgomea.problem.start_range import some_range
from torchgomea.problem.structure import Structure
from torchgomea.problem.terms import Terms

_OF_TERMS = ("terms", "subject_to", "equations", "combine", "_kept", "_limit_widths", "_order")


class GrayBox(Problem):
    """Sums of terms that each read a few variables.

    A change to a few variables re-evaluates only the terms that read them.

    Args:
        terms: One `Terms`, or several. Each gives one total, by default its sum.
        dim: The number of variables.
        combine: Maps the totals, of any leading batch shape, to `f` or `(f, g)`. A point is
            feasible where `g <= 0`. By default the totals are added.
        subject_to: One `Terms`, or several, of which every value is a constraint of its own,
            feasible where it is at most 0. Each is called once here, to count its values.
        equations: Likewise, terms of which every value must be 0.
        lower: The lower bounds: one number, or one per variable.
        upper: The upper bounds: one number, or one per variable.
        bounds: In place of `lower` and `upper`, SciPy's form: a `Bounds`, or one `(low, high)` pair
            per variable.
        init: The start range `(low, high)`, each one number or one per variable, or in a form that
            `bounds` takes. By default the bounds. If these are not finite, a run needs an `x0`.
        objectives: The number of objectives.
        constraints: The number of constraints that `combine` returns. The attribute of this name
            also counts those of `subject_to`, which come first in `g`, and `equations`, the last.
        maximize: Whether to maximise: one bool, or one per objective.
        front: A reference front `[k, objectives]` for IGD, or a function that builds it on demand.
        name: Shown in logs. A checkpoint made under another name is refused.
        differentiable: Where `Hybrid` gets its slopes. True is autograd, and False is differences.
            With None, autograd is tried once, and used if it agrees with a difference.
        noisy: Whether a point gets another value each time. It is then searched as a black box,
            and the result's values are unbiased means of repeated evaluations.
        integer: Which variables take whole numbers only: one bool, or one per variable.
        categorical: Likewise, which take whole numbers that are labels, without an order.
        log: Likewise, which are searched on a log scale. They need a lower bound above 0.
        periodic: Likewise, which wrap around at their bounds, as angles do.
        equalities: How many of the last constraints of `combine` must be 0, and not just at most 0.
            The attribute of this name also counts those of `equations`.
        equality_tolerance: An equality `h` holds where `|h|` is at most this. By default each is
            met to its own rounding, where there are slopes.
        names: A name for each variable, for summaries, plots and files.
        objective_names: Likewise, for each objective.

    Raises:
        TypeError: If `terms` holds anything but `Terms`, `combine` is not callable, a count is not
            a whole number, or a bound is not numeric.
        ValueError: If a term reads a variable beyond `dim`, there are constraints or groups but no
            `combine`, a constraint has a reduction or a loss, or `Problem` would refuse an
            argument.

    Example:
        >>> import torchgomea as tg
        >>> steps = tg.Terms([[0, 1], [1, 2]], lambda v: (v[..., 1] - v[..., 0]).square())
        >>> chain = tg.GrayBox(steps, 3, lower=-5, upper=5)
        >>> float(chain([0, 1, 3]))
        5.0
    """

    _tries_autograd = True
    _kept: Structure | None = None  # on the copy that serves one run

    def __init__(
        self,
        terms: Terms | Sequence[Terms],
        dim: int,
        *,
        combine: Callable[..., Any] | None = None,
        subject_to: Terms | Sequence[Terms] | None = None,
        equations: Terms | Sequence[Terms] | None = None,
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
        integer: Flags = False,
        categorical: Flags = False,
        log: Flags = False,
        periodic: Flags = False,
        equalities: int = 0,
        equality_tolerance: float | None = None,
        names: Iterable[str] | None = None,
        objective_names: Iterable[str] | None = None,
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
            integer=integer,
            categorical=categorical,
            log=log,
            periodic=periodic,
            equalities=equalities,
            equality_tolerance=equality_tolerance,
            names=names,
            objective_names=objective_names,
        )
        if combine is not None and not callable(combine):
            raise TypeError(f"combine must be a function, not {type(combine).__name__}")
        if combine is None and constraints:
            raise ValueError("a gray box with constraints needs a combine that returns (f, g)")
        self.terms, self.combine = _read_terms("terms", terms, self.dim), combine
        self.subject_to = _read_terms("subject_to", subject_to, self.dim)
        self.equations = _read_terms("equations", equations, self.dim)
        whole_number("the number of terms", sum(map(len, self._families)), 1, MAX_TERMS)
        if combine is None and any(family.groups is not None for family in self.terms):
            raise ValueError("terms with groups give a total for each group, which needs a combine")
        limits = self.subject_to + self.equations
        self._limit_widths = [self._count_values(Family(terms)) for terms in limits]
        self.constraints += sum(self._limit_widths)
        self.equalities += sum(self._limit_widths[len(self.subject_to) :])

    def black_box(self) -> Problem:
        """Hide the terms, so that every change costs a full evaluation.

        Returns:
            A `Problem` with the same values and keywords.
        """
        hidden = Problem.__new__(self._hidden_as)
        vars(hidden).update({name: v for name, v in vars(self).items() if name not in _OF_TERMS})
        return hidden.black_box()

    def gray_box(self) -> "GrayBox":
        """Get its terms.

        Returns:
            This problem itself.
        """
        return self

    @property
    def _families(self) -> tuple[Terms, ...]:
        return self.terms + self.subject_to + self.equations

    @property
    def _has_given_loss(self) -> bool:
        return any(terms.loss is not None for terms in self.terms)

    @property
    def _hidden_as(self) -> type[Problem]:
        return _HiddenGrayBox

    def _in_search_units(self) -> Self:
        return super()._in_search_units()._snapshot(self._kinds)

    def _snapshot(self, coding: Kinds | None = None) -> Self:
        """The problem for one run, whose terms keep the copies of their data from call to call."""
        own = copy(self)
        own._kept = self._structure(coding)
        return own

    def _structure(self, coding: Kinds | None = None) -> Structure:
        return self._kept or Structure(
            self.dim,
            tuple(Family(terms, coding) for terms in self.terms),
            tuple(Family(terms, coding) for terms in self.subject_to),
            tuple(Family(terms, coding) for terms in self.equations),
            self._limit_widths,
            self.combine,
            self.objectives,
            self.constraints - sum(self._limit_widths),
        )

    def _in_full(self, x: Tensor) -> Outputs:
        return as_returned(self._evaluate(x))

    def _evaluate(self, x: Tensor) -> list[Tensor]:
        return self._structure().evaluate(x)

    def _count_values(self, family: Family) -> int:
        """From one call for one term."""
        low, high = some_range(self.init)
        x = ((low + high) / 2)[None]
        if self._kinds is not None:
            x = self._kinds.decode(self._kinds.encode(x))
        return len(family) * self._fitting(x, family.evaluate_one)[1].numel()


class _HiddenGrayBox(Problem):
    """What `black_box` returns. Its function is a method of the gray box."""

    def __repr__(self) -> str:
        return super().__repr__().replace(type(self).__name__, "Problem", 1)

    def _in_search_units(self) -> Self:
        own = copy(super()._in_search_units())
        if isinstance(box := getattr(self.fn, "__self__", None), GrayBox):
            own.fn = box._snapshot()._in_full
        return own


def structure_of(problem: Problem) -> Structure | None:
    """None for a black box."""
    return problem._structure() if isinstance(problem, GrayBox) else None


def _read_terms(name: str, terms: Terms | Sequence[Terms] | None, dim: int) -> tuple[Terms, ...]:
    families = tuple(terms) if isinstance(terms, Sequence) else () if terms is None else (terms,)
    is_needed = name == "terms"
    if (is_needed and not families) or not all(isinstance(family, Terms) for family in families):
        raise TypeError(f"{name} must be a Terms or a {'non-empty ' * is_needed}list of them")
    for position, family in enumerate(families):
        if (largest := int(family.variables.max())) >= dim:
            raise ValueError(f"{name}[{position}] reads variable {largest}, but dim is {dim}")
        if not is_needed and (not Family(family).is_plain or family.total is not None):
            raise ValueError(
                f"each term of {name}[{position}] is a constraint of its own, so it takes no "
                "reduce, groups or total; to limit a total, put it in terms and use combine"
            )
        if not is_needed and family.loss is not None:
            raise ValueError(f"{name}[{position}] has a loss, but a constraint needs its sign")
    return families
