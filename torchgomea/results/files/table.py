"""A result as CSV: a plain table of its points, which a person may edit.

Columns are known by their headings, in any order. A column such as `minimize_cost` says that `cost`
is an objective.
"""

import csv
import io
import re
from collections import Counter
from pathlib import Path
from typing import IO, Any

import numpy as np

from torchgomea.base.host import to_host
from torchgomea.results.files import table_format1
from torchgomea.results.files.fields import (
    FORMAT,
    FORMAT_KEY,
    NAMES,
    TOTALS,
    Fields,
    additions,
    check_format,
    restore,
)
from torchgomea.results.numerals import is_numeral
from torchgomea.results.tables import Table, numbered_names, spelling
from torchgomea.results.text_files import about, printable

_SIGNS = r"=+\-@\uff1d\uff0b\uff0d\uff20"  # which start a formula, at full width too
_SEPARATOR_BEFORE_SIGN = re.compile(rf"""[,;](?=[\s"']*[{_SIGNS}])""")
# The start of a formula or a comment, or an end that readers strip.
_BAD_END = re.compile(rf"""^(?:[{_SIGNS}#%/`,;|"'\s]|sep=)|['\s]$""")
_SENSE = re.compile(r"(?:min|max)imize(.+)")
_RESERVED = re.compile(rf"|violation|torchgomeaformat|pickedpoint|{_SENSE.pattern}")
_WRAPPED = re.compile(r"[xf]\d+ \((.+)\)", re.I)


def write_csv(result: Fields, file: IO[bytes]) -> None:
    f, x, violation = np.atleast_2d(*(to_host(result[name]) for name in ("f", "x", "violation")))
    names = {letter: result[field] or () for letter, field in NAMES.items()}
    counts = Counter(map(spelling, [*names["f"], *names["x"]]))
    objectives, variables = (
        [_heading(letter, i, names[letter], counts) for i in range(values.shape[1])]
        for letter, values in (("f", f), ("x", x))
    )
    senses = zip(objectives, additions(result).get("maximize", [False] * f.shape[1]), strict=True)
    flags = [f"{'max' if up else 'min'}imize_{name}" for name, up in senses if up or names["f"]]
    flags += ["picked_point"] * (result["f"].ndim == 1)
    header, rows = [*objectives, *variables, "violation", *flags], np.hstack([f, x, violation.T])
    csv.writer(line := io.StringIO(), lineterminator="\n").writerow(header)
    file.write(line.getvalue().encode())
    # A run that found nothing still needs a row to say so.
    for row in rows if len(rows) else np.full((1, rows.shape[1]), np.nan):
        file.write(f"{','.join(map(repr, row.tolist() + [1] * len(flags)))}\n".encode())


def holds_result(table: Table) -> bool:
    table = _upright(table)
    keys = [spelling(name) for name in table.names]
    has_objectives = table.numbered("f") or any(map(_SENSE.fullmatch, keys))
    return bool(has_objectives and "violation" in keys) or is_of_format_1(table)


def is_of_format_1(table: Table) -> bool:
    return spelling(FORMAT_KEY) in map(spelling, table.names + table.labels)


def fields_of_table(table: Table, path: Path) -> Fields:
    if not holds_result(table):
        raise ValueError(
            f"{path} is not a torchgomea result: it needs columns of objectives and the violation"
        )
    with about(path):
        fields = _fields(_upright(table))
    check_format(fields, path)
    f, x, violation = fields["f"], fields["x"], fields["violation"]
    fields |= {"algorithm": "", "dim": x.shape[1], "objectives": f.shape[1]}
    fields["feasible"] = np.isfinite(f).all(1).any() and not violation.any()
    if f.shape[1] == 1 or (fields["picked_point"] and len(f) == 1):
        return restore(fields | {"x": x[0], "f": f[0].squeeze(), "violation": violation[0]}, path)
    rows = ~np.isnan(np.hstack([x, f])).all(1)  # but for the row of a run that found nothing
    return restore({**fields, "x": x[rows], "f": f[rows], "violation": violation[rows]}, path)


