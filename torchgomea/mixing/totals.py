"""What a wave's changes do to one family's total: each change alone, or any choice of them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from torchgomea.base.indexing import add_to_columns, put_columns, take_columns
from torchgomea.mixing import drift
from torchgomea.mixing.partial import TermChange
from torchgomea.mixing.sums import along_rows
from torchgomea.problem.family import Family
from torchgomea.problem.reductions import OF_NOTHING, reduced


class Update(ABC):
    """Of the parents' `total`, `[n, ...]`. A *choice* is `[width]`, 1 where a change is taken."""

    def __init__(self, change: TermChange, total: Tensor) -> None:
        self.change, self.total, self.family = change, total, change.reads.family
        self.delta = change.new - change.old

    @abstractmethod
    def alone(self, width: int) -> Tensor:
        """The `[n, width, ...]` totals with one set changed."""

    @abstractmethod
    def joint(self, choices: Tensor) -> Tensor:
        """The `[n, c, ...]` totals of `[n, c, width]` choices. `delta` must be finite."""

    @abstractmethod
    def rises(self, slopes: Tensor, width: int) -> Tensor:
        """`[n, width]`, what each change adds to a function with these `slopes` along the total."""

    @abstractmethod
    def drift(self, error: Tensor, after: Tensor) -> Tensor:
        """`[n]`, the relative `error` of the total once it has become `after`."""

    def _weights(self, choices: Tensor) -> Tensor:
        """`[n, c, s]`, 1 for the terms that each choice changes."""
        weights = take_columns(choices.flatten(0, 1), self.change.reads.owner)
        return weights.unflatten(0, choices.shape[:2])


class SumUpdate(Update):
    def alone(self, width: int) -> Tensor:
        totals, owner = widened(self.total, width), self.change.reads.owner
        if self.change.whole:  # exact, so that it never drifts past a bound
            put_columns(totals := totals.clone(), owner, self.change.new)
        elif isinstance(owner, slice) and self.delta.shape[1] == width:
            totals = totals + self.delta
        else:
            add_to_columns(totals := totals.clone(), owner, self.delta)
        return totals

    def joint(self, choices: Tensor) -> Tensor:
        change, delta, weights = self.change, self.delta, self._weights(choices)
        totals = widened(self.total, choices.shape[1])
        if change.whole:
            chosen = weights > 0 if delta.ndim == 3 else weights[..., 0] > 0
            return torch.where(chosen, change.new, change.old)
        if delta.ndim == 3:
            return torch.baddbmm(totals, weights, delta)
        return totals + (weights * delta.unsqueeze(1)).sum(-1)

    def rises(self, slopes: Tensor, width: int) -> Tensor:
        return _by_owner(self.delta * slopes.unsqueeze(1), self.change.reads.owner, width)

    def drift(self, error: Tensor, after: Tensor) -> Tensor:
        if self.change.whole:
            return error
        return drift.estimated(error, self.total, after, self.change.old)


class GroupUpdate(Update):
    """A total for each group. A *cell* holds the terms of one group that one set changes."""

    def __init__(self, change: TermChange, total: Tensor, terms: Family) -> None:
        super().__init__(change, total)
        assert change.reads.cells is not None
        self._terms, self._cells = terms, change.reads.cells
        self._groups = self._cells.groups[self._cells.of_terms]  # [s]
        self._totals = self._grouped(total)
        self._before = self._totals.index_select(1, self._cells.groups)  # [n, cells, ...]
        self._after = self._cells_alone()

    def alone(self, width: int) -> Tensor:
        return self._among_totals(self._after, width)

    def joint(self, choices: Tensor) -> Tensor:
        weights = self._weights(choices)
        deltas = self.delta.unsqueeze(1)
        return self.total.unsqueeze(1) + self._by_group(deltas * along_rows(weights, deltas))

    def rises(self, slopes: Tensor, width: int) -> Tensor:
        slopes = self._grouped(slopes).index_select(1, self._cells.groups)
        return _by_owner((self._after - self._before) * slopes, self._cells.owners, width)

    def drift(self, error: Tensor, after: Tensor) -> Tensor:
        largest = reduced(self.change.old.abs(), "max", self._groups, self._terms.group_count)
        return drift.estimated(error, self.total, after, largest.clamp_min_(0).unsqueeze(1))

    def _cells_alone(self) -> Tensor:
        """`[n, cells, ...]`, the total of each cell's group if only that cell changes."""
        return self._before + self._by_cell(self.delta)

    def _by_cell(self, values: Tensor) -> Tensor:
        return reduced(values, self._terms.reduce, self._cells.of_terms, len(self._cells.groups))

    def _by_group(self, values: Tensor) -> Tensor:
        """`[n, c, s, ...]` values of the changed terms as `[n, c, ...]` totals."""
        terms, flat = self._terms, values.flatten(0, 1)
        groups = None if terms.groups is None else self._groups
        totals = reduced(flat, terms.reduce, groups, terms.group_count)
        return totals.unflatten(0, values.shape[:2])

    def _grouped(self, total: Tensor) -> Tensor:
        """A family without groups is one group."""
        return total.unsqueeze(1) if self._terms.groups is None else total

    def _among_totals(self, cells: Tensor, width: int) -> Tensor:
        """The `[n, width, ...]` totals, with these values in place of those of the cells."""
        totals = widened(self._totals, width).clone()
        totals[:, self._cells.owners, self._cells.groups] = cells
        return totals.squeeze(2) if self._terms.groups is None else totals


