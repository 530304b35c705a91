"""Small parts of a gray box as problems of their own. A batch may have a part many times."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.indexing import Index
from torchgomea.base.memory import numbers_at_once
from torchgomea.base.state import Stateful
from torchgomea.problem.family import Family
from torchgomea.problem.loss import Loss
from torchgomea.search.requests import RowTerms, SomeTerms, Steps, TermSlopes
from torchgomea.search.task import Task

_CALL_SIZE = 1 << 19  # numbers in one request, so that they stay in cache
_LEAST_SIZE = 1e-2  # of its unit: what a variable near 0 counts as, for the step of a difference


@dataclass
class Columns:
    """What a term's values are: residuals under a loss, or else summands; then any constraints."""

    loss: Loss | None
    length: int = -1  # of one residual; by default a term has one
    constraints: int = 0  # only where a part is one term
    equalities: int = 0
    equality_tolerance: float | None = None


@dataclass
class Share:
    """The terms of one family that belong to the parts."""

    family: int
    columns: Columns
    terms: Tensor  # [t], part by part
    slots: Tensor  # [t, k]: where its part has each variable, or -1 if it is another part's
    starts: Tensor  # [parts + 1], in `terms`
    is_whole: bool  # whether each part is just one of them, with its variables in order
    width: int = 0  # of a term's values, once seen


@dataclass
class Reading:
    """A share's terms in a batch."""

    rows: Tensor  # [t]
    terms: Tensor  # [t]
    slots: Tensor | None  # [t, k]; None if the share is whole
    v: Tensor  # [t, k]
    values: Tensor  # [t, b]
    jacobian: Tensor | None = None  # [t, b, k]


