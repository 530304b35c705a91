"""Tables of numbers, as people and programs save them. Nothing ambiguous is guessed at."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from torchgomea.base.host import Array
from torchgomea.results.numerals import decimal_mark, is_numeral, read_numeral
from torchgomea.results.text_files import read_text

Row = tuple[int, list[str]]  # a line's number and its cells

# A spreadsheet's error, such as #DIV/0! or #N/A, is a bad value and no comment.
_IGNORED = re.compile(r"#(?![A-Z/0]+[!?]|N/A|NV\b|##+[,;\t])|%|//|```|sep=")
_NAMED = re.compile(r"[xf]\W?_?\d", re.I)
_OF_A_RESULT = re.compile(r"torchgomea[\W_]*format", re.I)  # its other headings may be any names
_LABEL = re.compile(r"[xf]\W?_?\d[^,]*|[:=]", re.I)
_WITH_UNIT = re.compile(r"\W*\d[\d.,]*\D*")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.I)
_ABOUT_ROW = re.compile(r"(id|idx|index|no|nr|#|lb|ub|(lower|upper)([ _]bound)?)\.?", re.I)
_SPACES = " "
_PREAMBLE_LINES = 100  # Ours: room for any titles, without searching a whole file for a header
_ONE_DECIMAL_COMMA = re.compile(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*")


@dataclass(frozen=True)
class Table:
    """The numeric columns of a file. Row labels and a data frame's index are kept apart."""

    values: Array  # [rows, columns]
    names: list[str]  # one per column, or none
    lines: list[int]  # each row's line in the file, or none
    labels: list[str] = field(default_factory=list)  # one per row, or none
    corner: str = ""  # the name above the labels

    def numbered(self, letter: str) -> list[int]:
        """The columns named like x0, x_1 or x[2], in the order of their numbers."""
        return [column for _, column in numbered_names(self.names, letter)]

    def turned(self) -> "Table":
        """Rows for columns, and labels for names. Indices and bounds are left out."""
        notes = [column for column, name in enumerate(self.names) if _ABOUT_ROW.fullmatch(name)]
        return Table(np.delete(self.values, notes, 1).T.copy(), self.labels, [])


def numbered_names(names: list[str], letter: str) -> list[tuple[int, int]]:
    """The number and position of each name like x0, sorted. `letter` may be a pattern."""
    pattern = re.compile(rf"{letter}[ _.]?[\[({{]?(\d+)[\])}}]?(\s*[\[(].*)?\s*[:=]?", re.I)
    matches = [(pattern.fullmatch(name), position) for position, name in enumerate(names)]
    return sorted((int(match[1]), position) for match, position in matches if match)


def read_table(path: Path, columns: int | None = None) -> Table:
    """Read a table, and turn it if names like x0 or f0 label its rows and not its columns.

    The expected number of `columns` settles whether 1,5 is one number or two.
    """
    text = read_text(path)
    try:
        table = _Reader(text, columns).table()
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None
    if not table.numbered("[xf]") and _names_variables(table.labels):
        table = table.turned()
    return table


def _names_variables(labels: list[str]) -> bool:
    """One F1 among A1, B1 and C1 names a point like the rest, but x0 among plain words does not."""
    ours = len(numbered_names(labels, "[xf]"))
    return ours > 0 and 2 * ours >= len(numbered_names(labels, "[a-z]"))


