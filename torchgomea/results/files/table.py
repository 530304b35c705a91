"""A result as CSV: a plain table of its points."""

import csv
import io
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from torchgomea.base.arguments import MAX_OBJECTIVES
from torchgomea.base.host import to_host
from torchgomea.problem.names import Names
from torchgomea.results.files.fields import (
    FORMAT,
    FORMAT_KEY,
    LABELS,
    NAMES,
    TOTALS,
    Fields,
    additions,
    check_format,
    restore,
)
from torchgomea.results.files.headings import LAYOUT_KEYS, read_headings, write_headings
from torchgomea.results.tables import Table, numbered_names, spelling
from torchgomea.results.text_files import about

_CSV_TAIL = ("violation", *TOTALS, "stop_code", FORMAT_KEY)
_MAXIMIZE_KEYS = tuple(f"maximize_f{i}" for i in range(MAX_OBJECTIVES))
_CSV_KEYS = (*_CSV_TAIL, *LAYOUT_KEYS, *_MAXIMIZE_KEYS, "picked_point")
# A CSV holds numbers alone, so that any tool reads it. Positions are part of the format.
STOP_CODES = (
    *("target", "max_evals", "max_seconds", "stalled", "converged"),
    *("callback", "interrupted", "error", "no_valid_point", "running", "unbounded"),
)


def write_csv(result: Fields, file: IO[bytes]) -> None:
    x, f = np.atleast_2d(to_host(result["x"]), to_host(result["f"]))
    names = {letter: result[field] for letter, field in NAMES.items()}
    headings, more = write_headings({"f": f.shape[1], "x": x.shape[1]}, names, _CSV_KEYS)
    flags = additions(result).get("maximize", ())
    more |= {key: 1 for key, flag in zip(_MAXIMIZE_KEYS, flags, strict=False) if flag}
    if result["f"].ndim == 1:
        more["picked_point"] = 1
    csv.writer(header := io.StringIO(), lineterminator="\n").writerow(
        [*headings, *_CSV_TAIL, *more]
    )
    file.write(header.getvalue().encode())
    run = [float(result[name]) for name in TOTALS]
    run += [STOP_CODES.index(result["stop"]), FORMAT, *more.values()]
    rows = np.column_stack([f, x, np.atleast_1d(to_host(result["violation"]))])
    # A run that found nothing still needs a row to say so.
    for row in rows if len(rows) else np.full((1, rows.shape[1]), np.nan):
        file.write(f"{','.join(map(repr, row.tolist() + run))}\n".encode())


def holds_result(table: Table) -> bool:
    return spelling(FORMAT_KEY) in map(spelling, table.names + table.labels)


def numbered_table(table: Table, path: Path) -> tuple[Table, dict[str, Names]]:
    """A result's table with f0 or x0 in place of each name, and the names of "f" and "x"."""
    if FORMAT_KEY not in _keys(table):
        table = table.turned()
    keys = _keys(table)
    row = dict(zip(keys, table.cells[:1].ravel().tolist(), strict=False))
    try:
        keys, names = read_headings(keys, row)
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    return replace(table, names=keys), names


def fields_of_table(table: Table, path: Path) -> Fields:
    if not holds_result(table):
        raise ValueError(f"{path} is not a torchgomea result: it has no {FORMAT_KEY} column")
    table, names = numbered_table(table, path)
    if not len(table.cells):
        raise ValueError(f"{path} is damaged: it holds no point")
    keys, first = table.names, table.cells[0].tolist()
    fields: dict[str, Any] = {k: v for k, v in zip(keys, first, strict=True) if k in _CSV_KEYS}
    check_format(fields, path)
    for letter in "xf":
        numbers = [number for number, _ in numbered_names(table.names, letter)]
        if not numbers or (np.diff(numbers) != 1).any():
            raise ValueError(f"{path} is damaged: its {letter} columns are lost or repeated")
    if "violation" not in fields or fields.get("stop_code") not in range(len(STOP_CODES)):
        raise ValueError(f"{path} is damaged: its violation or stop_code column is lost")
    with about(path):
        f = table.take(table.numbered("f"), gaps=True)  # pandas writes NaN as an empty cell
        found = not np.isnan(f).all()
        x = table.take(table.numbered("x"), gaps=not found)
        violation = table.take([keys.index("violation")], gaps=not found)[:, 0]
        table.take([keys.index(key) for key in fields if key != "violation"])
    if f.shape[1] == 1 < len(f):
        raise ValueError(f"{path} is damaged: it has {len(f)} points, but only one objective")
    fields.update(dict.fromkeys(LABELS), algorithm="", dim=x.shape[1], objectives=f.shape[1])
    fields["stop"] = STOP_CODES[int(fields["stop_code"])]
    fields["feasible"] = np.isfinite(f).all(1).any() and not violation.any()
    fields.update({field: names[letter] for letter, field in NAMES.items()})
    fields["maximize"] = [bool(fields.get(key)) for key in _MAXIMIZE_KEYS[: f.shape[1]]]
    if f.shape[1] == 1 or (fields.get("picked_point") and len(f) == 1):
        point = {"x": x[0], "f": f[0].squeeze(), "violation": violation[0]}
        return restore(fields | point, path)
    rows = ~np.isnan(np.hstack([x, f])).all(1)  # but for the row of a run that found nothing
    return restore({**fields, "x": x[rows], "f": f[rows], "violation": violation[rows]}, path)


def _keys(table: Table) -> list[str]:
    """The names as they were written, before anyone made `stop_code` into `Stop Code`."""
    spellings = {spelling(key): key for key in _CSV_KEYS}
    return [spellings.get(spelling(name), name) for name in table.names]
