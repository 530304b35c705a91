"""Progress on standard error: a bar on a terminal or in a notebook, plain lines in a log."""

import sys
from contextlib import closing
from math import inf, isfinite
from typing import Any

from torchgomea.base.host import Array
from torchgomea.run.monitor.display import Display
from torchgomea.run.monitor.history import Row

_SHOWN = ("best", "igd", "hypervolume", "hypervolume_estimate", "violation")
BAR_SECONDS = 0.25  # before the bar appears, and between redraws: no flicker
_LEAST_LINE_SECONDS, _MOST_LINE_SECONDS = 1.0, 600.0  # signs of life, in a short log


def open_progress(
    wanted: bool | None, max_evals: float, max_seconds: float, unit: str = "evals"
) -> Display | None:
    """A row's `evaluations` are in this `unit`."""
    is_closed = sys.stderr is None or getattr(sys.stderr, "closed", False)
    if is_closed or (wanted is not None and not wanted):
        return None
    if sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"):
        return Bar(max_evals, max_seconds, unit)
    return Lines(unit) if wanted else None


class Bar(Display):
    """A run that ends at once shows no bar. Plain text needs no notebook extension."""

    subject = "its progress bar"

    def __init__(self, max_evals: float, max_seconds: float, unit: str = "evals") -> None:
        self._limits, self._unit = (max_evals, max_seconds), unit
        self._bar: Any = None
        self._due = BAR_SECONDS
        self._row: Row = {}

    def _show(self, row: Row, f: Array) -> None:
        self._row = row
        if row["seconds"] >= self._due:
            self._due = row["seconds"] + BAR_SECONDS
            self._draw()

    def _close(self) -> None:
        if self._bar is not None:
            with closing(self._bar):
                self._draw()

    def _draw(self) -> None:
        row, (max_evals, max_seconds) = self._row, self._limits
        share = min(max(row["evaluations"] / max_evals, row["seconds"] / max_seconds), 1.0)
        if self._bar is None:
            from tqdm import tqdm

            limited = min(max_evals, max_seconds) < inf
            layout = (
                "{percentage:3.0f}%|{bar:10}| {remaining} left, {desc}" if limited else "{desc}"
            )
            self._bar = tqdm(
                desc=_describe(row, self._unit),
                total=1,
                initial=share,
                bar_format=layout,
                dynamic_ncols=True,
            )
        else:
            self._bar.n = share
            self._bar.set_description_str(_describe(row, self._unit))


class Lines(Display):
    """Ever rarer, so that a night's run fills a page."""

    subject = "its lines of progress"

    def __init__(self, unit: str = "evals") -> None:
        self._due, self._unit = _LEAST_LINE_SECONDS, unit
        self._unwritten: Row | None = None

    def _show(self, row: Row, f: Array) -> None:
        self._unwritten = row
        if (seconds := row["seconds"]) >= self._due:
            self._due = seconds + min(max(seconds / 2, _LEAST_LINE_SECONDS), _MOST_LINE_SECONDS)
            self._write()

    def _close(self) -> None:
        self._write()

    def _write(self) -> None:
        if self._unwritten is not None:
            print(_describe(self._unwritten, self._unit), file=sys.stderr, flush=True)
            self._unwritten = None


def _describe(row: Row, unit: str) -> str:
    values = [f"{name} {row[name]:.5g}" for name in _SHOWN if isfinite(row.get(name, inf))]
    return ", ".join([f"{row['seconds']:,.1f} s", f"{row['evaluations']:,.0f} {unit}", *values])
