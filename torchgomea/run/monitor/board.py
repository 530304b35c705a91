"""A run's curves, and pictures of its front, in TensorBoard."""

from importlib import import_module
from importlib.util import find_spec
from math import isfinite
from os import PathLike
from pathlib import Path
from time import perf_counter

import numpy as np
import torch

from torchgomea.base.files import check_writable, read_path
from torchgomea.base.host import Array
from torchgomea.results.plots import front_figure
from torchgomea.run.monitor.gauge import Gauge
from torchgomea.run.monitor.history import History, Row

# TensorBoard opens only the first two groups of tags, by name: these should be among them.
_MAIN = ("best", "hypervolume", "hypervolume_estimate", "igd")
# Ours: curves should look live, but pictures are slow to draw and large to keep.
_FLUSH_SECONDS = 5
_PICTURE_SECONDS = 20.0  # before the first picture, and at least between two
_PICTURE_SHARE = 0.02  # of the run's time


def prepare(log_dir: str | PathLike[str]) -> Path:
    """Make the directory, and fail now if writing would fail later."""
    directory = read_path("log_dir", log_dir)
    check_writable(directory / "events", f"to log_dir {directory}", make_folder=True)
    import_module("torch.utils.tensorboard")  # slow, and no part of the search's time
    return directory


class Board:
    """Steps are evaluations, rounded."""

    def __init__(self, directory: Path, gauge: Gauge, history: History) -> None:
        from torch.utils.tensorboard import SummaryWriter

        self._gauge = gauge
        # What a killed run logged after its checkpoint is about to be logged again.
        resumed = history.columns["evaluations"]
        purge_step = round(resumed[-1]) + 1 if resumed else None
        self._writer = SummaryWriter(
            str(directory), purge_step=purge_step, flush_secs=_FLUSH_SECONDS
        )
        self._draws = gauge.objectives > 1 and find_spec("matplotlib") is not None
        self._picture_due = max(history.columns["seconds"], default=0) + _PICTURE_SECONDS
        self._undrawn: tuple[Array, int] | None = None

    def show(self, row: Row, f: Array) -> None:
        step, seconds = round(row["evaluations"]), row["seconds"]
        for name, value in row.items():
            if name != "evaluations" and isfinite(value):
                self._writer.add_scalar(name if name in _MAIN else f"search/{name}", value, step)
        self._undrawn = (f, step) if self._draws and len(f) else None
        if self._undrawn and seconds >= self._picture_due:
            began = perf_counter()
            self._draw()
            cost = perf_counter() - began
            self._picture_due = seconds + max(_PICTURE_SECONDS, cost / _PICTURE_SHARE, seconds / 10)

    def close(self) -> None:
        try:
            self._draw()
        finally:
            self._writer.close()

    def _draw(self) -> None:
        if self._undrawn is None:
            return
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        (f, step), self._undrawn = self._undrawn, None
        points = torch.from_numpy(f * self._gauge.signs)
        canvas = FigureCanvasAgg(front_figure(points, self._gauge.problem.front))
        canvas.draw()
        pixels = np.asarray(canvas.buffer_rgba())[..., :3]
        self._writer.add_image("pareto_front", pixels, step, dataformats="HWC")
