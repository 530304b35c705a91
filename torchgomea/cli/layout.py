"""Which cells of a table are the points: which way it lies, and which columns count."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from torchgomea.base.host import Array
from torchgomea.results.files.table import holds_result
from torchgomea.results.tables import Table, numbered_names, phrases, spelling, without_unit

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
    rows, width = table.cells.shape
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
    if across == down and rows == width == columns and (table.cells != table.cells.T).any():
        raise ValueError(
            f"the table is square, so its rows ({_few(table.labels)}) may be points or "
            f"{MEANING[letter]}; name the {MEANING[letter]} {letter}0, {letter}1, ..."
        )
    return table


def named_columns(table: Table, names: Sequence[str], letter: str) -> Table | None:
    """The columns, or else the rows, that have these names; None unless all names are there."""
    if not names:
        return None
    # Beside x0 and x1, or as a row's label, `least width` is a remark and not the width.
    free = table.numbered(letter) or range(len(table.names))
    for found, loose in ((table, set(free)), (table.turned(), set())):
        if columns := _matched(found.names, names, loose):
            return Table(found.take(columns), list(names), found.lines)
    return None


def _matched(headings: list[str], names: Sequence[str], loose: set[int]) -> list[int] | None:
    """Each name's column, the closest pairs first. A `loose` heading may have more words."""
    holders = defaultdict(list)
    for column, heading in enumerate(headings):
        for key in phrases(heading) if column in loose else _spellings(heading):
            holders[key].append(column)
    pairs = {
        (_distance(name, headings[column]), name, column)
        for name in names
        for key in _spellings(name)
        for column in holders[key]
        if key or name == headings[column]
    }
    taken: dict[int, str] = {}
    chosen: dict[str, tuple[tuple[int, ...], int]] = {}
    rivals = []
    for distance, name, column in sorted(pairs):
        if column not in taken and name not in chosen:
            taken[column], chosen[name] = name, (distance, column)
        elif name in chosen and chosen[name][0] == distance:
            rivals.append((name, column))
    if len(chosen) < len(names):
        return None
    for name, column in rivals:
        if column not in taken:
            both = _few([headings[chosen[name][1]], headings[column]])
            raise ValueError(f"it has {name!r} more than once ({both})")
    return [chosen[name][1] for name in names]


def _spellings(name: str) -> set[str]:
    return {spelling(name), spelling(without_unit(name)) or spelling(name)}


def _distance(name: str, heading: str) -> tuple[int, ...]:
    bare, key = without_unit(heading), spelling(without_unit(name))
    return (
        name != heading,
        spelling(name) != spelling(heading),
        key != spelling(bare),
        key not in phrases(bare),  # only in brackets, where it may be a unit
        -len(key),  # `params_wall_depth` is `wall_depth` sooner than `depth`
        name not in heading,
    )


def by_place(table: Table, names: Sequence[str]) -> Array:
    """All columns in the file's order, unless a heading shows that the problem has another."""
    words = [{p for p in phrases(without_unit(name)) if not p.isdigit()} for name in names]
    counts = Counter(word for own in words for word in own)
    owners = {word: place for place, own in enumerate(words) for word in own if counts[word] == 1}
    for place, heading in enumerate(table.names if len(table.names) == len(names) else []):
        meant = {owners[word] for word in phrases(without_unit(heading)) & owners.keys()}
        if meant and place not in meant:
            raise ValueError(
                f"it has {heading!r} in the place of {names[place]!r}, but not all of the "
                f"problem's names; use these: {_few(list(names))}"
            )
    return table.values


def pick_columns(table: Table, letter: str, columns: int | None, wanted: Sequence[str]) -> Array:
    """The columns named x0, x1... or f0, f1...; all, where such names are absent or a part."""
    found = numbered_names(table.names, letter)
    other, width = "f" if letter == "x" else "x", table.cells.shape[1]
    if not found:
        if len(table.numbered(other)) == width:
            raise ValueError(f"it holds {MEANING[other]} ({other}), not {MEANING[letter]}")
        _refuse_shuffled(table.names, letter)
        return by_place(table, wanted)
    numbers, chosen = map(list, zip(*found, strict=True))
    names = [table.names[column] for column in chosen]
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"two of its {MEANING[letter]} have one number: {_few(names)}")
    # Too few or too many, with nothing else in the file, is for the caller to refuse.
    if columns in (None, len(chosen)) or (width == len(chosen) and table.lines):
        if columns == len(chosen) and numbers[-1] - numbers[0] >= columns:
            raise ValueError(f"the numbers of its {MEANING[letter]} have a gap: {_few(names)}")
        return table.take(chosen)
    if width == columns and chosen == sorted(chosen) and _all_coordinates(table, letter, other):
        return by_place(table, wanted)  # as in x1, y1, x2, y2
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
    return all(label.lstrip("# ").isdigit() for label in labels) or len(set(labels)) < len(labels)


def _few(names: list[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + ", ..." * (len(names) > most)