@dataclass
class Local:
    """`[n, width, ...]` totals as if the terms that each set reads were the only ones."""

    before: Tensor
    after: Tensor


class ExtremeUpdate(GroupUpdate):
    """A least or a greatest term. It is exact, and looks at the other terms only if it must."""

    def __init__(self, change: TermChange, total: Tensor, terms: Family, table: Tensor) -> None:
        self._table = table
        self._extreme = torch.minimum if terms.reduce == "min" else torch.maximum
        super().__init__(change, total, terms)

    def joint(self, choices: Tensor) -> Tensor:
        old, new = self.change.old.unsqueeze(1), self.change.new.unsqueeze(1)
        changed = self._by_group(new.where(along_rows(self._weights(choices) > 0, new), old))
        return self._extreme(changed, self._untouched.unsqueeze(1))

    def drift(self, error: Tensor, after: Tensor) -> Tensor:
        return error

    def local(self, width: int) -> Local:
        return Local(*(self._among_totals(cells, width) for cells in (self._old, self._new)))

    def _cells_alone(self) -> Tensor:
        how, groups, count = self._terms.reduce, self._cells.groups, self._terms.group_count
        self._old, self._new = self._by_cell(self.change.old), self._by_cell(self.change.new)
        first = reduced(self._old, how, groups, count)
        self._untouched = self._of_untouched_terms(first)
        leads = self._old == first[:, groups]
        second = reduced(self._old.masked_fill(leads, OF_NOTHING[how]), how, groups, count)
        leads_alone = leads & (reduced(leads.to(first.dtype), "sum", groups, count) == 1)[:, groups]
        others = second[:, groups].where(leads_alone, first[:, groups])
        return self._extreme(
            self._extreme(others, self._grouped(self._untouched)[:, groups]), self._new
        )

    def _of_untouched_terms(self, touched: Tensor) -> Tensor:
        is_behind = (
            touched > self._totals if self._terms.reduce == "min" else touched < self._totals
        )
        if not len(rows := (~is_behind).flatten(1).any(1).nonzero()[:, 0]):
            return self.total
        table = self._table[rows]
        table[:, self.change.reads.terms] = OF_NOTHING[self._terms.reduce]
        return self.total.index_put((rows,), self._terms.total_of(table))


def update_for(change: TermChange, terms: Family, table: Tensor, total: Tensor) -> Update:
    if terms.reduce != "sum":
        return ExtremeUpdate(change, total, terms, table)
    return SumUpdate(change, total) if terms.groups is None else GroupUpdate(change, total, terms)


def widened(total: Tensor, width: int) -> Tensor:
    """`[n, ...]` as a `[n, width, ...]` view."""
    return total.unsqueeze(1).expand(-1, width, *total.shape[1:])


def _by_owner(values: Tensor, owner: slice | Tensor, width: int) -> Tensor:
    rises = values.new_zeros(len(values), width)
    add_to_columns(rises, owner, torch.atleast_3d(values).sum(2))
    return rises
