"""A run's curves, and pictures of its front, in TensorBoard."""

import tempfile
from importlib.util import find_spec
from math import isfinite
from pathlib import Path
from time import perf_counter

import numpy as np
import torch

from torchgomea.host import Array
from torchgomea.run.history import Row
from torchgomea.run.run import Run

# TensorBoard opens only the first two groups of tags, by name: these should be among them.
_MAIN = ("best", "hypervolume", "hypervolume_estimate", "igd")
_FLUSH_SECONDS = 5
_PICTURE_SECONDS = 20.0  # before the first picture, and at least between two
_PICTURE_SHARE = 0.02  # of the run's time


def prepare(directory: Path) -> None:
    """Make the directory, and fail now if writing would fail later."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise OSError(f"cannot write to log_dir {directory}: {reason}") from None


class Board:
    """Steps are evaluations, rounded."""

    def __init__(self, directory: Path, run: Run) -> None:
        began = perf_counter()
        from torch.utils.tensorboard import SummaryWriter

        run.began += perf_counter() - began  # a first import is no part of the search
        self._run = run
        # What a killed run logged after its checkpoint is about to be logged again.
        resumed = run.history.columns["evaluations"]
        purge_step = round(resumed[-1]) + 1 if resumed else None
        self._writer = SummaryWriter(
            str(directory), purge_step=purge_step, flush_secs=_FLUSH_SECONDS
        )
        self._draws = run.gauge.objectives > 1 and find_spec("matplotlib") is not None
        self._picture_due = run.seconds + _PICTURE_SECONDS
        self._undrawn: tuple[Array, int] | None = None

    def show(self, row: Row, f: Array) -> None:
        step, seconds = round(row["evaluations"]), row["seconds"]
        for name, value in row.items():
            if name != "evaluations" and isfinite(value):
                self._writer.add_scalar(name if name in _MAIN else f"search/{name}", value, step)
        self._undrawn = (f, step) if self._draws and len(f) else None
        if self._undrawn and seconds >= self._picture_due:
            self._draw()
            cost = self._run.seconds - seconds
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

        from torchgomea.run.plots import front_figure

        (f, step), self._undrawn = self._undrawn, None
        points = torch.from_numpy(f * self._run.gauge.signs)
        canvas = FigureCanvasAgg(front_figure(points, self._run.driver.problem.front))
        canvas.draw()
        pixels = np.asarray(canvas.buffer_rgba())[..., :3]
        self._writer.add_image("pareto_front", pixels, step, dataformats="HWC")