class Partition(Stateful):
    """Parts are padded to one size with variables that cannot move.

    Args:
        variables: `[parts, k]`, and -1 where a part has no more.
        owners: For each family, the part that each term counts for, or -1.
        x: `[1, dim]`, which gives the variables that a term reads of other parts.
    """

    saved = ("x", "widths", "units", "weights", "by_autograd", "term_widths")

    def __init__(
        self,
        task: Task,
        variables: Array,
        owners: list[Array],
        x: Tensor,
        columns: Columns | None = None,
    ) -> None:
        assert task.structure is not None
        self.task, self.x, self._box, self.by_autograd = task, x, task.structure, False
        self.variables = to_device(variables, task.device).clamp_min(0)
        self.is_own = to_device(variables >= 0, task.device)
        self.lower, self.upper = task.lower[self.variables], task.upper[self.variables]
        moves = self.is_own & (self.lower < self.upper)
        moves = moves if task.real is None else moves & task.real[self.variables]
        self.widths = task.fine_widths(x)[self.variables]
        self.units = self.widths * moves  # 0 where there is no slope
        parts, slots = np.full((2, task.dim), -1)
        rows, places = (variables >= 0).nonzero()
        parts[variables[rows, places]], slots[variables[rows, places]] = rows, places
        self._shares = [
            self._share(family, own, parts, slots, columns or Columns(terms.loss))
            for family, (terms, own) in enumerate(zip(self._box.terms, owners, strict=True))
            if (own >= 0).any()
        ]
        self.constraints = c = columns.constraints if columns else 0
        self.is_equality = torch.arange(c, device=x.device) >= c - (
            columns.equalities if columns else 0
        )
        self._tolerance = columns.equality_tolerance if columns else None
        self.has_loss = any(share.columns.loss for share in self._shares)
        self.is_fit = (
            self.has_loss
            and not self.constraints
            and all(share.columns.loss for share in self._shares)
        )
        sign = x.new_ones(1, 1) if task.signs is None else task.signs[None]
        self.weights = [sign] * len(self._box.terms)  # of each family's `[1 or terms, b]` values

    @staticmethod
    def suits(task: Task) -> bool:
        """Whether a gray box's own terms can be lowered apart: sums, without constraints."""
        box = task.structure
        return (
            box is not None
            and task.has_reals
            and not (task.problem.constraints or box.has_extremes)
        )

    def __len__(self) -> int:
        return len(self.variables)

    @property
    def term_widths(self) -> list[int]:
        return [share.width for share in self._shares]

    @term_widths.setter
    def term_widths(self, widths: list[int]) -> None:
        for share, width in zip(self._shares, widths, strict=True):
            share.width = width

    @property
    def has_free_slopes(self) -> bool:
        """Whether one backward pass gives them, so that they may as well come with each value."""
        return self.by_autograd and all(share.width == 1 for share in self._shares)

    @property
    def slope_cost(self) -> int:
        """In evaluations of a part, besides that of its value."""
        return 0 if self.has_free_slopes else max(map(self._copies, self._shares), default=0)

    def put(self, x: Tensor, v: Tensor) -> None:
        """Write the `[parts, k]` variables into `[1, dim]`."""
        x[0, self.variables[self.is_own]] = v[self.is_own]

    def read(self, parts: Tensor, v: Tensor) -> Steps[list[Reading]]:
        """The terms of `[n]` parts at `[n, k]`."""
        readings, with_slopes = [], self.has_free_slopes
        for share in self._shares:
            reading = self._laid_out(share, parts, v)
            if with_slopes:
                yield from self._by_autograd(share, reading)
            if reading.jacobian is None and len(reading.v):
                reading.values = (yield from self._values(share, reading.terms, reading.v[None]))[0]
                share.width = reading.values.shape[1]
            readings.append(reading)
        return readings

    def outputs(self, readings: list[Reading], count: int) -> tuple[Tensor, Tensor]:
        """`[n]` values, which are inf where anything is not finite, and `[n, c]` constraints."""
        f, g = self.x.new_zeros(count), self.x.new_zeros(count, 0)
        for share, reading in zip(self._shares, readings, strict=True):
            if not len(reading.v):
                continue
            own, g = self._split(share, reading.values)
            if (loss := share.columns.loss) is not None:
                own = loss(own).sum(1, keepdim=True)
            _add(f, reading, (own * self._weights(share, reading)).sum(1))
            g = g if self.constraints else g.new_zeros(count, 0)
        f = f + 0 * g.sum(1) if self.constraints else f
        return f.nan_to_num_(torch.inf, torch.inf, torch.inf), g

    def excess(self, g: Tensor, rounding: Tensor | float) -> Tensor:
        """`[n, c]`, above 0 where a constraint is violated."""
        bands = rounding if self._tolerance is None else self._tolerance
        return (g.abs() - bands).where(self.is_equality, g) if self.constraints else g

    def slopes(
        self, readings: list[Reading], parts: Tensor, wanted: Tensor, central: Tensor
    ) -> Steps[tuple[Tensor, Tensor, Tensor]]:
        """Gradients, Gauss-Newton's Hessians and the constraints' Jacobians, in `units`.

        They have a row for each of the `[n]` parts that were read, and are 0 unless it is `wanted`.
        The `central` rows take any differences on both sides.
        """
        (count, k), units = (len(parts), self.variables.shape[1]), self.units[parts]
        gradient, jacobian = units.new_zeros(count, k), units.new_zeros(count, self.constraints, k)
        matrix = units.new_zeros(count, k, k * self.has_loss)
        for share, reading in zip(self._shares, readings, strict=True):
            if reading.jacobian is None:
                reading = _some(reading, wanted[reading.rows].nonzero()[:, 0])
                if self.by_autograd:
                    yield from self._by_autograd(share, reading)
            if not len(reading.v):
                continue
            if (blocks := reading.jacobian) is None:
                blocks = yield from self._by_differences(share, reading, units, 1)
                if len(both := central[reading.rows].nonzero()[:, 0]):
                    others = yield from self._by_differences(share, _some(reading, both), units, -1)
                    blocks[both] = (blocks[both] + others) / 2
            own, limits = blocks.nan_to_num(0, 0, 0).tensor_split(
                [-self.constraints or share.width], 1
            )
            weights = self._weights(share, reading)
            if (loss := share.columns.loss) is not None:
                residuals = self._split(share, reading.values)[0]
                pulled, weights = own, 2 * weights
                if loss.name != "squares":
                    firsts = loss.slopes(residuals.square().sum(2, keepdim=True))[0]
                    pulled = own * firsts.expand_as(residuals).flatten(1).unsqueeze(2)
                _add(matrix, reading, pulled.mT @ own * weights.clamp_min(0).unsqueeze(2))
                _add(
                    gradient, reading, (residuals.flatten(1).unsqueeze(1) @ pulled)[:, 0] * weights
                )
            else:
                _add(gradient, reading, (own * weights.unsqueeze(2)).sum(1))
            if self.constraints:
                jacobian[reading.rows] = limits
        if self.has_loss:
            matrix *= units.unsqueeze(1) * units.unsqueeze(2)
        return gradient.mul_(units), matrix, jacobian.mul_(units.unsqueeze(1))

    def _share(
        self, family: int, owners: Array, parts: Array, slots: Array, columns: Columns
    ) -> Share:
        terms = np.flatnonzero(owners >= 0)
        terms = terms[owners[terms].argsort(kind="stable")]
        variables = to_host(self._family(family).variables)[terms]
        own = np.where(parts[variables] == owners[terms, None], slots[variables], -1)
        counts = np.bincount(owners[terms], minlength=len(self))
        is_whole = own.shape == self.variables.shape and (counts == 1).all()
        is_whole = bool(is_whole and (own == np.arange(own.shape[1])).all())
        tables = (to_device(t, self.task.device) for t in (terms, own, np.r_[0, counts.cumsum()]))
        return Share(family, columns, next(tables), next(tables), next(tables), is_whole)

    def _family(self, family: int) -> Family:
        return self._box.terms[family]

    def _laid_out(self, share: Share, parts: Tensor, v: Tensor) -> Reading:
        if share.is_whole:
            return Reading(torch.arange(len(v), device=v.device), share.terms[parts], None, v, v)
        starts = share.starts[parts]
        counts = share.starts[parts + 1] - starts
        rows = torch.repeat_interleave(counts)
        places = (
            torch.arange(len(rows), device=v.device) + (starts - counts.cumsum(0) + counts)[rows]
        )
        terms, slots = share.terms[places], share.slots[places]
        own = v.take(rows.unsqueeze(1) * v.shape[1] + slots.clamp_min(0))
        others = self.x.take(self._family(share.family).variables_on(v.device)[terms])
        return Reading(rows, terms, slots, own := own.where(slots >= 0, others), own)

    def _weights(self, share: Share, reading: Reading) -> Tensor:
        weights = self.weights[share.family]
        return weights if len(weights) == 1 else weights[reading.terms]

    def _split(self, share: Share, values: Tensor) -> tuple[Tensor, Tensor]:
        """`[t, b]` summands or `[t, r, length]` residuals, and `[t, c]` constraints."""
        own, g = values.tensor_split([values.shape[1] - self.constraints], 1)
        if share.columns.loss is not None:
            own = own.unflatten(
                1, (1, -1) if share.columns.length < 0 else (-1, share.columns.length)
            )
        return own, g

    def _copies(self, share: Share) -> int:
        k = share.slots.shape[1]
        return min(share.width, k) if self.by_autograd else k

    def _pieces(self, share: Share, terms: Tensor, v: Tensor) -> list[tuple[Tensor, Tensor]]:
        """Of `[t]` terms and their `[n, t, k]` variables."""
        numbers = v.shape[2] + max(share.width, self._family(share.family).data_numbers)
        size = max(1, numbers_at_once(v.device, _CALL_SIZE) // (len(v) * numbers))
        return list(zip(terms.split(size), v.split(size, 1), strict=True))

    def _values(self, share: Share, terms: Tensor, v: Tensor) -> Steps[Tensor]:
        """`[n, t, b]`, at `[n, t, k]`."""
        pieces, in_parts = [], self._family(share.family).loss is not None
        for which, own in self._pieces(share, terms, v):
            if (cost := len(which) / self._box.term_count) <= 1:
                [values] = yield SomeTerms([(share.family, which, own)], cost, in_parts)
            else:
                rows = self._in_rows(share, which.repeat(len(own)), own.flatten(0, 1), 1)
                [values] = yield RowTerms(*rows)
                values = values.flatten(0, 1)[: own[..., 0].numel()].unflatten(0, own.shape[:2])
            pieces.append(torch.atleast_3d(values))
        return pieces[0] if len(pieces) == 1 else torch.cat(pieces, 1)

    def _by_autograd(self, share: Share, reading: Reading) -> Steps[None]:
        """Give the reading its values and Jacobian, unless autograd fails."""
        if not (count := len(reading.v)):
            return
        rows = self._in_rows(share, reading.terms, reading.v, self._copies(share))
        answer = yield TermSlopes(*rows, share.width)
        if answer[1].ndim == 4:
            reading.values, reading.jacobian = (table.flatten(0, 1)[:count] for table in answer)
        else:
            self.by_autograd = False

    def _in_rows(
        self, share: Share, terms: Tensor, v: Tensor, copies: int
    ) -> tuple[list[tuple[int, Index, Tensor]], float, bool]:
        """A request's fields. Budgets and workers go by rows, so each is an evaluation at most."""
        cost = copies / self._box.term_count
        rows = min(ceil(cost * len(terms)), len(terms))
        size = ceil(len(terms) / rows)
        if more := rows * size - len(terms):
            terms, v = torch.cat([terms, terms[:more]]), torch.cat([v, v[:more]])
        entry = share.family, terms.view(rows, size), v.unflatten(0, (rows, size))
        return [entry], cost * size, self._family(share.family).loss is not None

    def _by_differences(
        self, share: Share, reading: Reading, units: Tensor, side: int
    ) -> Steps[Tensor]:
        task, v, units = self.task, reading.v, units[reading.rows]
        if reading.slots is not None:
            units = units.gather(1, reading.slots.clamp_min(0)) * (reading.slots >= 0)
        # Far from 0, a variable's own size says little of its scale.
        size = v.abs().minimum((v.abs() * units / _LEAST_SIZE).sqrt_())
        h = size.maximum(_LEAST_SIZE * units).mul_(side * task.precision**0.5)
        variables = self._family(share.family).variables_on(v.device)[reading.terms]
        lower, upper = task.lower[variables], task.upper[variables]
        ends = torch.where((v + h > upper) | (v + h < lower), v - h, v + h).clamp_(lower, upper)
        nudged = v.repeat(v.shape[1], 1, 1)
        nudged.diagonal(0, 0, 2).copy_(ends)
        rises = (yield from self._values(share, reading.terms, nudged)) - reading.values
        return rises.div_((ends - v).T.unsqueeze(2)).permute(1, 2, 0)


def _some(reading: Reading, terms: Tensor) -> Reading:
    if len(terms) == len(reading.v):
        return reading
    tables = {name: t[terms] for name, t in vars(reading).items() if t is not None}
    return replace(reading, **tables)


def _add(totals: Tensor, reading: Reading, own: Tensor) -> None:
    """Add the terms' `[t]` values, `[t, k]` gradients or `[t, k, k]` matrices to their rows'."""
    if reading.slots is None or own.ndim == 1:
        totals.index_add_(0, reading.rows, own)
        return
    slots, k = reading.slots, totals.shape[1]
    places, is_own = reading.rows.unsqueeze(1) * k + slots.clamp_min(0), slots >= 0
    if own.ndim == 3:
        places = places.unsqueeze(2) * k + slots.clamp_min(0).unsqueeze(1)
        is_own = is_own.unsqueeze(2) & is_own.unsqueeze(1)
    totals.view(-1).index_add_(0, places.flatten(), own.where(is_own, 0).flatten())
