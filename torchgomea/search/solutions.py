"""Evaluated points, row by row."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchgomea.base.host import Array, empty_rows, to_device_together
from torchgomea.base.state import Stateful
from torchgomea.search.scores import Scores

_LONG_ROW = 1 << 13  # measured: from here a call for each row costs less than copying twice


class Solutions(Stateful):
    """`x` of `[n, dim]`, its `[n]` scores, and `kept` tensors that make a change cheap to score.

    Indexing works as on a tensor: a slice is a view, and a tensor of rows is a copy.

    On a gray box, `drift` tracks the rounding in the sums: first their `[n]` relative error, then
    `[n, 2, b]` magnitudes for each family whose terms are not kept. See `mixing/drift.py`.
    """

    saved = ("x", "scores", "kept", "drift")

    def __init__(
        self, x: Tensor, scores: Scores, kept: Sequence[Tensor] = (), drift: Sequence[Tensor] = ()
    ) -> None:
        self.x, self.scores, self.kept, self.drift = x, scores, list(kept), list(drift)

    @staticmethod
    def none() -> "Solutions":
        """No rows yet; ready for `load`."""
        nothing = torch.empty(0, 0, device="cpu")
        return Solutions(nothing, Scores(nothing))

    def reset_drift(self) -> "Solutions":
        """Note that the sums have just been added up, and return `self`."""
        count, unkept = len(self), [t for t in self.kept if t.ndim == 3 and not t.shape[1]]
        self.drift = [self.x.new_zeros(count)]
        self.drift += [table.new_zeros(count, 2, table.shape[2]) for table in unkept]
        return self

    def __len__(self) -> int:
        return self.x.shape[0]

    def __getitem__(self, rows: Any) -> "Solutions":
        kept, drift = [t[rows] for t in self.kept], [t[rows] for t in self.drift]
        return Solutions(self.x[rows], self.scores[rows], kept, drift)

    def __setitem__(self, rows: Any, other: "Solutions") -> None:
        self.x[rows], self.scores[rows] = other.x, other.scores
        for table, values in zip(self.kept, other.kept, strict=True):
            table[rows] = values
        for table, values in zip(self.drift, other.drift, strict=False):
            table[rows] = values

    def copy_rows(self, places: Array, source: "Solutions", rows: Array) -> None:
        """`self[places] = source[rows]`, which is slow for long rows."""
        to, of = to_device_together([places, rows], self.x.device)
        for table, origin in zip(self._tables(), source._tables(), strict=True):
            if table.device.type == "cpu" and table.shape[1:].numel() >= _LONG_ROW:
                for place, row in zip(places.tolist(), rows.tolist(), strict=True):
                    table[place] = origin[row]
            else:
                table.index_copy_(0, to, origin.index_select(0, of))

    def _tables(self) -> list[Tensor]:
        violation = [] if self.scores.violation is None else [self.scores.violation]
        return [self.x, self.scores.f, *violation, *self.kept, *self.drift]

    def clone(self) -> "Solutions":
        kept, drift = [t.clone() for t in self.kept], [t.clone() for t in self.drift]
        return Solutions(self.x.clone(), self.scores.clone(), kept, drift)

    def grown(self, count: int) -> "Solutions":
        """A copy with room for `count` rows, the new ones unset."""

        def grow(table: Tensor) -> Tensor:
            larger = empty_rows(table, count)
            larger[: len(table)] = table
            return larger

        violation = self.scores.violation
        scores = Scores(grow(self.scores.f), None if violation is None else grow(violation))
        kept, drift = [grow(t) for t in self.kept], [grow(t) for t in self.drift]
        return Solutions(grow(self.x), scores, kept, drift)

    @property
    def row_bytes(self) -> int:
        return sum(
            t.element_size() * t.shape[1:].numel() for t in (self.x, *self.kept, *self.drift[1:])
        )
