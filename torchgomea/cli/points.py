"""The files of `--x0`, `--f0` and `--front`: tables, NumPy arrays, or earlier results."""

from decimal import Decimal
from pathlib import Path

import click
import numpy as np
import torch

from torchgomea.base.host import Array, to_host
from torchgomea.cli.layout import MEANING, by_place, named_columns, pick_columns, upright
from torchgomea.problem.names import Names
from torchgomea.problem.problem import Problem
from torchgomea.results.files.table import fields_of_table, holds_result
from torchgomea.results.result import Result
from torchgomea.results.tables import Table, read_table
from torchgomea.results.text_files import about

_RESULTS = (".json", ".npz")


def read_points(path: Path, letter: str, columns: int | None, names: Names = None) -> Array:
    """`[k, columns]` finite values: variables if `letter` is "x", objectives if it is "f".

    If the file has all the `names`, they choose and order its columns.
    """
    if path.suffix.lower() in _RESULTS:
        points = _of_result(Result.load(path), path, letter, names)
    elif path.suffix.lower() == ".npy":
        points = _read_array(path)
        if letter == "x" and points.shape == (columns, 1):
            points = points.T
    else:
        return points_of_table(read_table(path, columns, names or ()), path, letter, columns, names)
    return _checked(points, path, letter, columns, None)


def read_start_points(path: Path, problem: Problem) -> Array:
    """`[k, dim]` points. In a table, a bound that rounding has carried outside is put back."""
    points = read_points(path, "x", problem.dim, problem.names)
    if path.suffix.lower() in (*_RESULTS, ".npy"):
        return points
    inside = points.clip(to_host(problem.lower), to_host(problem.upper))
    outside = inside != points
    # With any value truly outside nothing is moved, and the run refuses the points.
    if not outside.any() or not all(map(_is_bound, points[outside], inside[outside])):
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
    wanted, is_result = names or (), holds_result(table)
    with about(path):
        if not is_result and (named := named_columns(table, wanted, letter)):
            table, points = named, named.values
        elif not is_result:
            table = upright(table, letter, columns)
            points = pick_columns(table, letter, columns, wanted)
    if is_result:
        points = _of_result(Result(**fields_of_table(table, path)), path, letter, names)
    return _checked(points, path, letter, columns, table.lines)


def _of_result(result: Result, path: Path, letter: str, names: Names) -> Array:
    """Its columns in the problem's order."""
    saved = result.names if letter == "x" else result.objective_names
    table = Table(np.atleast_2d(to_host(getattr(result, letter))), list(saved or ()), [])
    with about(path):
        named = named_columns(table, names or (), letter)
        return named.values if named else by_place(table, names or ())


def _is_bound(written: float, bound: float) -> bool:
    """A float32 run writes the bound as it knows it."""
    return _is_rounded(written, bound) or _is_rounded(written, float(torch.tensor(bound).float()))


def _is_rounded(written: float, exact: float) -> bool:
    """Whether `written` is `exact` to its own last digit."""
    digits = Decimal(f"{written:.15g}")  # all that a spreadsheet keeps
    last = int(digits.normalize().as_tuple().exponent)
    if last >= 0:
        # 5 is read as 5.00 and 5000 as 5.00E+03, the roundings that spreadsheets offer first.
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
    return array.astype(np.float64).reshape(len(array), -1)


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
