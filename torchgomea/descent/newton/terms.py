"""The derivatives of each family's terms, by autograd or by differences.

A problem without terms has one family of one term: its whole function.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from math import nan, prod

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.state import Stateful
from torchgomea.descent.differences import nudges
from torchgomea.descent.newton.stencil import Stencil, sides
from torchgomea.descent.noise import has_all_digits
from torchgomea.descent.sources import DerivativeSource
from torchgomea.problem.blocks import Order
from torchgomea.problem.loss import Loss
from torchgomea.search.requests import (
    AllTerms,
    Answer,
    Points,
    Residuals,
    SomeTerms,
    Steps,
    TermBlocks,
)

_NUMBERS_AT_ONCE = 1 << 20  # a bound on the memory of one batch of neighbours
MOST_ENTRIES = 1 << 26  # of all blocks together
NARROW = 30  # variables, of a term whose Hessian costs little
_UNCHANGED = 0.5  # as a power of the precision: Jacobians that differ by less are the same


@dataclass
class Fit:
    """The linear model of some terms' `r` residuals."""

    residuals: Array  # [s, r, 1]
    slopes: Array  # [s, r, k]
    pulls: Array  # [s, k, r], from residuals to the gradient of their weighted loss

    def pull_of_bends(self, residuals: Array, move: Array) -> Array:
        """`[s, k, 1]`, of what these residuals after an `[s, k]` move have beyond the model."""
        bends = residuals.reshape(self.residuals.shape) - self.residuals
        pull: Array = self.pulls @ (bends - self.slopes @ move[..., None])
        return pull


@dataclass
class Blocks:
    """Of `s` terms with `b` values and `k` variables, on the host."""

    jacobian: Array  # [s, b, k]
    hessian: Array | None = None  # [s, k, k], of the weighted values; for a loss, Gauss-Newton's
    rest: Array | None = None  # [s, k, k], what the true Hessian of a loss has besides
    fit: Fit | None = None


class Element(Stateful):
    """A family, and what has been seen of it."""

    saved = ("width", "residuals", "is_split", "is_curved", "checksum", "by_autograd")

    def __init__(self, family: int, variables: Array, loss: Loss | None) -> None:
        self.family, self.variables, self.loss = family, variables, loss
        self.width = 0  # how many smooth values a term has
        self.residuals = [0, 0]  # `[r, b]`, of which a loss makes the first of these
        self.is_split = False  # whether they are the two branches of a kink
        self.is_curved = loss is not None  # until its Jacobian has changed, it has no Hessian
        self.checksum = nan  # of its first Jacobian
        self.by_autograd = False

    @property
    def in_parts(self) -> bool:
        return self.is_split or self.loss is not None

    @property
    def parts(self) -> int:
        """How many values a term is differentiated in."""
        return self.width + (prod(self.residuals) - 1) * (self.loss is not None)


