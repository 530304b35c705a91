"""Text from outside: reading a file in whichever encoding it was saved, and showing it safely."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from charset_normalizer import from_bytes

MAX_TEXT_BYTES = 1 << 30  # text is read whole, and parsing takes several times its size

# Numbers are ASCII in every code page, so a wrong guess at one can only garble a title.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


def read_text(path: Path) -> str:
    """The file's text, with every line ending as a newline."""
    with path.open("rb") as file:
        _check_size(path, path.stat().st_size)
        _check_size(
            path, len(data := file.read(path.stat().st_size or MAX_TEXT_BYTES + 1))
        )  # of a pipe
    decoded = from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=1, preemptive_behaviour=False
    ).best()
    if decoded is None or "\0" in (text := str(decoded)):
        raise ValueError(f"{path} is not a text file; save a workbook or an archive as CSV")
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
