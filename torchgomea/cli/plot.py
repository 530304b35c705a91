"""`torchgomea plot`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click
import numpy as np
import torch

from torchgomea.base.files import check_writable, replacing
from torchgomea.cli.errors import traceback_option
from torchgomea.cli.points import points_of_table, read_points
from torchgomea.problem.names import Names
from torchgomea.results.files.table import fields_of_table, holds_result
from torchgomea.results.plots import KINDS, PlotKind, front_figure, new_figure
from torchgomea.results.result import Result
from torchgomea.results.tables import read_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PATH = click.Path(path_type=Path)
_PICTURES = ("png", "svg", "pdf", "jpg", "jpeg")


@click.command()
@click.argument("file", type=_PATH)
@click.option("--kind", type=click.Choice(KINDS), help="By default, what suits the objectives.")
@click.option("--front", type=_PATH, help="A reference front to draw underneath.")
@click.option("--out", "-o", type=_PATH, help="A PNG, SVG, PDF or JPEG file. [default: FILE.png]")
@traceback_option
def plot(file: Path, kind: PlotKind | None, front: Path | None, out: Path | None) -> None:
    """Draw a saved result, or any table of objectives."""
    out = out or file.with_suffix(".png")
    suffix = out.suffix.lower().removeprefix(".")
    if suffix not in _PICTURES:
        raise ValueError(f"{out}: a picture's name must end in one of .{', .'.join(_PICTURES)}")
    check_writable(out)
    figure = _draw(file, kind, front)
    with replacing(out) as picture:
        figure.savefig(picture, format=suffix, dpi=150)
    click.echo(f"Saved {out}")


def _draw(file: Path, kind: PlotKind | None, front: Path | None) -> "Figure":
    if file.suffix.lower() in (".json", ".npz"):
        result = Result.load(file)
    elif file.suffix.lower() == ".npy":
        return _draw_points(torch.from_numpy(read_points(file, "f", None)), kind, front)
    elif holds_result(table := read_table(file)):
        result = Result(**fields_of_table(table, file))
    else:
        points = points_of_table(table, file, "f", None)
        as_headed = np.array_equal(points, table.cells)
        names = tuple(table.names[: points.shape[1]]) if as_headed else None
        return _draw_points(torch.from_numpy(points), kind, front, names)
    if front is not None:
        f = torch.atleast_1d(result.f)
        result = replace(result, front=_read_front(front, f, result.objective_names))
    return result._draw(new_figure(), kind)


def _draw_points(
    f: torch.Tensor, kind: PlotKind | None, front: Path | None, names: Names = None
) -> "Figure":
    if kind == "convergence":
        raise ValueError("a table of points has no history to plot")
    return front_figure(f, None if front is None else _read_front(front, f, names), kind, names)


def _read_front(path: Path, f: torch.Tensor, names: Names) -> torch.Tensor:
    return torch.from_numpy(read_points(path, "f", f.shape[-1], names))
