"""Sparing the archive its copies of long solutions that change a little in each wave.

A solution that enters the archive has mostly just pushed its own earlier self out. That slot then
lacks only the columns of the waves since.
"""

from dataclasses import dataclass

import numpy as np

from torchgomea.base.host import Array
from torchgomea.base.indexing import Index, put_columns, take_columns
from torchgomea.search.solutions import Solutions

_MOST_WAVES, _MOST_SHARE = 16, 0.5  # beyond these, one whole copy is quicker


@dataclass
class Columns:
    """What a wave may have changed besides the sums, which are the second half of `kept`."""

    variables: Index
    terms: dict[int, Index]  # by family, of those that are kept
    share: float  # of all


class Copies:
    """Which slots hold earlier states of one batch of solutions, while only waves change those."""

    def __init__(self) -> None:
        self._waves: list[Columns] = []
        self._held: dict[int, tuple[int, int]] = {}  # by row: the slot, and the waves until then

    def note_wave(self, columns: Columns) -> None:
        self._waves.append(columns)

    def store(self, store: Solutions, free: Array, solutions: Solutions, rows: Array) -> Array:
        """Copy `rows` of the solutions to slots where `free` is true, and return those."""
        places = np.array([self._update(store, free, solutions, row) for row in rows.tolist()], int)
        rest = places < 0
        places[rest] = np.flatnonzero(free)[: rest.sum()]
        store.copy_rows(places[rest], solutions, rows[rest])
        taken = set(places.tolist())
        self._held = {row: held for row, held in self._held.items() if held[0] not in taken}
        for row, place in zip(rows.tolist(), places.tolist(), strict=True):
            self._held[row] = place, len(self._waves)
        return places

    def _update(self, store: Solutions, free: Array, solutions: Solutions, row: int) -> int:
        """Bring a row's earlier slot up to date and take it, or return -1."""
        slot, since = self._held.get(row, (-1, 0))
        if slot < 0 or not free[slot] or len(self._waves) - since > _MOST_WAVES:
            return -1
        waves = self._waves[since:]
        if sum(wave.share for wave in waves) > _MOST_SHARE:
            return -1
        old, new = store[slot : slot + 1], solutions[row : row + 1]
        for wave in waves:
            put_columns(old.x, wave.variables, take_columns(new.x, wave.variables))
            for family, terms in wave.terms.items():
                put_columns(old.kept[family], terms, take_columns(new.kept[family], terms))
        old.scores[:] = new.scores
        sums = slice(len(old.kept) // 2, None)
        for table, values in zip(
            old.kept[sums] + old.drift, new.kept[sums] + new.drift, strict=True
        ):
            table.copy_(values)
        free[slot] = False
        return slot
