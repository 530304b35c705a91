"""The rule that ends a run whose objective has no minimum."""

from functools import cached_property
from math import inf, nan

import numpy as np

from torchgomea.base.host import Array, to_host
from torchgomea.base.state import Stateful
from torchgomea.problem.start_range import within_reach
from torchgomea.run.driver import SearchDriver
from torchgomea.run.incumbents import feasible_values

_CHECK_GROWTH = 1.25  # of the evaluations between checks, which keeps them few
_FAR = 1e18  # start ranges: near where IPOPT calls iterates diverging, and a float32 can be squared
_LATE_GAIN = 0.1  # a variable that has no effect may drift as far, but gains nothing on its way


class Divergence(Stateful):
    """The best point has run off along a side without a bound, and has gained all the way."""

    saved = ("due", "first", "near")

    def __init__(self, driver: SearchDriver) -> None:
        self._driver, problem = driver, driver.problem
        is_open = bool(problem.lower.isinf().any() or problem.upper.isinf().any())
        self.due = 0.0 if is_open and problem.objectives == 1 else inf  # evaluations
        self.first = self.near = nan  # the best values: at first, and last when half as far

    def check(self) -> bool:
        driver, task = self._driver, self._driver.task
        if not len(values := feasible_values(driver.search.best_scores(), 1)):
            self.due = _CHECK_GROWTH * driver.settled
            return False
        f = float(values[0, 0])
        self.first = f if self.first != self.first else self.first
        if (distance := self._distance()) <= _FAR**0.5 or self.near != self.near:
            self.near = f
        gains = self.near - f > _LATE_GAIN * (self.first - f)
        overflows = distance > 1 and f < -(float(np.finfo(f"f{task.dtype.itemsize}").max) ** 0.9)
        if overflows or (distance > _FAR and gains):
            return True
        self.due = _CHECK_GROWTH * driver.settled
        return False

    def _distance(self) -> float:
        """Of the best point from the start range, in its widths, towards where no bound is."""
        x = to_host(self._driver.task.problem._decode(self._driver.search.best_x()))[0]
        low, high, widths = self._open_range
        with np.errstate(over="ignore"):
            return float((np.maximum(low - x, x - high) / widths).max(initial=0))

    @cached_property
    def _open_range(self) -> tuple[Array, Array, Array]:
        """The start range, without end on the sides that have a bound; and its widths."""
        problem, x0 = self._driver.problem, self._driver.conditions.x0
        start = problem.init if x0 is None else within_reach(problem.init, x0)
        low, high, lower, upper = map(to_host, (*start, problem.lower, problem.upper))
        widths = np.where(high > low, high - low, 1)
        return np.where(lower > -inf, -inf, low), np.where(upper < inf, inf, high), widths
