"""Cutting the graph into families of terms, local constraints, and what combines the totals.

A result is *broad* if it depends on many variables, and there are few like it. From the outputs
back, what is broad belongs to `combine`, and the entries of its sums and extremes are the terms.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch

from torchgomea.base.host import Array
from torchgomea.problem.loss import Loss
from torchgomea.problem.reductions import Reduction
from torchgomea.problem.terms import Terms
from torchgomea.problem.tracing.builder import Builder, Later, TooWide, Unlike
from torchgomea.problem.tracing.combine import Combine, total_of, totals_of
from torchgomea.problem.tracing.entries import Entries, entries_of
from torchgomea.problem.tracing.graph import (
    CONSTANTS,
    SHIFT,
    Fold,
    Graph,
    Obstacle,
    Operation,
    Pointwise,
    is_constant,
    operations_in,
    positions_of,
)
from torchgomea.problem.tracing.squares import residuals_of

_BROAD, _FEW = 32, 4  # so many variables, and at most one such result for every so many of them
_MOST_FAMILIES = 64  # each costs a wave its own calls
_FACTORS = (torch.mul, torch.div, torch.neg)


@dataclass
class Family:
    ids: Array  # [b, terms]
    rows: Array  # which of the terms that were asked for it has
    builder: Builder

    @property
    def variables(self) -> Array:
        assert self.builder.variables is not None
        return self.builder.variables

    def terms(self, **keywords: Any) -> Terms:
        return Terms(self.variables, self.builder.program, self.builder.data, **keywords)


class Cut(Builder):
    """Its own program is `combine`, whose inputs are the totals.

    A `fit` is the `[r, b]` residuals and the robust loss of which `f` was made.
    """

    def __init__(
        self,
        graph: Graph,
        f: Array,
        g: Array,
        equalities: int,
        fit: tuple[Array, Any] | None = None,
    ) -> None:
        super().__init__(graph)
        self.families: list[Family] = []
        self.terms_found: list[Terms] = []
        self.combine: Combine | None = None
        self._axes: list[int] = []
        graph.call = "a sum of its terms"
        columns, first = Entries.of(g), len(g) - equalities
        limits, equations = self._local(columns[:first]), self._local(columns[first:])
        self.subject_to = [family.terms() for family in limits]
        self.equations = [family.terms() for family in equations]
        self.families += limits + equations
        rows = [family.rows for family in self.families]
        self.limit_widths = list(map(len, rows))
        rest = np.setdiff1d(columns.totals, np.concatenate([columns.totals[:0], *rows]))
        self.order = np.concatenate([*rows[: len(limits)], rest, *rows[len(limits) :]])  # of `g`
        if len(rest) or not ((fit and self._losses(fit[0].T, fit[1])) or self._plain_sums(f)):
            outputs = self.build(np.concatenate([f, g[rest]])[:, None])
            if not self._axes:
                self._total(Entries.of(graph.variables()[:1]), "sum")  # a gray box needs a term
            self.combine = Combine(self.finish(outputs), self._axes[0], len(f))

    def plan(self, number: int, positions: Array) -> Later:
        operation, count = self.graph.operations[number], len(positions)
        own = Entries.of((number << SHIFT) + positions[:, 0])
        is_broad = self._is_broad(operation, count)
        if is_broad and isinstance(operation, Fold) and operation.how != "sum":
            return self._totals(
                dict(entries_of(operation, own).by_operation()), count, operation.how
            )
        if is_broad and self._linear_parts(operation, own) is not None:
            return self._totals(self._addends(own), count, "sum")
        if is_broad and isinstance(operation, Pointwise):
            return super().plan(number, positions)
        return self._totals({number: own}, count, "sum", may_stay=False)

    def _is_broad(self, operation: Operation, count: int) -> bool:
        enough = max(min(_BROAD, self.graph.dim // 2), _FEW * count)
        return operation.reach >= enough

    def _stays(self, number: int, entries: Entries) -> bool:
        """Whether they are for `combine`."""
        operation = self.graph.operations[number]
        if number == CONSTANTS or not self._is_broad(operation, 1):
            return number == CONSTANTS
        is_known = isinstance(operation, Fold | Pointwise)
        return is_known and self._is_broad(operation, len(np.unique(entries.ids)))

    def _local(self, constraints: Entries) -> list[Family]:
        local = (own for number, own in constraints.by_operation() if not self._stays(number, own))
        return [family for own in local for family in self._limits(own)]

    def _limits(self, constraints: Entries) -> list[Family]:
        try:
            families = self._families(constraints.ids[None])
        except TooWide:
            families = self._one_term(constraints.ids)
            families[0].rows = np.arange(len(constraints.ids))
        for family in families:
            family.rows = constraints.totals[family.rows]
        return families

    def _plain_sums(self, f: Array) -> bool:
        """Make the objectives sums of families, with no `combine`, if they are."""
        graph, addends, offsets = self.graph, self._addends(Entries.of(f)), np.zeros(len(f))
        if (constants := addends.pop(CONSTANTS, None)) is not None:
            np.add.at(offsets, constants.totals, graph.values(constants.ids) * constants.weights)
        if not addends or any(self._stays(number, own) for number, own in addends.items()):
            return False
        self._check_count(len(addends))
        largest = max(addends, key=lambda number: len(addends[number].ids))
        alike: dict[Any, list[Family]] = {}
        for number, own in addends.items():
            ids = self._vectors(own, np.arange(len(f)))
            if offsets.any() and number == largest:
                shares = graph.constants(offsets[:, None] / ids.shape[1])
                ids = graph.pointwise(torch.add, [ids, shares])
            for family in self._summands(ids):
                key = family.variables.shape, hash(family.variables.tobytes())
                alike.setdefault(key, []).append(family)
        for first, *others in alike.values():
            ids = first.ids
            for family in others:
                ids = graph.pointwise(torch.add, [ids, family.ids])
            for family in self._summands(ids) if others else [first]:
                residuals = residuals_of(graph, family.ids[0]) if len(f) == 1 else None
                if residuals is None or not self._losses(residuals, Loss("squares")):
                    self._keep(family)
        return True

    def _losses(self, residuals: Array, loss: Loss) -> bool:
        """Make `[b, terms]` ids the residuals of families, if they fall into such."""
        try:
            kinds = Entries.of(residuals[0]).by_operation()
            families = [f for _, own in kinds for f in self._families(residuals[:, own.totals])]
        except (TooWide, Obstacle):
            return False
        for family in families:
            self._keep(
                family, loss=loss.name, loss_scale=None if loss.name == "squares" else loss.scale
            )
        return True

    def _summands(self, ids: Array) -> list[Family]:
        """For `[b, terms]` ids that are added up. Terms of the same variables are joined."""
        try:
            families = self._families(ids)
        except TooWide:
            return self._one_term(self.graph.fold("sum", ids))
        joined = []
        for family in families:
            if (sets := _repeated_sets(family.variables)) is None:
                joined.append(family)
                continue
            count = int(sets.max()) + 1
            sums = [self.graph.fold_groups("sum", row, sets, count) for row in family.ids]
            joined += self._families(np.stack(sums))
        return joined

    def _addends(self, sums: Entries) -> dict[int, Entries]:
        """By operation, what is left when all sums and factors have been multiplied out."""
        waiting, addends = {number: [own] for number, own in sums.by_operation()}, {}
        while waiting:
            entries = Entries.cat(waiting.pop(number := max(waiting))).merged()
            parts = self._linear_parts(self.graph.operations[number], entries)
            if parts is None:
                addends[number] = entries
            for part in parts or ():
                for source, own in part[part.weights != 0].by_operation():
                    waiting.setdefault(source, []).append(own)
        return dict(sorted(addends.items()))

    def _linear_parts(self, operation: Operation, entries: Entries) -> list[Entries] | None:
        if isinstance(operation, Fold):
            return [entries_of(operation, entries)] if operation.how == "sum" else None
        if not isinstance(operation, Pointwise):
            return None
        # A sum within a term stays whole, so that its parts cancel before they are added up.
        is_outer = operation.is_lone or self._is_broad(operation, 1)
        if operation.function not in (_FACTORS + (torch.add, torch.sub) * is_outer):
            return None
        function, weights = operation.function, entries.weights
        a, b, *_ = 2 * [column.whole[positions_of(entries.ids)] for column in operation.columns]
        if function is torch.add or function is torch.sub:
            parts = [(a, weights), (b, weights if function is torch.add else -weights)]
        elif function is torch.neg:
            parts = [(a, -weights)]
        elif function is torch.mul and (is_constant(a) or is_constant(b)):
            a, b = (b, a) if is_constant(a) else (a, b)
            parts = [(a, weights * self.graph.values(b))]
        elif function is torch.div and is_constant(b) and b.all():
            parts = [(a, weights / self.graph.values(b))]
        else:
            return None
        return [Entries(ids, own, entries.totals) for ids, own in parts]

    def _totals(
        self, parts: dict[int, Entries], count: int, how: Reduction, *, may_stay: bool = True
    ) -> Later:
        """So many, each of families' totals and of entries that stay in `combine`."""
        self._check_count(len(parts))
        pieces: list[tuple[Later, Array]] = []
        for number, own in parts.items():
            if may_stay and self._stays(number, own):
                pieces.append((self._staying(own), own.totals))
            else:
                pieces += self._total(own, how)
        owners = np.concatenate([totals for _, totals in pieces] or [np.zeros(0, np.int64)])
        if len(pieces) == 1 and np.array_equal(owners, np.arange(count)):
            return pieces[0][0]
        if count == 1 and pieces:
            return lambda: self.call(partial(total_of, how), *(piece() for piece, _ in pieces))
        pieces = pieces or [
            (self.refer(np.zeros((1, 1), np.int64)), owners := np.zeros(1, np.int64))
        ]
        index = self._constant(torch.from_numpy(owners))
        function = partial(totals_of, how, count)
        return lambda: self.call(function, index, *(piece() for piece, _ in pieces))

    def _staying(self, entries: Entries) -> Later:
        values = self.refer(entries.ids[:, None])
        if (entries.weights == 1).all():
            return values
        weights = self._table(entries.weights[:, None])
        return lambda: self.call(torch.mul, values(), weights)

    def _total(self, entries: Entries, how: Reduction) -> list[tuple[Later, Array]]:
        """New inputs, each with the totals that its columns are part of."""
        owners, groups = np.unique(entries.totals, return_inverse=True)
        try:
            if how == "sum" and 2 * len(groups) > len(owners) * len(np.unique(entries.ids)):
                # Most entries count in most totals, so a term is a vector.
                families = self._summands(self._vectors(entries, owners))
                return [(self._keep(family), owners) for family in families]
            families = self._families(self._weighted(entries.ids, entries.weights)[None])
        except TooWide:
            ids = self.graph.fold_groups(how, entries.ids, groups, len(owners), entries.weights)
            return [(self._keep(self._one_term(ids)[0]), owners)]
        pieces = []
        for family in families:
            own, groups = np.unique(entries.totals[family.rows], return_inverse=True)
            pieces.append((self._keep(family, how, groups if len(own) > 1 else None), own))
        return pieces

    def _vectors(self, entries: Entries, totals: Array) -> Array:
        """`[totals, terms]`: each entry, with its weight in each of these."""
        if len(totals) == 1:
            return self._weighted(entries.ids, entries.weights)[None]
        distinct, columns = np.unique(entries.ids, return_inverse=True)
        self.graph.afford(len(totals) * len(distinct))
        weights = np.zeros((len(totals), len(distinct)))
        weights[np.searchsorted(totals, entries.totals), columns] = entries.weights
        return self._weighted(distinct, weights)

    def _weighted(self, ids: Array, weights: Array) -> Array:
        if weights.ndim == 1 and (weights == 1).all():
            return ids
        return self.graph.pointwise(torch.mul, [ids, self.graph.constants(weights)])

    def _families(self, ids: Array) -> list[Family]:
        """For `[b, terms]` ids."""
        waiting, families = [np.arange(ids.shape[1])], list[Family]()
        while waiting:
            self._check_count(len(waiting) + len(families))
            family = Family(ids[:, (rows := waiting.pop())], rows, Builder(self.graph))
            try:
                family.builder.terms(family.ids)
            except Unlike as unlike:
                waiting += [rows[unlike.rows], rows[~unlike.rows]]
                continue
            if family.variables.shape[1] > self.graph.widest_term:
                raise self._tie(family.ids)
            families.append(family)
        return families

    def _one_term(self, ids: Array) -> list[Family]:
        try:
            return self._families(ids[:, None])
        except TooWide:
            raise self._tie(ids) from None

    def _keep(
        self, family: Family, how: Reduction = "sum", groups: Array | None = None, **loss: Any
    ) -> Later:
        self.families.append(family)
        self.terms_found.append(family.terms(reduce=how, groups=groups, **loss))
        self._axes.append(int(groups is not None or len(family.ids) > 1))
        self._check_count(0)
        return partial(int, self.input())

    def _check_count(self, more: int) -> None:
        if len(self.families) + more > _MOST_FAMILIES:
            raise Obstacle(f"it has over {_MOST_FAMILIES} kinds of term, as a recurrence does")

    def _tie(self, ids: Array) -> Obstacle:
        operations = [self.graph.operations[number] for number in operations_in(ids)]
        cause = max(operations, key=lambda operation: operation.reach).cause
        return Obstacle(f"{cause or 'one of its terms'} ties too many variables together")


def _repeated_sets(variables: Array) -> Array | None:
    """A number for each term, which about equally many share that read the same variables."""
    if (np.diff(variables[:, 0]) > 0).all():
        return None
    ordered = np.sort(variables, 1)
    keys = np.random.default_rng(0).integers(1 << 62, size=ordered.max() + 1)[ordered]
    keys[:, 1:] *= np.diff(ordered) != 0
    _, firsts, sets, sizes = np.unique(keys.sum(1), True, True, True)
    numbers: Array = np.argsort(np.argsort(firsts))[sets]
    if (size := np.gcd.reduce(sizes)) > 1:
        return np.argsort(np.argsort(numbers, kind="stable")) // size
    return numbers if 1 < sizes.max() <= 1.25 * sizes.mean() else None
