"""Which cells of a table are the points: which way it lies, and which columns count."""

import re
from collections import Counter

from torchgomea.base.host import Array
from torchgomea.results.files.headings import spelling
from torchgomea.results.files.table import holds_result
from torchgomea.results.tables import Table, numbered_names

MEANING = {"x": "variables", "f": "objectives"}

_POINT = re.compile(
    r"(point|pt|solution|sol|run|trial|try|design|start|guess|sample|candidate|case|individual|id"
    r"|best|first|second|third)s?(?![a-z])",
    re.I,
)
_COORDINATE = re.compile(r"(var(iable)?|param(eter)?|obj(ective)?|dim(ension)?)s?(?![a-z])", re.I)
_NO_COORDINATE = re.compile(r"(id|idx|index|no|nr|row|rank|violation|unnamed)(?![a-z])|#", re.I)
_OUTCOME = re.compile(r"(f|fx|fun|fitness|cost|loss|score|value|obj(ective)?)(?![a-z])", re.I)
_STEM_AND_NUMBER = re.compile(r"(\D*)(\d+)\W*")


def upright(table: Table, letter: str, columns: int | None) -> Table:
    """The table with a point in each row."""
    rows, width = table.values.shape
    if table.numbered("[xf]"):
        # One point in a column, as numpy.savetxt writes a vector, may be headed x0.
        lone = letter == "x" and table.numbered("x") and (rows, width) == (columns, 1) != (1, 1)
        return table.turned() if lone and table.lines else table
    if letter == "x" and (rows, width) == (columns, 1):
        return table.turned()
    if not table.labels or columns not in (None, rows):
        return table
    across = bool(_COORDINATE.match(table.corner)) or _all(_COORDINATE, table.labels)
    across = across or _all(_POINT, table.names)
    down = bool(_POINT.match(table.corner)) or _all(_POINT, table.labels)
    down = down or _all(_COORDINATE, table.names) or _is_index(table.labels)
    if across and not down:
        return table.turned()
    if across == down and rows == width == columns and (table.values != table.values.T).any():
        raise ValueError(
            f"the table is square, so its rows ({_few(table.labels)}) may be points or "
            f"{MEANING[letter]}; name the {MEANING[letter]} {letter}0, {letter}1, ..."
        )
    return table


def named_columns(table: Table, names: tuple[str, ...]) -> Table | None:
    """The columns, or else the rows, that have these names; None unless all names are there."""
    for found in (table, table.turned()):
        for fold in (str, spelling):
            headings, wanted = list(map(fold, found.names)), list(map(fold, names))
            places = {heading: place for place, heading in enumerate(headings)}
            if len(set(wanted)) < len(wanted) or not all(w and w in places for w in wanted):
                continue
            counts = Counter(headings)
            if twice := [name for name, w in zip(names, wanted, strict=True) if counts[w] > 1]:
                raise ValueError(f"it has {twice[0]!r} more than once")
            return Table(found.values[:, [places[w] for w in wanted]], list(names), found.lines)
    return None


def pick_columns(table: Table, letter: str, columns: int | None) -> Array:
    """The columns named x0, x1... or f0, f1...; all, where such names are absent or a part."""
    found = numbered_names(table.names, letter)
    other, width = "f" if letter == "x" else "x", table.values.shape[1]
    if not found:
        if len(table.numbered(other)) == width:
            raise ValueError(f"it holds {MEANING[other]} ({other}), not {MEANING[letter]}")
        _refuse_shuffled(table.names, letter)
        return table.values
    numbers, chosen = map(list, zip(*found, strict=True))
    names = [table.names[column] for column in chosen]
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"two of its {MEANING[letter]} have one number: {_few(names)}")
    # Too few or too many, with nothing else in the file, is for the caller to refuse.
    if columns in (None, len(chosen)) or (width == len(chosen) and table.lines):
        if columns == len(chosen) and numbers[-1] - numbers[0] >= columns:
            raise ValueError(f"the numbers of its {MEANING[letter]} have a gap: {_few(names)}")
        return table.values[:, chosen]
    if width == columns and chosen == sorted(chosen) and _all_coordinates(table, letter, other):
        return table.values  # as in x1, y1, x2, y2
    raise ValueError(
        f"it names {len(chosen)} {MEANING[letter]} ({_few(names)}), but the problem has {columns}; "
        f"name each of them {letter}0, {letter}1, ..."
    )


def _all_coordinates(table: Table, letter: str, other: str) -> bool:
    if holds_result(table) or table.numbered(other) or any(map(_NO_COORDINATE.match, table.names)):
        return False
    return letter == "f" or not any(map(_OUTCOME.match, table.names))


def _refuse_shuffled(names: list[str], letter: str) -> None:
    """Names like v2, v0, v1 give one order and the file another."""
    parts = [match for match in map(_STEM_AND_NUMBER.fullmatch, names) if match]
    if len(parts) < len(names) or len({part[1] for part in parts}) != 1:
        return
    numbers = [int(part[2]) for part in parts]
    if numbers != sorted(numbers) and sorted(numbers) in (
        list(range(first, first + len(numbers))) for first in (0, 1)
    ):
        raise ValueError(
            f"its {MEANING[letter]} are numbered out of order ({_few(names)}); "
            f"sort them, or name them {letter}0, {letter}1, ..."
        )


def _all(pattern: re.Pattern[str], names: list[str]) -> bool:
    return bool(names) and all(map(pattern.match, names))


def _is_index(labels: list[str]) -> bool:
    """Whether the labels count the rows or group them, which names of variables would not."""
    return all(map(str.isdigit, labels)) or len(set(labels)) < len(labels)


def _few(names: list[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + ", ..." * (len(names) > most)
