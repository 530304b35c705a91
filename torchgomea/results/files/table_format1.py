"""Reading a CSV of format 1, which had the run's totals in every row, and a layout for names."""

import zlib
from typing import Any
from unicodedata import normalize
from urllib.parse import unquote

from torchgomea.results.files.fields import FORMAT_KEY, TOTALS
from torchgomea.results.tables import Table, numbered_names, spelling

_LAYOUT = ("f_columns", "x_columns", "f_names_check", "x_names_check")
_KEYS = (*TOTALS, "stop_code", FORMAT_KEY, *_LAYOUT)
_STOPS = (
    *("target", "max_evals", "max_seconds", "stalled", "converged"),
    *("callback", "interrupted", "error", "no_valid_point", "running"),
)


def run_of(table: Table) -> dict[str, Any]:
    """What the columns besides the points say."""
    keys = {spelling(key): key for key in _KEYS}
    found = {keys[s]: c for c, name in enumerate(table.names) if (s := spelling(name)) in keys}
    run: dict[str, Any] = dict(zip(found, table.take([*found.values()])[0].tolist(), strict=True))
    if run.get("stop_code") not in range(len(_STOPS)):
        raise ValueError("its stop_code column is lost")
    return run | {"stop": _STOPS[int(run["stop_code"])]}


def named_columns(table: Table, run: dict[str, Any], end: int) -> dict[str, list[int]]:
    """Those of "f" and "x" that have names. They stand before the violation's, at `end`."""
    columns = {}
    for letter in "xf" if "f_names_check" in run or "x_names_check" in run else "":
        count, check = int(run.get(f"{letter}_columns", 0)), run.get(f"{letter}_names_check")
        own, end = table.names[max(end - count, 0) : end], end - count
        if check == _checksum(own):
            columns[letter] = list(range(end, end + count))
        elif not count or len(numbered_names(table.names, letter)) != count:
            raise ValueError(
                "its named columns were moved, renamed, added to or deleted; put them back, or "
                "head the objectives f0, f1, ... and the variables x0, x1, ..."
            )
    return columns


def unescaped(name: str) -> str:
    return unquote(name, errors="surrogatepass")


def _checksum(headings: list[str]) -> int:
    text = ",".join(spelling(normalize("NFKC", heading).upper()) for heading in headings)
    return 1 + zlib.crc32(text.encode()) % 999
