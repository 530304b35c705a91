"""The best of all full evaluations, whichever part of a search asked for them, and why."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import to_device, to_host
from torchgomea.base.state import Stateful
from torchgomea.pareto.dominance import nondominated
from torchgomea.run.incumbents import MOST_SORTED_OBJECTIVES, Incumbents
from torchgomea.search.task import Task

Batch = list[Tensor]  # [x, f] or [x, f, g]

# A front keeps its latest points within these bounds, so that it is quick to save and to read.
_MOST_POINTS, _MOST_NUMBERS = 1 << 15, 1 << 22
# Batches wait, since a copy costs less than a comparison, which on a GPU is a read-back too.
_WAITING_BATCHES, _WAITING_NUMBERS, _WAITING_ON_A_GPU = 256, 1 << 17, 1 << 25


class Elite(Stateful):
    """Holds the function's own outputs. Reading it changes nothing, so a seed repeats a result."""

    saved = ("batches", "first")

    def __init__(self, task: Task) -> None:
        self._task = task
        self.batches: list[Batch] = []  # what the last sifting has kept, and all since
        self.first: Batch = []  # one valid point of the first, which is seldom a special one
        self._numbers = 0  # in the batches after the first
        self._patience = _WAITING_ON_A_GPU if task.prefers_masks else _WAITING_NUMBERS

    def add(self, batch: Batch) -> None:
        if self._task.problem.noisy:  # its best draws are only the luckiest
            return
        if not self.first:
            valid = self._task.score_as_given(batch[1:]).valid.nonzero()[:1, 0]
            self.first = [table[valid] for table in batch] if len(valid) else []
        self._numbers += _size(batch)
        room = max(self._patience, _size(self.batches[0]) if self.batches else 0)
        if self._numbers < room and len(self.batches) < _WAITING_BATCHES:
            self.batches.append([table.clone() for table in batch])
        else:
            self.batches, self._numbers = self._sifted([*self.batches, batch]), 0

    def best(self, more: Iterable[Batch] = ()) -> Incumbents | None:
        """With `more` batches. Among many objectives, some of the points may be dominated."""
        for x, *outputs in self._sifted([*self.batches, *more]):
            return Incumbents(x, self._task.score_as_given(outputs))
        return None

    def samples(self) -> list[Batch]:
        """The first point and the latest of the best, by which to know the function again."""
        latest = [[table[-1:].clone() for table in kept] for kept in self._sifted(self.batches)]
        return [self.first, *latest] if self.first else []

    def state(self) -> dict[str, Any]:
        return super().state() | {"numbers": self._numbers}

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        super().load(state, device)
        self._numbers = state["numbers"]

    def _sifted(self, batches: list[Batch]) -> list[Batch]:
        """One batch with a copy of the best rows, or none if no row is valid."""
        if not batches:
            return []
        points, *tables = zip(*batches, strict=True)
        outputs = [torch.cat(parts) if len(parts) > 1 else parts[0] for parts in tables]
        rows = _best_rows(to_host(self._task.score_as_given(outputs).fitness))
        row_size = _size([table[:1] for table in batches[0]])
        rows = rows[-max(1, min(_MOST_POINTS, _MOST_NUMBERS // row_size)) :]
        if not len(rows):
            return []
        # Points may be long, so only those that stay are copied.
        starts = np.cumsum([0, *map(len, points)])
        owners = np.searchsorted(starts, rows, "right") - 1
        index, within = to_device(np.stack([rows, rows - starts[owners]]), self._task.device)
        some, counts = np.unique(owners, return_counts=True)
        x = [points[i][part] for i, part in zip(some, within.split(counts.tolist()), strict=True)]
        return [[torch.cat(x) if len(x) > 1 else x[0], *(output[index] for output in outputs)]]


def looked_up(
    x: Tensor, f: Tensor, batches: list[Batch], constraints: int
) -> tuple[Tensor, Tensor]:
    """The `[k, c]` constraints at points with these objectives, and the `[k]` that no batch has."""
    g, is_missing = x.new_full((len(x), constraints), torch.nan), np.full(len(x), True)
    wanted = to_host(f)[:, 0]
    for points, values, own in batches:
        rows = np.flatnonzero(np.isin(to_host(values)[:, 0], wanted[is_missing]))
        if not len(rows):
            continue
        known = {
            p.tobytes(): row
            for p, row in zip(to_host(points[to_device(rows, x.device)]) + 0, rows, strict=True)
        }
        asked = np.flatnonzero(is_missing & np.isin(wanted, to_host(values)[rows, 0]))
        found = np.array(
            [known.get(p.tobytes(), -1) for p in to_host(x[to_device(asked, x.device)]) + 0], int
        )
        places, rows = to_device(np.stack([asked, found])[:, found >= 0], x.device)
        g[places], is_missing[asked[found >= 0]] = own[rows], False
    return g, to_device(is_missing, x.device)


def _best_rows(fitness: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(fitness[:, 0] < np.inf)
    if not len(rows) or fitness.shape[1] > MOST_SORTED_OBJECTIVES:
        return rows
    if fitness.shape[1] == 1:
        return fitness.argmin(0)
    return rows[nondominated(fitness[rows])]


def _size(batch: Batch) -> int:
    return sum(map(Tensor.numel, batch))
