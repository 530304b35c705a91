"""The files of `--x0`, `--f0` and `--front`: tables, NumPy arrays, or earlier results."""

from decimal import Decimal
from pathlib import Path

import click
import numpy as np

from torchgomea.base.host import Array, to_host
from torchgomea.cli.layout import MEANING, named_columns, pick_columns, upright
from torchgomea.problem.names import Names
from torchgomea.problem.problem import Problem
from torchgomea.results.files.table import holds_result, numbered_table
from torchgomea.results.result import Result
from torchgomea.results.tables import Table, read_table

_RESULTS = (".json", ".npz")


def read_points(path: Path, letter: str, columns: int | None, names: Names = None) -> Array:
    """`[k, columns]` finite values: variables if `letter` is "x", objectives if it is "f".

    If the file has all the `names`, they choose and order its columns.
    """
    if path.suffix.lower() in _RESULTS:
        result = Result.load(path)
        points = np.atleast_2d(to_host(getattr(result, letter)))
        points = _in_order(points, result.names if letter == "x" else result.objective_names, names)
    elif path.suffix.lower() == ".npy":
        points = _read_array(path)
        if letter == "x" and points.shape == (columns, 1):
            points = points.T
    else:
        return points_of_table(read_table(path, columns), path, letter, columns, names)
    return _checked(points, path, letter, columns, None)


def read_start_points(path: Path, problem: Problem) -> Array:
    """`[k, dim]` points. In a table, a bound that rounding has carried outside is put back."""
    points = read_points(path, "x", problem.dim, problem.names)
    if path.suffix.lower() in (*_RESULTS, ".npy"):
        return points
    inside = points.clip(to_host(problem.lower), to_host(problem.upper))
    outside = inside != points
    # With any value truly outside nothing is moved, and the run refuses the points.
    if not outside.any() or not all(map(_is_rounded, points[outside], inside[outside])):
        return points
    click.echo(
        f"Warning: {path}: rounding has left {outside.sum():,} of its values just outside the "
        "bounds; the bounds are used for them",
        err=True,
    )
    return inside


def read_start_values(path: Path, problem: Problem) -> Array:
    """`[k, m]` objective values of the start points."""
    if problem.constraints:
        raise ValueError(
            "--f0 holds objective values alone, but the problem has constraints; "
            "leave it out, or call minimize with f0=(f, g)"
        )
    return read_points(path, "f", problem.objectives, problem.objective_names)


def points_of_table(
    table: Table, path: Path, letter: str, columns: int | None, names: Names = None
) -> Array:
    saved: dict[str, Names] = {}
    if holds_result(table):
        table, saved = numbered_table(table, path)
    try:
        if not saved and names and (named := named_columns(table, names)):
            table, points = named, named.values
        else:
            table = upright(table, letter, columns)
            points = _in_order(pick_columns(table, letter, columns), saved.get(letter), names)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return _checked(points, path, letter, columns, table.lines)


def _in_order(points: Array, saved: Names, wanted: Names) -> Array:
    """A result's columns, if the problem lists the same names in another order."""
    if saved is None or wanted is None or set(saved) != set(wanted):
        return points
    places = {name: place for place, name in enumerate(saved)}
    return points[:, [places[name] for name in wanted]]


def _is_rounded(written: float, exact: float) -> bool:
    """Whether `written` is `exact` to its own last digit."""
    digits = Decimal(f"{written:.15g}")  # all that a spreadsheet keeps
    last = int(digits.normalize().as_tuple().exponent)
    if last >= 0:
        # Ours: 5 is read as 5.00 and 5000 as 5.00E+03, the roundings that spreadsheets offer first.
        last = min(last, max(-2, digits.adjusted() - 2))
    return abs(float(digits) - exact) <= 0.5 * 10.0**last + np.spacing(abs(exact))


def _read_array(path: Path) -> Array:
    with path.open("rb") as file:
        try:
            array = np.lib.format.read_array(file, allow_pickle=False)
        except ValueError as error:
            raise ValueError(f"{path} is not a NumPy array of numbers: {error}") from None
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiu":
        raise ValueError(f"{path} holds {array.dtype} of shape {list(array.shape)}, not a table")
    # float32 stays, so that a run knows float32(0.3) for the bound 0.3.
    dtype = np.float32 if array.dtype == np.float32 else np.float64
    return array.astype(dtype).reshape(len(array), -1)


def _checked(
    points: Array, path: Path, letter: str, columns: int | None, lines: list[int] | None
) -> Array:
    if not len(points):
        raise ValueError(f"{path} holds no point")
    if len(bad := np.flatnonzero(~np.isfinite(points).all(1))):
        where = f"line {lines[bad[0]]}" if lines else f"point {bad[0]}"
        raise ValueError(f"{path}: {where} holds a NaN or infinite value")
    if columns not in (None, points.shape[1]):
        raise ValueError(
            f"{path} has {points.shape[1]} columns of numbers, but the problem has {columns} "
            f"{MEANING[letter]}; give one point per row, and if there are other columns, "
            f"head these {letter}0, {letter}1, ..."
        )
    return points
