"""The rule that ends a run which was given no limit."""

from math import inf

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_host
from torchgomea.base.state import Stateful
from torchgomea.run.driver import SearchDriver
from torchgomea.run.incumbents import least_violation
from torchgomea.run.monitor.gauge import Gauge

# A multi-start's next, larger population may need several times all that was spent before.
_PATIENCE, _PATIENCE_FOR_FRONTS = 5, 3
_GRACE = 10_000  # evaluations: a search needs time to get going
_GRACE_PER_VARIABLE = 1_000  # more, where every change costs a full evaluation
_CHECK_GROWTH = 1.1  # of the evaluations between checks: keeps checks few
# Smaller relative gains are rounding, or the endless filling in of a front.
_TOLERANCE, _LEAST_VOLUME_GAIN = 1e-12, 1e-3


class Stall(Stateful):
    """A run has stalled once it has spent several times what it had at its last real progress."""

    saved = ("due", "progress_at", "record", "violation", "scale")

    def __init__(self, driver: SearchDriver, gauge: Gauge) -> None:
        self._driver, self._gauge = driver, gauge
        self.due = 0.0  # evaluations at the next check
        self.progress_at = 0.0
        self.record: Tensor | None = None  # [k, m] feasible values at the last progress
        self.violation = inf  # or, while there are none, the least violation
        self.scale = 1.0  # of the first values, if these are small

    def check(self) -> bool:
        driver = self._driver
        evaluations = driver.settled
        if self._note_progress():
            self.progress_at = evaluations
        patience = _PATIENCE if self._gauge.objectives == 1 else _PATIENCE_FOR_FRONTS
        grace = _GRACE + (0 if driver.unconfirmed else _GRACE_PER_VARIABLE * driver.task.dim)
        end = patience * self.progress_at + grace
        if evaluations >= end:
            return True
        self.due = min(evaluations * _CHECK_GROWTH, end)
        return False

    def _note_progress(self) -> bool:
        f = self._gauge.values()
        if not len(f):
            violation = least_violation(self._driver.search.best_scores())
            if progress := violation < self.violation * (1 - 1e-9):
                self.violation = violation
            return progress
        if self.record is None:
            self.scale = min(1.0, float(abs(f).max())) or 1.0
        elif not self._improves(f, to_host(self.record)):
            return False
        self.record = torch.from_numpy(f)
        return True

    def _improves(self, new: Array, old: Array) -> bool:
        both = np.concatenate([new, old])
        low, high = both.min(0), both.max(0)
        noise = _TOLERANCE * np.maximum(abs(high), self.scale)
        if len(low) == 1:
            return bool(new.min() < old.min() - noise[0])
        extent = np.maximum(high - low, noise / _LEAST_VOLUME_GAIN)
        corner = np.full(len(low), 1.1)
        now, before = (self._gauge.hypervolume((f - low) / extent, corner) for f in (new, old))
        return now > before * (1 + _LEAST_VOLUME_GAIN)
