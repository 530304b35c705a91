"""A black-box problem: a function plus keywords."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from importlib import import_module
from math import inf
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.arguments import (
    MAX_CONSTRAINTS,
    MAX_OBJECTIVES,
    MAX_VARIABLES,
    Numeric,
    read_maximize,
    real_number,
    real_tensor,
    true_or_false,
    whole_number,
)
from torchgomea.base.host import rows_at_once, to_host
from torchgomea.base.threads import UsersThreads
from torchgomea.problem.advice import call_advised
from torchgomea.problem.bounds import ScipyBounds, read_bounds
from torchgomea.problem.kinds import Flags, Kinds, read_kinds
from torchgomea.problem.loss import LossName, read_loss, read_residuals
from torchgomea.problem.names import read_names
from torchgomea.problem.outputs import Outputs, as_returned, read_outputs
from torchgomea.problem.start_range import read_start_range

if TYPE_CHECKING:
    from torchgomea.problem.graybox import GrayBox

T = TypeVar("T")


class Problem:
    """A function to minimise, `[n, dim] -> [n]` or `[n, objectives]`.

    Args:
        fn: The function. With constraints it returns `(f, g)`, `g` of `[n, constraints]`, and a
            point is feasible where `g <= 0`. Points with a NaN, infinite or masked objective rank
            last, and one NaN can stand for all the values of a failed point.
        dim: The number of variables.
        loss: If given, `fn` returns residuals `[n, r]` in place of `f`, which is the sum of their
            "squares", or of the robust "huber" or "cauchy". Those of `[n, r, b]` are vectors, each
            judged by its length.
        loss_scale: The length beyond which a robust loss grows more slowly. By default 1.
        lower: The lower bounds: one number, or one per variable.
        upper: The upper bounds: one number, or one per variable.
        bounds: In place of `lower` and `upper`, SciPy's form: a `Bounds`, or one `(low, high)` pair
            per variable.
        init: The start range `(low, high)`, each one number or one per variable, or in a form that
            `bounds` takes. By default the bounds. If these are not finite, a run needs an `x0`.
        objectives: The number of objectives.
        constraints: The number of constraints.
        maximize: Whether to maximise: one bool, or one per objective.
        batched: If false, `fn` gets one point `[dim]` at a time.
        numpy: If true, `fn` gets and returns NumPy arrays.
        front: A reference front `[k, objectives]` for IGD, or a function that builds it on demand.
        name: Shown in logs. A checkpoint made under another name is refused.
        differentiable: Where `Hybrid` gets its slopes. True is autograd, and False is differences.
            With None, autograd is tried on a batched torch function, and used if it agrees with a
            difference.
        structure: Whether `Hybrid` looks for the terms of a batched torch function, and searches it
            as a gray box if that pays.
        noisy: Whether `fn` gives a point another value each time. The result's values are then
            unbiased means of repeated evaluations, and not the luckiest draws.
        integer: Which variables take whole numbers only: one bool, or one per variable.
        categorical: Likewise, which take whole numbers that are labels, without an order.
        log: Likewise, which are searched on a log scale. They need a lower bound above 0.
        periodic: Likewise, which wrap around at their bounds, as angles do.
        equalities: How many of the last constraints must be 0, and not just at most 0.
        equality_tolerance: An equality `h` holds where `|h|` is at most this. By default each is
            met to its own rounding, where there are slopes.
        names: A name for each variable, for summaries, plots and files.
        objective_names: Likewise, for each objective.

    Raises:
        TypeError: If `fn` is not callable, a count is not a whole number, or a bound is not
            numeric.
        ValueError: If a count is out of range, a shape is wrong, the bounds cross or do not suit a
            variable's kind, or there is a loss that is not one objective to minimise.

    Example:
        >>> import torchgomea as tg
        >>> problem = tg.Problem(lambda x: x.square().sum(-1), 3, lower=-5, upper=5)
        >>> problem([[1, 2, 3], [0, 0, 1]]).tolist()
        [14.0, 1.0]
    """

    # Whether autograd is tried unasked. A plain function may keep or convert its input, so a run
    # first watches a call of it, unless it is opaque.
    _tries_autograd = _is_opaque = False
    _on_leaf: Callable[[Tensor], None] | None = None  # is shown the points that get a graph
    # Set on the copy that a search sees, whose points are in search units.
    _coding: Kinds | None = None
    # Whether `fn` leaves out the objective, as NaN, where some constraints are violated.
    _skips_objective = False

    def __init__(
        self,
        fn: Callable[..., Any],
        dim: int,
        *,
        loss: LossName | None = None,
        loss_scale: float | None = None,
        lower: Numeric = -inf,
        upper: Numeric = inf,
        bounds: "ScipyBounds | None" = None,
        init: Numeric | None = None,
        objectives: int = 1,
        constraints: int = 0,
        maximize: bool | Sequence[bool] = False,
        batched: bool = True,
        numpy: bool = False,
        front: Numeric | Callable[[], Numeric] | None = None,
        name: str | None = None,
        differentiable: bool | None = None,
        structure: bool = True,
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
        if not callable(fn):
            raise TypeError(f"fn must be a function, not {type(fn).__name__}")
        self.fn = fn
        self.dim = whole_number("dim", dim, 1, MAX_VARIABLES)
        self.objectives = whole_number("objectives", objectives, 1, MAX_OBJECTIVES)
        self.constraints = whole_number("constraints", constraints, 0, MAX_CONSTRAINTS)
        self.lower, self.upper = read_bounds(lower, upper, self.dim, bounds)  # [dim], float64
        self.names = read_names("names", names, self.dim, "variable")
        self.objective_names = read_names(
            "objective_names", objective_names, self.objectives, "objective"
        )
        self._kinds = read_kinds(
            self.lower,
            self.upper,
            self.names,
            integer=integer,
            categorical=categorical,
            log=log,
            periodic=periodic,
        )
        self.equalities = whole_number("equalities", equalities, 0)
        if self.equalities > self.constraints:
            raise ValueError(
                f"equalities is {equalities}, but constraints is {constraints}: the equalities are "
                "the last of the constraints, so count them there too"
            )
        self.equality_tolerance = _read_equality_tolerance(equality_tolerance)
        self.init = read_start_range(init, self.lower, self.upper)
        self.maximize = read_maximize(maximize, self.objectives)
        self.loss, self._loss = loss, read_loss(loss, loss_scale)
        if loss is not None and self.maximize != (False,):
            raise ValueError(
                "a loss is one objective, which is minimised; for anything else, use Terms with a "
                "loss in a GrayBox"
            )
        self.batched = bool(batched)
        self.numpy = bool(numpy)
        self.name = name
        self.differentiable = _read_differentiable(differentiable, self.numpy)
        self.structure = true_or_false("structure", structure)
        self.noisy = true_or_false("noisy", noisy)
        self._front = front if front is None or callable(front) else self._read_front(front)

    @property
    def front(self) -> Tensor | None:
        """The reference front `[k, objectives]` in the user's signs, if one is known."""
        if callable(self._front):
            with UsersThreads():
                self._front = self._read_front(self._front())
        return self._front

    def __call__(self, x: Numeric) -> Outputs:
        """Evaluate points in full.

        Args:
            x: Points `[n, dim]`, or one point `[dim]`.

        Returns:
            `f` in the user's signs, or `(f, g)` with constraints. `f` is `[n]` or `[n,
                objectives]`, and `g` is `[n, constraints]`. For one point there is no axis `n`.

        Raises:
            ValueError: If `x`, or what the function returns, has the wrong shape.
        """
        if not isinstance(x, Tensor) or not x.is_floating_point():
            x = real_tensor("x", x)
        if x.ndim not in (1, 2) or x.shape[-1] != self.dim:
            raise ValueError(f"x must have shape [n, {self.dim}], not {list(x.shape)}")
        if x.ndim == 1:
            return as_returned([output[0] for output in self._evaluate(x[None])])
        return as_returned(self._evaluate(x))

    def black_box(self) -> "Problem":
        """Have runs see nothing but values: no terms, and no autograd unless `differentiable`.

        Returns:
            A `Problem` with the same values and keywords.
        """
        hidden = copy(self)
        hidden._is_opaque, hidden.structure = True, False
        return hidden

    def gray_box(self) -> "GrayBox":
        """Find the terms of a batched torch function, for any algorithm. `Hybrid` does so itself.

        Returns:
            A `GrayBox` with the same values and keywords. Its terms hold the function's data as
                they are now, and its results are confirmed by the function.

        Raises:
            ValueError: If no terms can be found. It names the operation that is in the way.

        Example:
            >>> import torchgomea as tg
            >>> chain = tg.Problem(lambda x: x.diff().square().sum(-1), 100, lower=-5, upper=5)
            >>> chain.gray_box().terms
            (Terms(99 terms of 2 variables),)
        """
        # Not at the top, since what it makes is a `Problem` too.
        box: GrayBox = import_module("torchgomea.problem.tracing.examination").gray_box_of(self)
        return box

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        return (
            f"{type(self).__name__}({name}dim={self.dim}, objectives={self.objectives}, "
            f"constraints={self.constraints})"
        )

    def _in_search_units(self) -> Self:
        """The problem with plain real variables alone."""
        if self._kinds is None:
            return self
        coded = copy(self)
        coded._kinds, coded._coding = None, self._kinds
        coded.lower, coded.upper = self._kinds.bounds()
        coded.init = self._kinds.interval(*self.init)
        return coded

    @property
    def _has_given_loss(self) -> bool:
        """Whether the user has said that it is a fit, of which Gauss-Newton steps are expected."""
        return self._loss is not None

    def _against_tracing(self) -> str:
        """What the keywords say against it."""
        causes = {
            "it is a black_box()": self._is_opaque,
            "it has structure=False": not self.structure,
            "it has numpy=True": self.numpy,
            "it has batched=False": not self.batched,
            "it has noisy=True": self.noisy,
        }
        return next((cause for cause, holds in causes.items() if holds), "")

    def _in_own_order(self, g: Tensor) -> Tensor:
        """The function's constraints as a search holds them."""
        return g

    def _in_given_order(self, g: Tensor) -> Tensor:
        """The inverse of `_in_own_order`."""
        return g

    def _fitting(self, x: Tensor, call: Callable[[Tensor], T]) -> tuple[Tensor, T]:
        """Outside a run: `x` in the first dtype and on the first device that `call` takes."""
        errors = []
        for device in ("cpu", "cuda")[: 1 + torch.cuda.is_available()]:
            for dtype in (torch.float64, torch.float32):
                try:
                    return (fitted := x.to(device, dtype)), call(fitted)
                except RuntimeError as error:
                    errors.append(error)
        raise errors[0]

    def _confirm(self, x: Tensor) -> list[Tensor]:
        """As `_evaluate`, but by the user's own code even where something quicker stands in."""
        return self._evaluate(x)

    def _decode(self, x: Tensor) -> Tensor:
        """Points of this problem in the user's units."""
        return x if self._coding is None else self._coding.decode(x)

    def _evaluate(self, x: Tensor) -> list[Tensor]:
        """`[f]` or `[f, g]`, of `[n, objectives]` and `[n, constraints]`."""
        if self.batched and not self.numpy and (rows := rows_at_once(x)) < len(x):
            return list(map(torch.cat, zip(*map(self._call, x.split(rows)), strict=True)))
        if self.batched:
            return self._call(x)
        return [torch.stack(column) for column in zip(*map(self._call, x), strict=True)]

    def _with_residuals(self, x: Tensor, shape: tuple[int, ...] = ()) -> list[Tensor]:
        """As `_evaluate`, and then the residuals `[n, r, b]`, which have had this `shape`."""
        if self.batched:
            return self._call(x, shape)
        rows = (self._call(row, shape) for row in x)
        return [torch.stack(column) for column in zip(*rows, strict=True)]

    def _parts(self, x: Tensor, shape: tuple[int, ...] = ()) -> Tensor:
        """`[n, b]`, as if it were one term: `f` or its residuals, and then `g`."""
        if self._loss is None:
            return torch.cat(self._evaluate(x), 1)
        _, *g, residuals = self._with_residuals(x, shape)
        return torch.cat([residuals.flatten(1), *g], 1) if g else residuals.flatten(1)

    def _call(self, x: Tensor, residuals_like: tuple[int, ...] | None = None) -> list[Tensor]:
        x, residuals = self._decode(x), []
        # A copy, so that a function which edits its argument cannot edit the population.
        if self.numpy:
            with UsersThreads():
                returned = self.fn(to_host(x).copy())
        else:
            returned = call_advised(self.fn, x.clone())
        if self._loss is not None:
            has_g = self.constraints and isinstance(returned, tuple | list) and len(returned) == 2
            own = read_residuals(returned[0] if has_g else returned, x, residuals_like or ())
            f, residuals = self._loss(own).sum(-1), [own] * (residuals_like is not None)
            returned = (f, returned[1]) if has_g else f
        outputs = read_outputs(returned, "fn", x.shape[:-1], self.objectives, self.constraints, x)
        # And copies back, since it may write its next answer into the same tensors.
        return [output.clone() for output in outputs + residuals]

    def _read_front(self, front: Numeric) -> Tensor:
        points = real_tensor("front", front)
        if points.ndim != 2 or points.shape[1] != self.objectives or not len(points):
            raise ValueError(
                f"front must have shape [k, {self.objectives}], not {list(points.shape)}"
            )
        if not points.isfinite().all():
            raise ValueError("front holds a NaN or infinite value")
        return points


def _read_equality_tolerance(tolerance: float | None) -> float | None:
    if tolerance is None:
        return None
    if not 0 <= (number := real_number("equality_tolerance", tolerance)) < inf:
        raise ValueError(f"equality_tolerance must be 0 or more, not {tolerance!r}")
    return number


def _read_differentiable(flag: object, numpy: bool) -> bool | None:
    if not isinstance(flag, bool | np.bool_ | None):
        raise TypeError(f"differentiable must be True, False or None, not {flag!r}")
    if flag and numpy:
        raise ValueError("differentiable=True needs a function of tensors, but numpy is True")
    return None if flag is None else bool(flag)
