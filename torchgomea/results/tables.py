"""Tables of numbers, as people and programs save them. Nothing ambiguous is guessed at."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations, islice
from pathlib import Path

import numpy as np

from torchgomea.base.host import Array
from torchgomea.results.numerals import decimal_mark, is_numeral, read_numeral
from torchgomea.results.text_files import about, read_text

Row = tuple[int, list[str]]  # a line's number and its cells

# A spreadsheet's error, such as #DIV/0! or #N/A, is a bad value and no comment.
_IGNORED = re.compile(r"#(?![A-Z/0]+[!?]|N/A|NV\b|##+[,;\t])|%|//|```|sep=")
_NUMBERED_LABEL = re.compile(r'[\s,;|"]*#\d+[\s,;|"]')
_MARKED_LABEL = re.compile(r'[\s,;|"]*#(\w| \d)')
_WORD = re.compile(r"""[^\s,;|"']+""")
_QUOTED = re.compile(r'(?<![^,;\t\n])"(?![,;\t\n])(?:[^"]|"")*+"(?![^,;\t\n])')
_UNIT = re.compile(r"\s*[\[(](?!\d+[\])]).*")
_NAMED = re.compile(r"(params_)?[xf]\W?_?\d", re.I)
_OF_A_RESULT = re.compile(r"violation", re.I)  # its other headings may be any names
_LABEL = re.compile(r"[xf]\W?_?\d[^,]*|[:=]", re.I)
_WITH_UNIT = re.compile(r"[^\w#]*\d[\d.,]*\D*")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average|avg|median|std(ev)?):?", re.I)
_ABOUT_ROW = re.compile(r"(id|idx|index|no|nr|#|lb|ub|(lower|upper)([ _]bound)?)\.?", re.I)
_SPACES = " "
_PREAMBLE_LINES = 100  # room for any titles, without searching a whole file for a header
_ONE_DECIMAL_COMMA = re.compile(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*")


@dataclass(frozen=True)
class Table:
    """The numeric columns of a file. Row labels and a data frame's index are kept apart."""

    cells: Array  # [rows, columns], NaN at the faults
    names: list[str]  # one per column, or none
    lines: list[int]  # each row's line in the file, or none
    labels: list[str] = field(default_factory=list)  # one per row, or none
    corner: str = ""  # the name above the labels
    # By row and column, where a cell without a number is in the file, and its text.
    faults: dict[tuple[int, int], tuple[str, str]] = field(default_factory=dict)

    @property
    def values(self) -> Array:
        return self.take(range(self.cells.shape[1]))

    def take(self, columns: Sequence[int], gaps: bool = False) -> Array:
        """Only columns that are used must hold numbers. With `gaps`, an empty cell is NaN."""
        used = set(columns)
        for (_, column), (place, text) in self.faults.items():
            if column in used and (text or not gaps):
                found = f"{text[:40]!r} is not a number" if text else "it is empty"
                raise ValueError(f"{place}: {found}")
        return self.cells.take(columns, 1)

    def numbered(self, letter: str) -> list[int]:
        """The columns named like x0, x_1 or x[2], in the order of their numbers."""
        return [column for _, column in numbered_names(self.names, letter)]

    def turned(self) -> "Table":
        """Rows for columns, and labels for names. Indices and bounds are left out."""
        notes = {column for column, name in enumerate(self.names) if _ABOUT_ROW.fullmatch(name)}
        kept = [column for column in range(self.cells.shape[1]) if column not in notes]
        faults = {(c, r): fault for (r, c), fault in self.faults.items() if c not in notes}
        return Table(self.cells.T[kept], self.labels, [], faults=faults)


def spelling(heading: str) -> str:
    """What is left of `stop_code` when someone has made it `Stop Code`."""
    return re.sub(r"[\W_]", "", heading).lower()


def without_unit(heading: str) -> str:
    return _UNIT.sub("", heading)


def phrases(heading: str) -> set[str]:
    """The spelling of each run of its words, so that `params_wall_depth` holds `Wall depth`."""
    words = re.findall(r"[^\W_]+", heading[:200].lower())
    runs = combinations(range(len(words) + 1), 2)
    return {spelling(heading), *("".join(words[start:end]) for start, end in runs)}


def numbered_names(names: list[str], letter: str) -> list[tuple[int, int]]:
    """The number and position of each name like x0, sorted. `letter` may be a pattern."""
    pattern = re.compile(
        rf"(?:params_)?{letter}[ _.]?[\[({{]?(\d+)[\])}}]?(\s*[\[(].*)?\s*[:=]?", re.I
    )
    matches = [(pattern.fullmatch(name), position) for position, name in enumerate(names)]
    return sorted((int(match[1]), position) for match, position in matches if match)


def read_table(path: Path, columns: int | None = None, names: Sequence[str] = ()) -> Table:
    """Read a table, and turn it if names like x0 or f0 label its rows and not its columns.

    The expected number of `columns` settles whether 1,5 is one number or two, and the expected
    `names` which row is the header.
    """
    text = read_text(path)
    with about(path):
        table = _Reader(text, columns, names).table()
    if not table.numbered("[xf]") and _names_variables(table.labels):
        table = table.turned()
    return table


def _names_variables(labels: list[str]) -> bool:
    """One F1 among A1, B1 and C1 names a point like the rest, but x0 among plain words does not."""
    ours = len(numbered_names(labels, "[xf]"))
    return ours > 0 and 2 * ours >= len(numbered_names(labels, "[a-z]"))


class _Reader:
    def __init__(self, text: str, columns: int | None, names: Sequence[str]) -> None:
        self.places = {spelling(without_unit(name)): place for place, name in enumerate(names)}
        self.places.pop("", None)
        numbered = list(_numbered_lines(text))
        self.lines = _without_comments(numbered)
        if not self.lines:
            raise ValueError("there is no row of numbers")
        self.delimiter = _delimiter([line for _, line in self.lines], columns)
        top = list(islice(self._rows(), _PREAMBLE_LINES))
        start = _first_data_row(top)
        self.preamble, self.lines = [cells for _, cells in top[:start]], self.lines[start:]
        # Comments count here, since numpy.savetxt writes its header as one.
        above = [line.lstrip("#%/ ") for n, line in numbered if n < self.lines[0][0]]
        self.above = list(filter(_has_content, reversed(above)))

    def table(self) -> Table:
        first_line, first = next(self._rows())
        header = self._header(first)
        first = first[: max(len(_trimmed(first)), len(header))]
        kept = self._numeric_columns(first, header)
        mark = self._decimal_mark()
        label = self._label_column(first, kept)
        lines: list[int] = []
        values, labels, faults = [], [], {}
        for line, cells in self._rows():
            if cells in self.preamble:  # files joined end to end
                continue
            if _SUMMARY.fullmatch(word := next(filter(None, cells), "")):
                raise ValueError(f"line {line} is a summary ({word}) and no point; delete it")
            if not (count := len(_trimmed(cells))) <= len(first) <= len(cells):
                raise ValueError(
                    f"line {line} has {count} values, but line {first_line} has {len(first)}"
                )
            row, bad = _numbers([cells[column] for column in kept], mark)
            for c in bad:
                faults[len(lines), c] = f"line {line}, column {kept[c] + 1}", cells[kept[c]]
            lines.append(line)
            values.append(row)
            if label is not None:
                labels.append(cells[label])
        names = [header[c] for c in kept] if header else []
        corner = header[label] if header and label is not None else ""
        table = Table(np.stack(values), names, lines, labels, corner, faults)
        if not header:
            self._refuse_doubtful_header(table, first)
        return table

    def _rows(self) -> Iterator[Row]:
        """Cells are made anew for each pass: kept, they would take ten times the file's size."""
        return ((number, self._split(line)) for number, line in self.lines)

    def _split(self, line: str) -> list[str]:
        if self.delimiter == _SPACES:
            line = re.sub(r"[ \t]+", _SPACES, line.strip())
        cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        return [cell.strip().strip("'") for cell in cells]

    def _is_name(self, cell: str) -> bool:
        return bool(_NAMED.match(cell) or (self.places and phrases(cell) & self.places.keys()))

    def _header(self, first: list[str]) -> list[str]:
        """Of titles, names and units, the row that names most columns; or else tells most apart."""
        width, found = len(_trimmed(first)), []
        for line in self.above:
            split = _trimmed(self._split(line))
            # A typed header has separators of its own, and R's has no cell above the labels.
            typed = re.split(r"\s*[,;|]\s*|\s+(?![\s(\[])", re.sub(r"^\w+: ", "", line).strip())
            others = [typed] if is_numeral(first[0]) else [typed, ["", *split]]
            for cells in [split, *(cells for cells in others if len(cells) == width)]:
                ours = any(map(_OF_A_RESULT.fullmatch, cells))
                named = sum(map(self._is_name, cells[: len(first)]))
                lined_up = cells is split and len(cells) <= len(first)
                if len(cells) >= width and (lined_up or ours or named > 1):
                    distinct = len(set(map(without_unit, cells[:width])))
                    found.append(((ours, named, distinct), cells))
        return max(found, key=lambda pair: pair[0])[1] if found else []

    def _numeric_columns(self, first: list[str], header: list[str]) -> list[int]:
        def may_be_label(column: int, cell: str) -> bool:
            if is_numeral(cell) or _WITH_UNIT.fullmatch(cell):
                return False
            if cell in ("=", ":"):  # as in x0 = 1
                return True
            return not self._is_name(header[column]) if header else not (column and cell)

        labels = {column for column, cell in enumerate(first) if may_be_label(column, cell)}
        if labels:
            for _, cells in self._rows():
                labels -= {c for c in labels if c < len(cells) and is_numeral(cells[c])}
        if header and not header[0] and all(header[1:]):
            labels.add(0)  # the index of a data frame
        return [c for c in range(len(first)) if c not in labels] or [0]

    def _label_column(self, first: list[str], kept: list[int]) -> int | None:
        others = sorted(set(range(len(first))).difference(kept))
        named = [column for column in others if _NAMED.match(first[column])]
        return next(iter(named + [column for column in others if first[column]]), None)

    def _decimal_mark(self) -> str:
        comma_in_cell = '"' if self.delimiter == "," else ","
        if not any(comma_in_cell in line for _, line in self.lines):
            return "."
        return decimal_mark(self._rows(), usual="," if self.delimiter == ";" else ".")

    def _refuse_doubtful_header(self, table: Table, first: list[str]) -> None:
        """Without a header, columns are taken by their place, so nothing may speak against that."""
        for line in self.above:
            said = sorted(phrases(line) & self.places.keys(), key=spelling(line).find)
            if said != sorted(said, key=self.places.__getitem__) and not table.labels:
                raise ValueError(
                    f"{line[:40]!r} has the problem's names in another order, but not one above "
                    "each column; put a row of names above the numbers"
                )
        # pandas names columns 0, 1, 2 and, unlike them, writes every value with a point.
        if 1 in table.cells.shape or first != list(map(str, range(len(first)))):
            return
        rest = (cell for _, cells in islice(self._rows(), 1, None) for cell in cells)
        if not (any(cell.lstrip("-").isdigit() for cell in rest) or self._is_a_front(table.cells)):
            raise ValueError(
                f"line {table.lines[0]} is ambiguous: 0, 1, ... may be a point or the columns' "
                "numbers; delete it, or put a row of names above it"
            )

    def _is_a_front(self, rows: Array) -> bool:
        """Whether one column rises and the other falls, from the first row on."""
        steps = np.diff(rows, axis=0)
        if rows.shape[1] != 2 or not (steps[0, 0] > 0 and (steps * (1, -1) >= 0).all()):
            return False
        # Commas are pandas' own separator, so there the first step must be like the others too.
        like_others = (abs(steps[0]) <= 3 * abs(steps[1:]).max(0, initial=0)).all()
        return self.delimiter.isspace() or bool(like_others)


def _numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """A line break in a quoted cell, as before a heading's unit, ends no row."""
    number = 1
    for line in _QUOTED.sub(lambda cell: cell[0].replace("\n", "\r"), text).split("\n"):
        yield number, line.replace("\r", " ")
        number += 1 + line.count("\r")


def _without_comments(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Among rows that start with a number, #1 is one that was struck out. Elsewhere it is a label.

    So is #a, if there are no other rows.
    """
    plain = [(n, line) for n, line in lines if _has_content(line)]
    numerals = list(map(is_numeral, _WORD.findall(plain[-1][1]))) if plain else []
    if any(numerals[:1]):
        return plain
    label = _NUMBERED_LABEL if any(numerals) else _MARKED_LABEL
    labelled = [(n, line) for n, line in lines if label.match(line)]
    rows = [(n, line) for n, line in labelled if any(map(is_numeral, _WORD.findall(line)[1:]))]
    return sorted({*plain, *rows})


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end > 1 and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _has_content(line: str) -> bool:
    content = line.strip().strip(',;|\t" \xa0')
    return bool(content) and not _IGNORED.match(content)


def _delimiter(lines: list[str], columns: int | None) -> str:
    """Judged on the first line of numbers, since titles hold any punctuation."""
    start, sample = len(lines) - 1, lines[-1]
    for position, line in enumerate(lines[:_PREAMBLE_LINES]):
        if all(map(is_numeral, _WORD.findall(line[:1000])[:20])):
            start, sample = position, line
            if re.search(r"\d[\s,;|\"]+[-+.\d]", line):  # a lone number may be a title
                break
    bare = re.sub(r'"[^"]*"', "0", sample).strip()
    for delimiter in ";|":
        if delimiter in bare:
            return delimiter
    words = bare.split()
    padded_commas = any(word.startswith(",") or word.endswith(",") for word in words)
    if "\t" in bare and not padded_commas:
        return _SPACES if re.search(r"[.,]\d+ +[-+]?\d", bare) else "\t"
    if "," not in bare:
        return _SPACES
    if padded_commas or any(word.count(",") > 1 for word in words):
        return ","
    if len(words) > 1:
        numbers = [word for word in words if not _LABEL.fullmatch(word)]
        return _SPACES if all(map(is_numeral, numbers)) else ","
    single = columns not in (None, 2) and all(map(_ONE_DECIMAL_COMMA.fullmatch, lines[start:]))
    return _SPACES if single and (columns == 1 or len(lines) >= (columns or 0)) else ","


def _first_data_row(rows: list[Row]) -> int:
    """Where titles and headers end. A row with a typing mistake is not taken for one of them."""
    kinds = [[is_numeral(cell) for cell in cells if cell] for _, cells in rows]
    numeric = [position for position, kind in enumerate(kinds) if any(kind)]
    if not numeric:
        line, cells = rows[-1]
        raise ValueError(f"there is no row of numbers; line {line} begins with {cells[0][:40]!r}")
    most = max(sum(kind) for kind in kinds)
    start = next(position for position in numeric if sum(kinds[position]) == most)
    widths = [len(_trimmed(cells)) for _, cells in rows]
    width, padded = widths[start], len(rows[start][1])
    headers = [p for p in range(start) if p not in numeric and width <= widths[p] <= padded]
    if headers:
        start = next(position for position in numeric if position > headers[-1])
    # Among labelled rows, one that ends in empty cells is no title.
    labelled = not all(kinds[start])
    while start and any(kinds[start - 1]):
        gaps = labelled and len(rows[start - 1][1]) == padded
        if not (all(kinds[start - 1]) or widths[start - 1] == width or gaps):
            break
        start -= 1
    cells = _trimmed(rows[start][1])
    return start + (cells == ["", *map(str, range(len(cells) - 1))] and start + 1 < len(rows))


def _numbers(cells: list[str], mark: str) -> tuple[Array, list[int]]:
    """The values, and the places of the cells that have none."""
    if mark == ".":
        with suppress(ValueError):
            return np.array(list(map(float, cells))), []
    values, bad = np.full(len(cells), np.nan), []
    for position, cell in enumerate(cells):
        try:
            values[position] = read_numeral(cell, mark)
        except ValueError:
            bad.append(position)
    return values, bad