def _fields(table: Table) -> Fields:
    keys, is_old = [spelling(name) for name in table.names], is_of_format_1(table)
    if "violation" not in keys or not len(table.cells):
        raise ValueError("its violation column is lost" if len(table.cells) else "it has no point")
    violation = keys.index("violation")
    fields: dict[str, Any] = dict.fromkeys(TOTALS, 0) | {FORMAT_KEY: FORMAT, "stop": "unknown"}
    if is_old:
        fields |= table_format1.run_of(table)
    named = table_format1.named_columns(table, fields, violation) if is_old else _named(table, keys)
    columns = {letter: named.get(letter) or _numbered(table, letter) for letter in NAMES}
    for letter, own in named.items():
        fields[NAMES[letter]] = [_name(table.names[column], is_old) for column in own] or None
    f = table.take(columns["f"], gaps=True)  # pandas writes NaN as an empty cell
    if f.shape[1] == 1 < len(f):
        raise ValueError(f"it has {len(f)} points, but only one objective")
    rest = table.take([*columns["x"], violation], gaps=bool(np.isnan(f).all()))
    fields["maximize"] = [
        f"maximize{f'f{i}' if is_old else keys[column]}" in keys
        for i, column in enumerate(columns["f"])
    ]
    fields["picked_point"] = "pickedpoint" in keys
    return fields | {"f": f, "x": rest[:, :-1], "violation": rest[:, -1]}


def _named(table: Table, keys: list[str]) -> dict[str, list[int]]:
    """The columns of "f" and "x"; none for what is numbered."""
    senses = [match[1] for key in keys if (match := _SENSE.fullmatch(key))]
    if lost := set(senses).difference(keys):
        raise ValueError(f"it has the sense of the objective {min(lost)}, but not its column")
    f = [column for column, key in enumerate(keys) if key in senses]
    f = f if any(not re.fullmatch(r"f\d+", key) for key in senses) else []
    taken = {*f, *table.numbered("f")}
    x = [c for c, key in enumerate(keys) if c not in taken and not _RESERVED.fullmatch(key)]
    wrapped = [_WRAPPED.fullmatch(table.names[column]) for column in table.numbered("x")]
    are_names = len({match[1] for match in wrapped if match}) == len(wrapped)  # and not units
    return {"f": f, "x": x if are_names else []}


def _numbered(table: Table, letter: str) -> list[int]:
    numbers = [number for number, _ in numbered_names(table.names, letter)]
    if not numbers or (np.diff(numbers) != 1).any():
        raise ValueError(f"its {letter} columns are lost or repeated")
    return table.numbered(letter)


def _upright(table: Table) -> Table:
    return table.turned() if "violation" in map(spelling, table.labels) else table


def _heading(letter: str, number: int, names: tuple[str, ...], counts: Counter[str]) -> str:
    """A name that a reader could mistake is put in brackets, and starts no formula there."""
    if not names:
        return f"{letter}{number}"
    name = names[number]
    safe = _SEPARATOR_BEFORE_SIGN.sub(" ", printable(name))
    numerals = map(is_numeral, (name, re.split(r"""[\s,;|"']""", name)[0]))
    is_taken = (
        counts[spelling(name)] > 1
        or _RESERVED.fullmatch(spelling(name))
        or numbered_names([name], "[xf]")
    )
    is_mistakable = safe != name or any(numerals) or _BAD_END.search(name) or is_taken
    return f"{letter}{number} ({safe})" if is_mistakable else name


def _name(heading: str, is_old: bool) -> str:
    if not (wrapped := _WRAPPED.fullmatch(heading)):
        return heading
    return table_format1.unescaped(wrapped[1]) if is_old else wrapped[1]
