"""Numbers as people write them: decimal commas, digit groups, typeset minus signs."""

import re
from collections.abc import Iterable

_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\uff0e": ".", "D": "e", "d": "e"})
_NUMERAL = re.compile(
    r"[-+\u2212\u2013]?(?:[.,]?\d[\d.,\uff0e'\u2019\s]*(?:[ed][-+\u2212]?\d+)?|nan|inf|infinity)",
    re.I,
)
_GROUPS = re.compile(
    r"([-+]?[1-9]\d{0,2}([.,'\u2019\s])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d*(?:[eE][-+]?\d+)?)?"
)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_OTHER = {".": ",", ",": "."}


def is_numeral(cell: str) -> bool:
    return _NUMERAL.fullmatch(cell) is not None


def decimal_mark(rows: Iterable[tuple[int, list[str]]], usual: str) -> str:
    """The one decimal mark of numbered rows. `usual` is assumed where 1.234 is all to go by."""
    certain: dict[str, str] = {}  # from each mark to where it was first seen
    doubtful: dict[str, str] = {}
    grouping = set()
    for line, cells in rows:
        for cell in filter(is_numeral, cells):
            plain = cell.translate(_PLAIN)
            if _EITHER_WAY.fullmatch(plain):
                doubtful.setdefault(plain[-4], f"{cell} on line {line}")
            elif (groups := _GROUPS.fullmatch(plain)) and groups[2] in _OTHER:
                grouping.add(groups[2])
                certain.setdefault(_OTHER[groups[2]], f"{cell} on line {line}")
            elif len(marks := re.findall("[.,]", plain)) == 1:  # 01.05.2024 is a date
                certain.setdefault(marks[0], f"{cell} on line {line}")
    if len(certain) == 2:
        raise ValueError(
            f"decimal points and decimal commas are mixed ({certain['.']}, {certain[',']})"
        )
    mark = next(iter(certain), usual)
    if (other := _OTHER[mark]) in doubtful and other not in grouping:
        raise ValueError(
            f"{doubtful[other]} is ambiguous: '{other}' may mark decimals or thousands; "
            "write a fourth decimal, or leave out thousands separators"
        )
    return mark


def read_numeral(cell: str, mark: str) -> float:
    """The value of a cell, given the file's decimal mark. Raises ValueError if there is none."""
    plain = cell.translate(_PLAIN)
    if (groups := _GROUPS.fullmatch(plain)) and groups[2] != mark:
        plain = plain.replace(groups[2], "")
    return float(plain.replace(mark, "."))
