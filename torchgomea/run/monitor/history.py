"""A run's curves, measured on a schedule that keeps them cheap and short."""

from collections.abc import Callable
from math import inf, nan
from time import perf_counter

import numpy as np

from torchgomea.base.host import Array
from torchgomea.run.driver import SearchDriver
from torchgomea.run.incumbents import feasible_values, least_violation
from torchgomea.run.monitor.gauge import Gauge
from torchgomea.search.scores import Scores

Row = dict[str, float]

# Enough rows for a smooth curve, at little cost in time and memory.
MOST_ROWS = 1_000
_TIME_SHARE = 0.05  # of the run, for measuring and writing
_LEAST_GAP, _MOST_GAP = 0.001, 5.0  # seconds between rows
_GAP_SHARE = 0.01  # of the time so far


class History:
    def __init__(self, driver: SearchDriver, gauge: Gauge) -> None:
        self._driver, self._gauge = driver, gauge
        self.columns: dict[str, list[float]] = {"evaluations": [], "seconds": []}
        self.listeners: list[Callable[[Row, Array], None]] = []  # get the feasible values too
        self.due = 0.0  # the run's seconds at the next row

    def record(self, seconds: float) -> None:
        """Add a row on the search's present best, and set the time of the next."""
        began = perf_counter()
        evaluations, logged = self._driver.settled, self.columns["evaluations"]
        if logged and logged[-1] >= evaluations:
            return
        if (scores := self._driver.search.best_scores()) is None:
            return
        self.add(self.measure(scores, evaluations, seconds), scores)
        gap = min(max(_GAP_SHARE * seconds, _LEAST_GAP), _MOST_GAP)
        self.due = seconds + max(gap, (perf_counter() - began) / _TIME_SHARE)

    def add(self, row: Row, scores: Scores) -> None:
        self.columns = self.extended(row, copy=False)
        for listener in self.listeners:
            listener(row, feasible_values(scores, self._gauge.objectives))

    def extended(self, row: Row, *, copy: bool = True) -> dict[str, list[float]]:
        """The columns with `row` last, replacing any row of the same evaluations."""
        columns = self.copy() if copy else self.columns
        count = len(columns["evaluations"])
        if count and columns["evaluations"][-1] == row["evaluations"]:
            columns = {name: column[:-1] for name, column in columns.items()}
        elif count >= MOST_ROWS:
            rows = _thinned(columns["evaluations"])
            columns = {name: [column[i] for i in rows] for name, column in columns.items()}
        count = len(columns["evaluations"])
        for name in row:
            if name not in columns:
                columns[name] = [nan] * count
        for name, column in columns.items():
            column.append(row.get(name, nan))
        return columns

    def copy(self) -> dict[str, list[float]]:
        return {name: column.copy() for name, column in self.columns.items()}

    def measure(self, scores: Scores, evaluations: float, seconds: float) -> Row:
        gauge = self._gauge
        f = feasible_values(scores, gauge.objectives)
        row = {"evaluations": evaluations, "seconds": seconds}
        if gauge.objectives == 1:
            row["best"] = float(f.min() * gauge.signs[0]) if len(f) else nan
        else:
            if gauge.front is not None:
                row["igd"] = gauge.igd(f) if len(f) else nan
            reference = gauge.reference
            name = "hypervolume_estimate" if gauge.estimated else "hypervolume"
            row[name] = nan if reference is None else gauge.hypervolume(f, reference)
            row["archive_size"] = float(len(f))
        if scores.violation is not None:
            violation = least_violation(scores)
            row["violation"] = violation if violation < inf else nan
        metrics = self._driver.search.metrics()
        return row | {name: float(value) for name, value in metrics.items() if name not in row}


def _thinned(evaluations: list[float]) -> list[int]:
    """At most half of the rows, spread well on both a linear and a logarithmic axis."""
    span = (evaluations[0], evaluations[-1], MOST_ROWS // 4)
    marks = np.concatenate([np.linspace(*span), np.geomspace(*span)])
    return np.unique(np.searchsorted(evaluations, marks)).tolist()
