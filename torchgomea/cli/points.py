"""The files of `--x0` and `--front`: tables, NumPy arrays, or results of earlier runs."""

from pathlib import Path

import numpy as np

from torchgomea.base.host import Array, to_host
from torchgomea.results.result import Result
from torchgomea.results.tables import Table, read_table

_MEANING = {"x": "variables", "f": "objectives"}


def read_points(path: Path, letter: str, columns: int | None) -> Array:
    """`[k, columns]` finite values: variables if `letter` is "x", objectives if it is "f"."""
    if path.suffix.lower() in (".json", ".npz"):
        points = np.atleast_2d(to_host(getattr(Result.load(path), letter)))
    elif path.suffix.lower() == ".npy":
        points = _read_array(path)
    else:
        return points_of_table(read_table(path, columns), path, letter, columns)
    return _checked(points, path, letter, columns, None)


def points_of_table(table: Table, path: Path, letter: str, columns: int | None) -> Array:
    """The columns that the header names x0, x1... or f0, f1...; without such names, all."""
    chosen = table.numbered(letter)
    other = "f" if letter == "x" else "x"
    if not chosen and len(table.numbered(other)) == table.values.shape[1]:
        raise ValueError(f"{path} holds {_MEANING[other]} ({other}), not {_MEANING[letter]}")
    points = table.values[:, chosen] if chosen else table.values
    return _checked(points, path, letter, columns, table.lines)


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
        where = f"line {lines[bad[0]]}" if lines else f"row {bad[0]}"
        raise ValueError(f"{path}: {where} holds a NaN or infinite value")
    if letter == "x" and points.shape == (columns, 1):
        return points.T  # one point, as numpy.savetxt writes a vector
    if columns not in (None, points.shape[1]):
        raise ValueError(
            f"{path} has {points.shape[1]} columns of numbers, but the problem has {columns} "
            f"{_MEANING[letter]}; give one point per row, and if there are other columns, "
            f"head these {letter}0, {letter}1, ..."
        )
    return points
