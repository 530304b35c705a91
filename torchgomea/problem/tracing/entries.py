"""Totals as lists of weighted entries."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from torchgomea.base.host import Array
from torchgomea.problem.tracing.graph import (
    SHIFT,
    Fold,
    operations_in,
    positions_of,
)


@dataclass
class Entries:
    """Of some totals: each is the sum of its weighted entries, or their least or greatest."""

    ids: Array
    weights: Array
    totals: Array  # which each belongs to

    def __getitem__(self, rows: Any) -> "Entries":
        return Entries(self.ids[rows], self.weights[rows], self.totals[rows])

    @staticmethod
    def of(ids: Array) -> "Entries":
        return Entries(ids, np.ones(len(ids)), np.arange(len(ids)))

    @staticmethod
    def cat(parts: list["Entries"]) -> "Entries":
        if len(parts) == 1:
            return parts[0]
        return Entries(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))

    def by_operation(self) -> Iterator[tuple[int, "Entries"]]:
        numbers = operations_in(self.ids) if len(self.ids) else ()
        for number in numbers:
            yield number, self if len(numbers) == 1 else self[self.ids >> SHIFT == number]

    def merged(self) -> "Entries":
        """In rising order, with the weights of equal entries added."""
        keys = positions_of(self.ids) * (int(self.totals.max()) + 1) + self.totals
        if (np.diff(keys) > 0).all():
            return self
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        return Entries(self.ids[firsts], np.bincount(places, self.weights), self.totals[firsts])


def entries_of(operation: Fold, totals: Entries) -> Entries:
    starts, lengths = operation.runs(positions_of(totals.ids))
    owners = np.repeat(np.arange(len(starts)), lengths)
    at = np.arange(len(owners)) + (starts - (lengths.cumsum() - lengths))[owners]
    ids, weights = (column.whole[at] for column in operation.columns[:2])
    return Entries(ids, weights * totals.weights[owners], totals.totals[owners])