class _Reader:
    def __init__(self, text: str, columns: int | None) -> None:
        numbered = list(enumerate(text.split("\n"), 1))
        self.lines = [(n, line) for n, line in numbered if _has_content(line)]
        if not self.lines:
            raise ValueError("there is no row of numbers")
        self.delimiter = _delimiter([line for _, line in self.lines], columns)
        start = _first_data_row(list(islice(self._rows(), _PREAMBLE_LINES)))
        first_line = self.lines[start][0]
        # Comments count here, since numpy.savetxt writes its header as one.
        above = [line.lstrip("#%/ ") for _, line in numbered[: first_line - 1]]
        self.above = [self._split(line) for line in above if _has_content(line)]
        self.lines = self.lines[start:]

    def table(self) -> Table:
        first_line, first = next(self._rows())
        header = self._header(len(first))
        kept = self._numeric_columns(first, header)
        mark = self._decimal_mark()
        label = self._label_column(first, kept)
        lines, values, labels = [], [], []
        for line, cells in self._rows():
            if cells == header:  # files joined end to end
                continue
            if _SUMMARY.fullmatch(cells[0]):
                raise ValueError(f"line {line} is a summary ({cells[0]}) and no point; delete it")
            if len(cells) != len(first):
                raise ValueError(
                    f"line {line} has {len(cells)} values, but line {first_line} has {len(first)}"
                )
            lines.append(line)
            if label is not None:
                labels.append(cells[label])
            values.append(_numbers(line, cells, kept, mark))
        if not header:
            self._refuse_numbered_header(first_line, first)
        names = [header[c] for c in kept] if header else []
        corner = header[label] if header and label is not None else ""
        return Table(np.stack(values), names, lines, labels, corner)

    def _rows(self) -> Iterator[Row]:
        """Cells are made anew for each pass: kept, they would take ten times the file's size."""
        return ((number, self._split(line)) for number, line in self.lines)

    def _split(self, line: str) -> list[str]:
        if self.delimiter == _SPACES:
            line = re.sub(r"[ \t]+", _SPACES, line.strip())
        cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        cells = [cell.strip().strip("'") for cell in cells]
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
        return cells

    def _header(self, width: int) -> list[str]:
        """The row of names; where there is a row of units too, the one that names x or f."""
        fitting = [cells for cells in reversed(self.above) if len(cells) == width]
        # Names may go on over columns that are empty.
        rows = [cells for cells in reversed(self.above) if len(cells) >= width]
        named = [row for row in rows if sum(map(bool, map(_NAMED.match, row))) > (len(row) > width)]
        ours = [row for row in rows if any(map(_OF_A_RESULT.fullmatch, row))]
        return next(iter(ours + named + fitting), [])

    def _numeric_columns(self, first: list[str], header: list[str]) -> list[int]:
        def may_be_label(column: int, cell: str) -> bool:
            if is_numeral(cell) or _WITH_UNIT.fullmatch(cell):
                return False
            if cell in ("=", ":"):  # as in x0 = 1
                return True
            return not _NAMED.match(header[column]) if header else not (column and cell)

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

    def _refuse_numbered_header(self, line: int, first: list[str]) -> None:
        """pandas names columns 0, 1, 2 and, unlike them, writes every value with a point."""
        if len(self.lines) == 1 or len(first) == 1 or first != list(map(str, range(len(first)))):
            return
        rest = (cell for _, cells in islice(self._rows(), 1, None) for cell in cells)
        if not any(cell.lstrip("-").isdigit() for cell in rest):
            raise ValueError(
                f"line {line} is ambiguous: 0, 1, ... may be a point or the columns' numbers; "
                "delete it, or put a row of names above it"
            )


def _has_content(line: str) -> bool:
    content = line.strip().strip(',;|\t" \xa0')
    return bool(content) and not _IGNORED.match(content)


def _delimiter(lines: list[str], columns: int | None) -> str:
    """Judged on the first line of numbers, since titles hold any punctuation."""
    start, sample = len(lines) - 1, lines[-1]
    for position, line in enumerate(lines[:_PREAMBLE_LINES]):
        if all(map(is_numeral, re.findall(r"""[^\s,;|"']+""", line[:1000])[:20])):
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
    width = len(rows[start][1])
    while start and any(kinds[start - 1]):
        if not all(kinds[start - 1]) and len(rows[start - 1][1]) != width:
            break
        start -= 1
    cells = rows[start][1]
    return start + (cells == ["", *map(str, range(len(cells) - 1))] and start + 1 < len(rows))


def _numbers(line: int, cells: list[str], kept: list[int], mark: str) -> Array:
    if mark == ".":
        try:
            return np.array([float(cells[column]) for column in kept])
        except ValueError:
            pass
    values = np.empty(len(kept))
    for position, column in enumerate(kept):
        try:
            values[position] = read_numeral(cells[column], mark)
        except ValueError:
            found = f"{cells[column][:40]!r} is not a number" if cells[column] else "it is empty"
            raise ValueError(f"line {line}, column {column + 1}: {found}") from None
    return values
