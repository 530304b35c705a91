"""Spare points: those that no generation waits for, and whose values may come at any time."""

from itertools import islice
from typing import Any

import torch
from torch import Tensor

from torchgomea.base.state import Stateful
from torchgomea.search.algorithm import Search
from torchgomea.search.known import keys_of
from torchgomea.search.task import Task

_MOST_OUT = 10_000  # beyond this, the oldest are taken never to come back
_SHORTEST, _LONGEST = 1e-3, 0.2  # of the start range


class Spares(Stateful):
    """Which member has proposed each point that is out."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._owners: dict[bytes, str] = {}  # oldest first

    def add(self, x: Tensor, owner: str) -> list[bool]:
        """Says which of the points were not out already."""
        is_new = []
        for key in keys_of(self._task, x):
            is_new.append(key not in self._owners)
            self._owners.setdefault(key, owner)
        if len(self._owners) > 2 * _MOST_OUT:
            self._owners = dict(islice(self._owners.items(), len(self._owners) - _MOST_OUT, None))
        return is_new

    def pop(self, x: Tensor) -> list[str]:
        """The owner of each point, or "" if it has none."""
        return [self._owners.pop(key, "") for key in keys_of(self._task, x)]

    def disown(self, owner: str) -> None:
        self._owners = {key: name * (name != owner) for key, name in self._owners.items()}

    def state(self) -> dict[str, Any]:
        return {"owners": {key.hex(): name for key, name in self._owners.items()}}

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        self._owners = {bytes.fromhex(key): name for key, name in state["owners"].items()}


def near_the_best(task: Task, search: Search, count: int) -> Tensor:
    """For a search that proposes none: its best points, moved by all kinds of lengths."""
    if (scores := search.best_scores()) is None or not scores.valid.all():
        return task.start_points(count)
    best = search.best_x()
    x = best[(task.uniform(count) * len(best)).long()]
    lengths = _LONGEST * (_SHORTEST / _LONGEST) ** task.uniform(count, 1)
    moves = task.effective(task.normal(count, task.dim) * lengths * task.widths(), x)
    return task.clip(torch.where(task.clip(x + moves) == x + moves, x + moves, x - moves))
