"""Names in the header of a CSV.

A name heads its column as it is, unless a reader would mistake it. Columns of numbers at the end
then say which columns are which, so that the file stays a plain table.
"""

import re
import zlib
from collections.abc import Collection, Mapping, Sequence
from unicodedata import normalize
from urllib.parse import quote, unquote

from torchgomea.problem.names import Names
from torchgomea.results.numerals import is_numeral
from torchgomea.results.tables import numbered_names, spelling

LAYOUT_KEYS = ("f_columns", "x_columns", "f_names_check", "x_names_check")

_SIGNS = r"=+\-@\uff1d\uff0b\uff0d\uff20"  # which start a formula, at full width too
_SIGN_AFTER_SEPARATOR = re.compile(rf"""([,;][\s"']*)([{_SIGNS}])""")
# The start of a formula or a comment, or an end that readers strip.
_BAD_END = re.compile(rf"""^(?:[{_SIGNS}#%/`,;|"'\s]|sep=)|['\s]$""")
_WRAPPED = re.compile(r"([xf]\d+) \((.+)\)", re.I)
_CHECKS = 999  # Ours: three digits survive a spreadsheet's rounding


def write_headings(
    counts: Mapping[str, int], names: Mapping[str, Names], reserved: Collection[str]
) -> tuple[list[str], dict[str, int]]:
    """The headings of the "f" and "x" columns, and the further columns that tell them apart."""
    wanted = {c: names[c] or [f"{c}{i}" for i in range(counts[c])] for c in "fx"}
    shared, spellings = set(wanted["f"]).intersection(wanted["x"]), set(map(spelling, reserved))
    headings: list[str] = []
    layout: dict[str, int] = {}
    for letter, block in wanted.items():
        if names[letter]:
            block = [
                f"{letter}{i} ({_escaped(name)})"
                if name in shared or spelling(name) in spellings or _is_mistakable(name)
                else name
                for i, name in enumerate(block)
            ]
            layout |= {f"{c}_columns": counts[c] for c in "fx"}
            layout[f"{letter}_names_check"] = _checksum(block)
        headings += block
    return headings, layout


def read_headings(keys: list[str], row: Mapping[str, float]) -> tuple[list[str], dict[str, Names]]:
    """The headings with f0 or x0 in place of each name, and the names of "f" and "x"."""
    keys = keys.copy()
    names: dict[str, Names] = dict.fromkeys("fx")
    if not any(f"{letter}_names_check" in row for letter in "fx"):
        return keys, names
    for key in ("violation", "f_columns", "x_columns"):
        if key not in row or (key != "violation" and row[key] not in range(1, len(keys))):
            raise ValueError(f"its {key} column is lost or changed")
    end = keys.index("violation")
    for letter in "xf":
        count, check = int(row[f"{letter}_columns"]), row.get(f"{letter}_names_check")
        start = end - count
        if check is not None and start >= 0 and _checksum(keys[start:end]) == check:
            names[letter] = tuple(map(_name, keys[start:end]))
            keys[start:end] = [f"{letter}{i}" for i in range(count)]
        end = start
    for letter in "xf":
        if len(numbered_names(keys, letter)) != row[f"{letter}_columns"]:
            raise ValueError(
                "its named columns were moved, renamed, added to or deleted; put them back, or "
                "head the objectives f0, f1, ... and the variables x0, x1, ..."
            )
    return keys, names


def _is_mistakable(name: str) -> bool:
    first_word = re.split(r"""[\s,;|"']""", name)[0]
    return bool(
        not name.isprintable()
        or is_numeral(name)
        or is_numeral(first_word)
        or _BAD_END.search(name)
        or _SIGN_AFTER_SEPARATOR.search(name)
        or _WRAPPED.fullmatch(name)
    )


def _escaped(name: str) -> str:
    """Percent-encoded where it could break a line, or start a formula in a cell that is split."""
    text = "".join(
        c if c.isprintable() and c != "%" else quote(c, errors="surrogatepass") for c in name
    )
    # `quote` leaves a minus as it is.
    return _SIGN_AFTER_SEPARATOR.sub(lambda m: m[1] + quote(m[2]).replace("-", "%2D"), text)


def _name(heading: str) -> str:
    wrapped = _WRAPPED.fullmatch(heading)
    return unquote(wrapped[2], errors="surrogatepass") if wrapped else heading


def _checksum(headings: Sequence[str]) -> int:
    """It notices another order, but not another case or spacing."""
    text = ",".join(spelling(normalize("NFKC", heading).upper()) for heading in headings)
    return 1 + zlib.crc32(text.encode()) % _CHECKS
