"""A run's curves, and pictures of its front, in TensorBoard."""

from collections import deque
from collections.abc import Iterator
from contextlib import closing
from importlib import import_module
from importlib.util import find_spec
from math import isfinite, log10
from os import PathLike
from pathlib import Path
from time import perf_counter, sleep, time
from typing import Any
from uuid import uuid4

import numpy as np
import torch

from torchgomea.base.files import check_writable, read_path
from torchgomea.base.host import Array
from torchgomea.problem.graybox import GrayBox
from torchgomea.results.plots import front_figure
from torchgomea.run.monitor.display import Display
from torchgomea.run.monitor.gauge import Gauge
from torchgomea.run.monitor.history import History, Row

# TensorBoard opens only the first two groups of tags, by name: these should be among them.
_MAIN = ("best", "hypervolume", "hypervolume_estimate", "igd")
_ZOOMED = (*_MAIN, "violation", "uhv")
_LARGEST_SCALAR = float(np.finfo(np.float32).max)
_FILE_SUFFIX = ".torchgomea"
# Pictures are slow to draw and large to keep.
_PICTURE_SECONDS = 20.0  # before the first picture, and at least between two
_PICTURE_SHARE = 0.02  # of the run's time
# Until the first picture, fronts are kept each time that the evaluations have doubled, so
# that a short run shows its front moving too. TensorBoard shows ten pictures of a tag.
_EARLY_FRONTS = 7


def prepare(log_dir: str | PathLike[str]) -> Path:
    """Make the directory, and fail now if writing would fail later."""
    directory = read_path("log_dir", log_dir)
    check_writable(directory / "events", f"to log_dir {directory}", make_folder=True)
    import_module("torch.utils.tensorboard")  # slow, and no part of the search's time
    # Files are read in the order of their names, which is that of time only to the second.
    now = time()
    if any(directory.glob(f"events.out.tfevents.{int(now):010d}.*")):
        sleep(1 - now % 1)
    return directory


class TensorBoardCurves(Display):
    """Steps are evaluations, rounded. A tag has one value on a step."""

    def __init__(self, directory: Path, gauge: Gauge, history: History) -> None:
        from tensorboard.summary.writer.record_writer import RecordWriter

        self.subject = f"its log in {directory}"
        self._gauge, columns = gauge, history.columns
        used = any(directory.glob(f"*{_FILE_SUFFIX}"))
        # `SummaryWriter` writes from a thread, which a full disk kills while others wait for it.
        file = directory / f"events.out.tfevents.{int(time()):010d}.{uuid4().hex}{_FILE_SUFFIX}"
        self._writer = RecordWriter(file.open("wb"))
        self._add_event(file_version="brain.Event:2")
        self._draws = gauge.objectives > 1 and find_spec("matplotlib") is not None
        self._picture_due = max(columns["seconds"], default=0) + _PICTURE_SECONDS
        self._undrawn: tuple[Array, int] | None = None
        self._early: deque[tuple[Array, int]] = deque(maxlen=_EARLY_FRONTS)
        self._drawn: Array | None = None  # the front in the last picture
        # Partial evaluations put several rows on a step, so a row waits to see if it is the last.
        self._waits = isinstance(gauge.problem, GrayBox)
        self._waiting: tuple[Row, Array] | None = None
        self._first_step = 0
        self._steps: dict[str, int] = {}  # the last one of each tag
        if columns["evaluations"]:
            last = {name: column[-1] for name, column in columns.items()}
            self._first_step = _step(last) + (not self._waits)
            self._waiting = (last, np.empty(0)) if self._waits else None
        if used or columns["evaluations"]:
            self._purge()

    def _show(self, row: Row, f: Array) -> None:
        if self._waiting and _step(self._waiting[0]) < _step(row):
            self._write(*self._waiting)
        if self._waits:
            self._waiting = row, f
        else:
            self._write(row, f)
        self._writer.flush()

    def _close(self) -> None:
        with closing(self._writer):
            if self._waiting:
                self._write(*self._waiting)
            self._draw()

    def _add_event(self, **fields: Any) -> None:
        from tensorboard.compat.proto.event_pb2 import Event

        self._writer.write(Event(wall_time=time(), **fields).SerializeToString())

    def _purge(self) -> None:
        """Hide what a killed run logged after its checkpoint: it is about to be logged again."""
        for _ in range(2):  # TensorBoard takes the first start that it sees for no restart
            self._add_event(step=self._first_step, session_log={"status": "START"})

    def _claim(self, tag: str, step: int) -> bool:
        """Whether the tag has nothing on this step yet. From now on it has."""
        if step <= self._steps.get(tag, self._first_step - 1):
            return False
        self._steps[tag] = step
        return True

    def _write(self, row: Row, f: Array) -> None:
        step, seconds = _step(row), row["seconds"]
        for tag, value in _scalars(row):
            if self._claim(tag, step):
                self._add_event(step=step, summary={"value": [{"tag": tag, "simple_value": value}]})
        self._undrawn = (f, step) if self._draws and len(f) else None
        doubled = not self._early or step >= 2 * self._early[-1][1]
        if self._undrawn and self._drawn is None and doubled:
            self._early.append((f.copy(), step))
        if self._undrawn and seconds >= self._picture_due:
            began = perf_counter()
            self._draw()
            cost = perf_counter() - began
            self._picture_due = seconds + max(_PICTURE_SECONDS, cost / _PICTURE_SHARE, seconds / 10)

    def _draw(self) -> None:
        while self._early:
            self._add_picture(*self._early.popleft())
        if self._undrawn:
            self._add_picture(*self._undrawn)
            self._undrawn = None

    def _add_picture(self, f: Array, step: int) -> None:
        if not self._claim("pareto_front", step):
            return
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from torch.utils.tensorboard.summary import image

        problem, points = self._gauge.problem, f * self._gauge.signs
        figure = front_figure(
            torch.from_numpy(points), problem.front, None, problem.objective_names, problem.name
        )
        if self._drawn is not None and problem.objectives == 2:
            # Each picture has its own axes, so only a second front can show the movement.
            axes, (across, up) = figure.axes[0], self._drawn.T
            axes.scatter(across, up, s=10, linewidths=0, color="sandybrown")
            axes.set_title("orange: the previous picture", loc="right", fontsize="small")
        self._drawn = points
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        pixels = np.asarray(canvas.buffer_rgba())[..., :3]
        self._add_event(step=step, summary=image("pareto_front", pixels, dataformats="HWC"))


def _step(row: Row) -> int:
    return round(row["evaluations"])


def _scalars(row: Row) -> Iterator[tuple[str, float]]:
    for name, value in row.items():
        if name == "evaluations" or not isfinite(value):
            continue
        yield name if name in _MAIN else f"search/{name}", value
        # TensorBoard keeps float32, in which 1e-227 is 0 and 1e6 + 0.01 is 1e6.
        if name in _ZOOMED and value:
            yield f"zoom/{name}_log10", log10(abs(value))
        if name in _ZOOMED and abs(value) <= _LARGEST_SCALAR:
            yield f"zoom/{name}_remainder", value - float(np.float32(value))
