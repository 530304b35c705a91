"""What a search may ask of the driver. It never calls the user's function itself.

A request is a batch of rows. Its answer is a list of tensors, each with one row per request row,
in the user's signs and without an autograd graph. Rows that the budget did not cover are NaN.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from math import nan
from typing import Self, TypeVar

import torch
from torch import Tensor

from torchgomea.base.host import copy_of
from torchgomea.base.indexing import Index
from torchgomea.base.modes import differentiating
from torchgomea.problem import autograd
from torchgomea.problem.autograd import NotDifferentiableError
from torchgomea.problem.blocks import Function, Order, blocks_by_autograd
from torchgomea.problem.family import Family
from torchgomea.problem.graybox import structure_of
from torchgomea.problem.problem import Problem
from torchgomea.problem.structure import Soften, Structure

Answer = list[Tensor]

# A solution keeps its terms' values, unless they are so long and many that memory suffers.
_KEPT_TERM_LENGTH, _KEPT_NUMBERS = 16, 1 << 14


class Request(ABC):
    answers_terms = False  # whether its answer has terms, and not outputs
    needs_autograd = False  # if so it is answered whole, in the calling process

    @abstractmethod
    def __len__(self) -> int:
        """The number of rows."""

    @property
    def cost(self) -> float:
        """Evaluations charged for each row."""
        return 1.0

    @abstractmethod
    def part(self, rows: slice) -> Self:
        """The same request for some of the rows."""

    @abstractmethod
    def evaluate(self, problem: Problem) -> Answer:
        """Call the user's function. For the driver alone."""


T = TypeVar("T")
# A piece of a search: it yields requests, is sent their answers, and returns a T.
Steps = Generator[Request, Answer, T]


@dataclass
class Points(Request):
    """Full evaluations. The answer is `[f]` or `[f, g]`, of `[n, m]` and `[n, c]`."""

    x: Tensor  # [n, dim]

    def __len__(self) -> int:
        return self.x.shape[0]

    def part(self, rows: slice) -> Self:
        return replace(self, x=self.x[rows])

    def evaluate(self, problem: Problem) -> Answer:
        return [output.detach() for output in problem._evaluate(self.x)]

    def evaluate_point(self, problem: Problem, x: Tensor) -> Answer:
        """One of its rows, for a function of one point."""
        return problem._call(x)


@dataclass
class Residuals(Points):
    """Full evaluations of a function with a loss. The answer ends with `[n, r, b]` residuals."""

    shape: tuple[int, ...] = ()  # `(r, b)`, if they have been seen

    def evaluate(self, problem: Problem) -> Answer:
        return [output.detach() for output in problem._with_residuals(self.x, self.shape)]

    def evaluate_point(self, problem: Problem, x: Tensor) -> Answer:
        return problem._call(x, self.shape)


class Repeats(Points):
    """Full evaluations of a noisy function, which are made even where a value is known."""


class AllTerms(Points):
    """Full evaluations of a gray box, term by term.

    The answer has one tensor per `Terms`, constraints last: every term's value, `[n, terms]` or
    `[n, terms, b]`, or where those are too many to keep, only their sum, `[n, 1, b]`.
    """

    answers_terms = True

    def evaluate(self, problem: Problem) -> Answer:
        box = _structure(problem)
        limits = [family.values_at(self.x).detach().clone() for family in box.limits]
        return [self._tally(family) for family in box.terms] + limits

    def _tally(self, family: Family) -> Tensor:
        if not family.is_plain:
            return family.values_at(self.x).detach().clone()
        if family.has_total and not _is_kept(family, family.evaluate_one(self.x)):
            return family.total_at(self.x).detach().unsqueeze(1)
        tally, filled = None, 0
        for piece in family.evaluate_all(self.x):
            if tally is None:
                rows = len(family) if _is_kept(family, piece) else 1
                tally = piece.new_zeros(len(piece), rows, *piece.shape[2:])
            if tally.shape[1] == len(family):
                tally[:, filled : filled + piece.shape[1]] = piece.detach()
            else:
                tally += piece.detach().sum(1, keepdim=True)
            filled += piece.shape[1]
        assert tally is not None
        return tally


def _structure(problem: Problem) -> Structure:
    structure = structure_of(problem)
    assert structure is not None
    return structure


def _is_kept(family: Family, values: Tensor) -> bool:
    """Whether a family's terms are short or few enough to keep, given the `values` of some."""
    length = values[0, 0].numel()
    return length <= _KEPT_TERM_LENGTH or length * len(family) <= _KEPT_NUMBERS


@dataclass
class SomeTerms(Request):
    """A partial evaluation. The answer has one `[n, s]` or `[n, s, b]` tensor per entry."""

    answers_terms = True
    # Per entry: which Terms, which `s` of its terms, and their variables' values [n, s, k].
    entries: list[tuple[int, Index, Tensor]]
    share: float  # of all the problem's terms
    in_parts: bool = False  # whether the answer has the terms' residuals or branches instead

    def __len__(self) -> int:
        return self.entries[0][2].shape[0]

    @property
    def cost(self) -> float:
        return self.share

    def part(self, rows: slice) -> Self:
        return replace(self, entries=[(at, which, v[rows]) for at, which, v in self.entries])

    def evaluate(self, problem: Problem) -> Answer:
        families = _structure(problem).families
        evaluate = Family.parts if self.in_parts else Family.evaluate
        return [evaluate(families[at], v, which).detach() for at, which, v in self.entries]


