"""A problem's variables as a model sees them, on the host."""

import numpy as np
import torch

from torchgomea.base.host import Array, to_host
from torchgomea.search.task import Task

_LABEL = 0.2  # the feature of a category's label, beside 1 for the range of another variable
_CHANGES = 1.0  # whole numbers and labels that a candidate changes, on average, whatever its reach


def count_features(task: Task) -> int:
    free = task.lower < task.upper
    return int(free.sum() if task.labels is None else task.labels.maximum(free).sum())


class Space:
    """The *features* are the real variables, then the whole ones, and then one for each label.

    Points are in search units, and features in shares of the start range.
    """

    def __init__(self, task: Task) -> None:
        self._kinds = task.kinds
        self.lower, self.upper, self.low, self.high, self.widths = (
            to_host(own).astype(float)
            for own in (task.lower, task.upper, *task.init, task.widths())
        )
        is_free = self.lower < self.upper
        is_real = is_free if task.real is None else is_free & to_host(task.real)
        counts = np.zeros(task.dim, int) if task.labels is None else to_host(task.labels)
        self.reals, self._categories = np.flatnonzero(is_real), np.flatnonzero(counts)
        self._whole = np.flatnonzero(is_free & ~is_real & (counts == 0))
        self.ordered, self._counts = np.r_[self.reals, self._whole], counts[counts > 0].astype(int)
        self.size = len(self.ordered) + self._counts.sum()
        self.has_choices = len(self.reals) < self.size

    def features(self, x: Array) -> Array:
        features = np.zeros((len(x), self.size))
        features[:, : len(self.ordered)] = x[:, self.ordered] / self.widths[self.ordered]
        if len(own := self._categories):
            first = len(self.ordered) + self._counts.cumsum() - self._counts
            labels = (x[:, own] - self.lower[own]).astype(int)
            np.put_along_axis(features, first + labels, _LABEL, 1)
        return features

    def snapped(self, x: Array) -> Array:
        """Within the bounds, and with each whole number in the middle of its cell."""
        x = x.clip(self.lower, self.upper)
        if self._kinds is None or not self._kinds.integers:
            return x
        exact = self._kinds.encode(self._kinds.decode(torch.from_numpy(x)))
        return np.where(to_host(self._kinds.integer), to_host(exact), x)

    def anywhere(self, count: int, random: np.random.Generator) -> Array:
        return self.snapped(random.uniform(self.low, self.high, (count, len(self.low))))

    def moved(self, x: Array, steps: Array, random: np.random.Generator) -> Array:
        """`[n, dim]` points after steps in their ordered features, and in some whole numbers."""
        x = x.copy()
        x[:, self.ordered] += steps * self.widths[self.ordered]
        if self._kinds is not None and (count := len(self._whole) + len(self._categories)):
            is_changed = random.random(x.shape) < min(_CHANGES / count, 0.5)
            grain = to_host(self._kinds.grain(torch.from_numpy(x)))
            cells = grain * random.choice([-1, 1], x.shape)
            x[:, self._whole] += (is_changed * cells)[:, self._whole]
            own = self._categories
            others = self.lower[own] + 0.5 + random.integers(self._counts, size=(len(x), len(own)))
            x[:, own] = np.where(is_changed[:, own], others, x[:, own])
        return self.snapped(x)
