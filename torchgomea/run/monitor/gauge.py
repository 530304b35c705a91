"""Measuring a run's front: IGD, and hypervolume against a reference point that is chosen once."""

from functools import cached_property

import numpy as np

from torchgomea.base.arguments import Numeric
from torchgomea.base.host import Array, to_host
from torchgomea.pareto.indicators import (
    MOST_EXACT_OBJECTIVES,
    dominated_volume,
    mean_distance,
    read_reference,
)
from torchgomea.problem.problem import Problem
from torchgomea.run.driver import SearchDriver
from torchgomea.run.incumbents import feasible_values

_DIRECTIONS = 1 << 10  # a coarse estimate of hypervolume, since it is taken often
_MARGIN = 0.1  # of the front's extent, up to a chosen reference point: so its ends count


class Gauge:
    """All arrays are `[k, m]` or `[m]`, feasible and in minimised signs."""

    def __init__(self, driver: SearchDriver, reference: Numeric | None) -> None:
        self.problem, self._driver = driver.problem, driver
        self.objectives = driver.problem.objectives
        self.signs = np.where(driver.problem.maximize, -1.0, 1.0)
        self.estimated = self.objectives > MOST_EXACT_OBJECTIVES
        self.chosen: Array | None = None  # kept in checkpoints
        self.given: Array | None = None
        # Known before any evaluation, so not one that the search chooses and moves.
        self._steering_is_given = self._driver.search.reference is not None
        self._last_igd: tuple[Array, float] | None = None
        if reference is not None:
            if self.objectives == 1:
                raise ValueError("reference is for the hypervolume of several objectives")
            self.chosen = self.given = read_reference(reference, self.objectives) * self.signs

    @cached_property
    def front(self) -> Array | None:
        front = self.problem.front
        return None if front is None else to_host(front) * self.signs

    @property
    def reference(self) -> Array | None:
        if self.chosen is not None or self.objectives == 1:
            return self.chosen
        if (steering := self._driver.search.reference) is not None:
            return to_host(steering).astype(np.float64)
        return None if self.front is None else _beyond(self.front)

    def choose_reference(self) -> None:
        """Unless the search has a reference point, put one beyond the known or present front."""
        undecided = (
            self.objectives > 1 and self.chosen is None and self._driver.search.reference is None
        )
        if undecided and len(f := self.values()):
            self.chosen = _beyond(f if self.front is None else self.front)

    def fix_reference(self) -> None:
        """Settle on one reference point for good: a target means nothing against a moving one."""
        if self.chosen is not None:
            return
        if self._steering_is_given:
            self.chosen = self.reference
        elif self.front is not None:
            self.chosen = _beyond(self.front)
        else:
            raise ValueError("target_hv needs the hypervolume's reference point: give reference=")

    def values(self) -> Array:
        return feasible_values(self._driver.search.best_scores(), self.objectives)

    def igd(self, f: Array) -> float:
        assert self.front is not None
        if self._last_igd is None or not np.array_equal(f, self._last_igd[0]):
            self._last_igd = f, mean_distance(f, self.front)
        return self._last_igd[1]

    def hypervolume(self, f: Array, reference: Array) -> float:
        return dominated_volume(f, reference, _DIRECTIONS if self.estimated else None)


def beyond_front(problem: Problem) -> Array | None:
    """The reference point that a problem's front gives, in the user's signs."""
    if problem.front is None:
        return None
    signs = np.where(problem.maximize, -1.0, 1.0)
    return _beyond(to_host(problem.front) * signs) * signs


def _beyond(f: Array) -> Array:
    worst, extent = f.max(0), np.ptp(f, axis=0)
    return worst + _MARGIN * np.where(extent > 0, extent, np.maximum(abs(worst), 1))