class TermDerivatives(Stateful):
    saved = ("elements", "has_digits")

    def __init__(self, source: DerivativeSource, *, central: bool = False) -> None:
        self._source, self._task, self._box = source, source.task, source.task.structure
        # Each row of a whole function is an evaluation, so its differences are one-sided.
        self._is_central = central or self._box is not None

    has_digits: bool | None = None  # all of them, once differences have had to ask

    @cached_property
    def elements(self) -> list[Element]:
        if self._box is None:
            return [Element(-1, np.arange(self._task.dim)[None], self._task.problem._loss)]
        return [Element(i, to_host(f.variables), f.loss) for i, f in enumerate(self._box.families)]

    @property
    def are_affordable(self) -> bool:
        """Without autograd, each pair of a curved term's variables costs a row."""
        entries = 0
        for e in self.elements:
            terms, k = e.variables.shape
            entries += terms * k * (e.parts + k * e.is_curved)
            needs_pairs = e.is_curved and not e.by_autograd and e.loss is None
            if needs_pairs and (self._box is None or k > NARROW):
                return False
        return entries <= MOST_ENTRIES

    def open(self, x: Tensor) -> Steps[Answer]:
        """Learn the terms' shapes, and their kinks. Returns their tables at this `[1, dim]`."""
        box, problem = self._box, self._task.problem
        for element in self.elements:
            element.by_autograd = self._source.kind == "autograd"
        if box is None:
            [whole] = self.elements
            whole.width = problem.objectives + problem.constraints
            if whole.loss is not None:
                whole.residuals = list((yield Residuals(x))[-1].shape[1:])
            return []
        tables = yield AllTerms(x)
        is_sum = problem.maximize == (False,) and box.is_sum
        may_be_split = box.subject_to + box.terms * is_sum
        for element, family, table in zip(self.elements, box.families, tables, strict=True):
            element.width = table.shape[2:].numel()
            if element.loss is not None:
                [parts] = yield self._request(element, slice(1), family.variables_at(x)[:, :1])
                element.residuals = [1, parts.shape[2]]
            elif family.reduce != "sum" or family in may_be_split:
                element.is_split = True
                one, other = (yield from self.parts(element, x)).chunk(2, 2)
                worse = one.minimum(other) if family.reduce == "min" else one.maximum(other)
                element.is_split = worse.equal(table.view_as(one)) and not one.equal(other)
                element.width *= 1 + element.is_split
        return tables

    def probe(self, x: Tensor, nearby: Tensor) -> Steps[list[Blocks]]:
        """Learn which families are curved: by a Hessian, or if that is dear by two Jacobians."""
        elements = self.elements
        weights = [
            np.ones((len(e.variables), 1)) * np.sqrt(np.arange(e.width) + 2) for e in elements
        ]
        is_narrow = [
            e.loss is None and e.variables.shape[1] <= NARROW and e.by_autograd for e in elements
        ]
        if not all(is_narrow):
            yield from self.at(x, [], weights, [False] * len(elements))
        return (yield from self.at(nearby, [], weights, is_narrow))

    def parts(self, element: Element, x: Tensor) -> Steps[Tensor]:
        """`[1, terms, parts]`, a family's residuals or branches."""
        assert self._box is not None
        v = self._box.families[element.family].variables_at(x)
        return (yield self._request(element, slice(None), v))[0]

    def at(
        self,
        x: Tensor,
        outputs: Answer,
        weights: list[Array],
        wanted: list[bool],
    ) -> Steps[list[Blocks]]:
        """At `[1, dim]`, with `[terms, width]` weights, and second derivatives where `wanted`."""
        orders = [
            Order(e.family, (len(e.variables), e.parts, e.variables.shape[1]), e.in_parts)
            for e in self.elements
        ]
        for element, order, own, is_wanted in zip(
            self.elements, orders, weights, wanted, strict=True
        ):
            if is_wanted:
                order.weigh = partial(_weigh, element, to_device(own, x.device, x.dtype))
        exact = [order for order, e in zip(orders, self.elements, strict=True) if e.by_autograd]
        cost = sum(order.copies * self._share(order.family, order.shape[0]) for order in exact)
        answer, found = iter((yield TermBlocks(x, exact, cost)) if exact else ()), []
        for element, order, own in zip(self.elements, orders, weights, strict=True):
            tables = [_on_host(next(answer)[0]) for _ in range(3 * element.by_autograd)]
            # A Jacobian that changes, yet has no derivative, comes from outside autograd.
            needed = 1 + bool(order.weigh and element.is_curved and element.loss is None)
            element.by_autograd = bool(tables and tables[needed].size)
            if not element.by_autograd or not np.isfinite(tables[1].sum()):
                differences = yield from self._differences(element, order, x, outputs)
                tables = list(map(_on_host, differences))
            found.append(self._finished(element, own, *tables))
        return found

    def _finished(
        self, element: Element, weights: Array, values: Array, jacobian: Array, hessian: Array
    ) -> Blocks:
        if not np.isfinite(hessian.sum()):
            hessian = np.nan_to_num(hessian, posinf=0, neginf=0)
        if element.loss is not None:
            return _through_loss(element, weights[:, 0], values, jacobian, hessian)
        if not element.is_curved:
            checksum = float(np.square(jacobian + abs(jacobian) / 2).sum())
            change = abs(checksum - element.checksum)
            has_changed = change > self._task.precision**_UNCHANGED * checksum
            element.is_curved = has_changed or bool(hessian.any())
            element.checksum = checksum if change != change else element.checksum
        return Blocks(jacobian, hessian if hessian.size else None)

    def _differences(
        self, element: Element, order: Order, x: Tensor, outputs: Answer
    ) -> Steps[list[Tensor]]:
        task, is_whole = self._task, self._box is None
        count = 1 + bool(task.problem.constraints)
        outputs = outputs or (yield Points(x))
        h = yield from self._steps(x, outputs[:count])
        near, far = sides(x[0], h if task.real is None else h * task.real, task.lower, task.upper)
        weigh = None if is_whole else order.weigh
        (terms, b, k), pieces = order.shape, []
        step = max(1, _NUMBERS_AT_ONCE // ((k + b) * (1 + 2 * k + k * k // 2 * bool(weigh))))
        for start in range(0, terms, step):
            which = slice(start, min(start + step, terms))
            index = to_device(element.variables[which], x.device)
            stencil = Stencil(
                x[0, index],
                near[index],
                far[index] if self._is_central else None,
                pairs=bool(weigh),
            )
            rows = [_parts_of(outputs)] if len(outputs) > count else []
            at_once = max(task.least_rows, _NUMBERS_AT_ONCE // (index.numel() + b))
            for first in range(len(rows), len(stencil), at_once):
                points = stencil.points(first, first + at_once)
                rows.append((yield from self._values(element, which, points)))
            values = torch.cat(rows)
            pieces.append(stencil.blocks(values, weigh and weigh(values[0], which)))
        return [torch.cat(column) for column in zip(*pieces, strict=True)]

    def _steps(self, x: Tensor, outputs: Answer) -> Steps[Tensor]:
        """`[dim]`. Only noise calls for measured ones, which suit the sum and not its terms."""
        task, source, power = self._task, self._source, 1 / (2 + self._is_central)
        if self.has_digits is None and not (yield from has_all_digits(task, x, outputs)):
            yield from source.prepare(x, outputs)
        self.has_digits = not source.is_noisy
        if source.is_noisy:
            return source.scales.steps(x, outputs, power)[0]
        if task.has_range is None:
            return nudges(task, x, power)[0]
        return task.precision**power * x[0].abs().maximum(self._least_sizes)

    @cached_property
    def _least_sizes(self) -> Tensor:
        task = self._task
        assert task.x0 is not None
        widths = to_host(task.fine_widths(task.x0[:1]))
        return to_device(self.pooled(widths / 2).clip(max=1), task.device, task.dtype)

    def pooled(self, sizes: Array) -> Array:
        """Variables with one place in a family's terms are alike, though some pass through 0."""
        pooled = sizes.copy()
        for element in self.elements:
            if len(table := element.variables) > 1:
                pooled[table] = np.maximum(pooled[table], sizes[table].mean(0))
        return pooled

    def _values(self, element: Element, which: slice, v: Tensor) -> Steps[Tensor]:
        """`[n, s, parts]`, at `[n, s, k]`."""
        if self._box is not None:
            return torch.atleast_3d((yield self._request(element, which, v))[0])
        if element.loss is None:
            return torch.cat((yield Points(v[:, 0])), 1).unsqueeze(1)
        return _parts_of((yield Residuals(v[:, 0], tuple(element.residuals))))

    def _request(self, element: Element, which: slice, v: Tensor) -> SomeTerms:
        share = self._share(element.family, v.shape[1])
        return SomeTerms([(element.family, which, v)], share, element.in_parts)

    def _share(self, family: int, terms: int) -> float:
        """The evaluations that one row of so many terms comes to."""
        if self._box is None:
            return 1.0
        return terms * (1 + self.elements[family].is_split) / self._box.term_count


def _on_host(table: Tensor) -> Array:
    return to_host(table).astype(float, copy=False)


def _parts_of(answer: Answer) -> Tensor:
    """`[n, 1, parts]`, of the answer to `Residuals`."""
    return torch.cat([answer[-1].flatten(1), *answer[1:-1]], 1).unsqueeze(1)


def _weigh(element: Element, weights: Tensor, values: Tensor, which: slice) -> Tensor:
    """From the weights of some terms' smooth values to those of their parts."""
    own = weights[which]
    if element.loss is None:
        return own
    residuals = values[:, : prod(element.residuals)].unflatten(1, element.residuals)
    slopes = element.loss.slopes(residuals.square().sum(2, keepdim=True))[0]
    return torch.cat([2 * own[:, :1] * (slopes * residuals).flatten(1), own[:, 1:]], 1)


def _through_loss(
    element: Element, weights: Array, values: Array, jacobian: Array, bends: Array
) -> Blocks:
    """From the derivatives of the residuals to those of their loss."""
    assert element.loss is not None
    (terms, _, k), (count, b), end = jacobian.shape, element.residuals, prod(element.residuals)
    residuals, slopes = values[:, :end, None], jacobian[:, :end]
    rest, twice = bends if bends.size else None, 2 * weights[:, None, None]
    scaled = slopes
    if element.loss.name != "squares":
        first, second = element.loss.slopes(np.square(residuals).reshape(terms, count, b).sum(2))
        scaled = slopes * first.repeat(b, 1)[..., None]
        pulls = (slopes * residuals).reshape(terms, count, b, k).sum(2)
        own = 2 * twice * (pulls * second[..., None]).swapaxes(1, 2) @ pulls
        rest = own if rest is None else rest + own
    gradient = 2 * residuals.swapaxes(1, 2) @ scaled
    rows = np.concatenate([gradient, jacobian[:, end:]], 1)
    fit = Fit(residuals, slopes, (twice * scaled).swapaxes(1, 2))
    return Blocks(rows, fit.pulls @ slopes, rest, fit)
