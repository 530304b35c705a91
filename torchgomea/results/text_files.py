"""Text from outside: reading a file in whichever encoding it was saved, and showing it safely."""

import codecs
import csv
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

MAX_TEXT_BYTES = 1 << 30  # Ours: text is read whole, and parsing takes several times its size

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_START_BYTES = 4096  # Ours: enough to refuse a binary file before reading it all


def read_text(path: Path) -> str:
    """The file's text, with every line ending as a newline."""
    with path.open("rb") as file:
        _check_size(path, path.stat().st_size)
        start = file.read(_START_BYTES)
        encoding = _encoding(path, start)
        # A pipe has no size to ask for.
        data = start + file.read(MAX_TEXT_BYTES) if len(start) == _START_BYTES else start
    _check_size(path, len(data))
    # Numbers are ASCII in every code page, so a wrong guess at one can only garble a title.
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the file's name before what is wrong with its contents."""
    try:
        yield
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def printable(text: str) -> str:
    """With escapes for the characters that would steer a terminal, or that no font draws."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _check_size(path: Path, size: int) -> None:
    if size > MAX_TEXT_BYTES:
        raise ValueError(
            f"{path} is above the limit of {MAX_TEXT_BYTES >> 20:,} MiB for a text file; "
            "use NumPy's binary formats"
        )


def _encoding(path: Path, start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if start.startswith(_ARCHIVES):
        raise ValueError(f"{path} is a workbook or an archive; save the table as CSV")
    if b"\0" not in start:
        return "utf-8"
    # UTF-16 without a mark: every other byte of ASCII text is zero.
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > len(start) // 4 and 0 not in start[low::2]:
            return encoding
    raise ValueError(f"{path} is not a text file")
