"""The improvement metrics: how much a method's turn did for a population (Ha 2022, 3.3.2).

In order they are ΔBestUHV, ΔAverageUHV, CountUHVImproved, CountBestUHVImproved and Bosman2012*.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from torchgomea.base.host import Array
from torchgomea.pareto.dominance import nondominated

ImprovementName = Literal["best", "average", "count", "count-best", "archive"]
_LARGEST = 1e300  # infeasible members have huge losses, and sums of gains must stay finite

# Gives `[k, m]` objective vectors. Only the "archive" metric pays for calling it.
Vectors = Callable[[], Array]


class Gain:
    """The running `total` of one turn, on a population of `size` that holds `vectors`."""

    def __init__(self, metric: ImprovementName, size: int, vectors: Vectors) -> None:
        self._metric, self._size = metric, size
        self._archive = vectors() if metric == "archive" else np.empty(0)
        self.total = 0.0

    def add(self, before: list[float], after: list[float], rest: float, vectors: Vectors) -> None:
        """Count a change to some members' losses. `rest` is the least loss of all the others."""
        best, pairs = min(*before, rest, _LARGEST), zip(before, after, strict=True)
        if self._metric == "best":
            self.total += best - min(*after, rest, _LARGEST)
        elif self._metric == "average":
            self.total += sum(min(a, _LARGEST) - min(b, _LARGEST) for a, b in pairs) / self._size
        elif self._metric == "count":
            self.total += sum(new < old for old, new in pairs)
        elif self._metric == "count-best":
            self.total += sum(new < best for new in after)
        elif len(offered := vectors()):
            both = np.concatenate([self._archive, offered])
            kept = nondominated(both)  # of equal vectors, the first alone
            self.total += int(kept[len(self._archive) :].sum())
            self._archive = both[kept]