@dataclass
class RowTerms(SomeTerms):
    """One entry, in which each row has its own terms, `[n, s]`. The answer is `[n, s, b]`."""

    def part(self, rows: slice) -> Self:
        [(at, terms, v)] = self.entries
        assert isinstance(terms, Tensor)
        return replace(self, entries=[(at, terms[rows], v[rows])])

    def evaluate(self, problem: Problem) -> Answer:
        v = self.entries[0][2]
        values = self._function(problem)(v.flatten(0, 1)[None], slice(None))
        return [values[0].detach().unflatten(0, v.shape[:2])]

    def _function(self, problem: Problem) -> Function:
        [(at, terms, _)] = self.entries
        assert isinstance(terms, Tensor)
        family = _structure(problem).families[at]
        evaluate = family.parts if self.in_parts else family.evaluate
        return lambda v, which: torch.atleast_3d(evaluate(v, terms.flatten()[which].clone()))


@dataclass
class TermSlopes(RowTerms):
    """The answer ends with `[n, s, b, k]` Jacobians. It has no numbers if autograd has failed."""

    needs_autograd = True
    width: int = 1  # b

    @differentiating()
    def evaluate(self, problem: Problem) -> Answer:
        [(at, _, v)] = self.entries
        order = Order(at, (v.shape[0] * v.shape[1], self.width, v.shape[2]), False)
        try:
            found = blocks_by_autograd(self._function(problem), v.flatten(0, 1), order)
        except NotDifferentiableError:
            return [v[:, :0, 0]] * 2
        return [table.unflatten(0, v.shape[:2]) for table in found[:2]]


@dataclass
class TermBlocks(Request):
    """The derivatives of terms at one point, by autograd.

    The answer has the three tensors of `blocks_by_autograd` for each order, under an axis for the
    one row. They have no numbers where autograd has failed.
    """

    answers_terms = needs_autograd = True
    x: Tensor  # [1, dim]
    orders: list[Order]
    share: float  # the evaluations that their copies come to

    def __len__(self) -> int:
        return 1

    @property
    def cost(self) -> float:
        return self.share

    def part(self, rows: slice) -> Self:
        return self

    @differentiating()
    def evaluate(self, problem: Problem) -> Answer:
        answer = []
        for order in self.orders:
            try:
                answer += [
                    t[None] for t in blocks_by_autograd(*terms_at(problem, self.x, order), order)
                ]
            except NotDifferentiableError:
                answer += [self.x[:, :0]] * 3
        return answer


def terms_at(problem: Problem, x: Tensor, order: Order) -> tuple[Function, Tensor]:
    """The function of the ordered terms, and their `[terms, k]` variables at `[1, dim]`."""
    if order.family < 0:

        def whole(v: Tensor, _: slice) -> Tensor:
            if problem._on_leaf is not None and v.requires_grad:
                problem._on_leaf(v)
            return problem._parts(v[:, 0]).unsqueeze(1)

        return whole, x
    family = _structure(problem).families[order.family]
    evaluate = family.parts if order.in_parts else family.evaluate
    return lambda v, which: torch.atleast_3d(evaluate(v, which)), family.variables_at(x)[0]


@dataclass
class Gradients(Request):
    """Full evaluations and one backward pass. The answer is `[f, gradient]` or `[f, g, gradient]`.

    `weigh` maps `[f]` or `[f, g]` to weights of the same shapes; row i of the gradient `[n, dim]`
    is that of row i's weighted outputs. The weights may depend on all rows, so the batch is whole:
    `part` is a plain evaluation, whose answer lacks the gradient.

    With `soften`, it is the softened outputs that are weighed. They come before the gradient.
    """

    needs_autograd = True
    x: Tensor  # [n, dim]
    weigh: Callable[[Answer], list[Tensor]]
    verify: bool = False  # look for a detached objective, at one backward pass each
    tolerated: tuple[type[Exception], ...] = ()  # on these, the answer is NaN and has no gradient
    soften: Soften | None = None  # for a gray box with extremes

    def __len__(self) -> int:
        return self.x.shape[0]

    def part(self, rows: slice) -> Points:  # type: ignore[override]
        return Points(self.x[rows])

    @differentiating()
    def evaluate(self, problem: Problem) -> Answer:
        try:
            return self._differentiate(problem)
        except self.tolerated as error:
            autograd.raise_if_out_of_memory(error)
            counts = filter(None, (problem.objectives, problem.constraints))
            return [self.x.new_full((len(self), count), nan) for count in counts]

    def _differentiate(self, problem: Problem) -> Answer:
        x = copy_of(self.x).requires_grad_()
        true: Answer = []

        def softened(x: Tensor) -> Answer:
            box = _structure(problem)
            tables = box.tables(x)
            true.extend(box.outputs_of_terms([table.detach() for table in tables]))
            return box.outputs_of_terms(tables, self.soften)

        outputs = autograd.trace(problem, x, None if self.soften is None else softened)
        if self.verify:
            autograd.verify(problem, outputs, x)
        values = [output.detach() for output in outputs]
        return [
            *(output.detach() for output in true),
            *values,
            autograd.backward(outputs, self.weigh(values), x),
        ]
