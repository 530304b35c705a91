"""Paths, and writing a file whole or not at all."""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import IO

# Seconds. On Windows a virus scanner or an indexer holds a new file for a moment.
_RENAME_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0)
# By target, a complete draft of fixed name whose rename was refused.
_stranded: dict[Path, Path] = {}


def read_path(name: str, value: str | PathLike[str]) -> Path:
    if not isinstance(value, str | PathLike) or not os.fspath(value):
        raise TypeError(f"{name} must be a path, not {value!r}")
    return Path(value).expanduser().absolute()  # the function may change directory


def check_writable(path: Path, label: str = "", *, make_folder: bool = False) -> None:
    """Raise now if `replacing(path)` could not start. The error calls the file `label`."""
    draft, file = _open_draft(path, None, label, make_folder)
    file.close()
    _discard(draft)


@contextmanager
def replacing(path: Path, draft_suffix: str | None = None) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` in one step, once it is complete.

    With a `draft_suffix` the draft has a fixed name, so that killed writers leave no pile of them.
    A complete draft that cannot be renamed is kept, and the error names it.
    """
    target = path.resolve()
    earlier = _stranded.get(target) if draft_suffix else None
    if earlier and earlier.name == f"{target.name}{draft_suffix}":
        draft_suffix = f"{draft_suffix}2"  # the earlier one stays until this one is complete
    draft, file = _open_draft(path, draft_suffix)
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
    except BaseException:
        _discard(draft)
        raise
    if earlier:
        _discard(_stranded.pop(target))
    with suppress(OSError):  # there is no file yet, or its file system has no modes
        draft.chmod(target.stat().st_mode)
    try:
        _rename(draft, target)
    except OSError as error:
        if draft_suffix:
            _stranded[target] = draft
        raise type(error)(
            f"cannot replace {path} ({error.strerror or error}): is it open in another program? "
            f"The new file is complete, and kept as {draft}"
        ) from None


def _rename(draft: Path, target: Path) -> None:
    for pause in _RENAME_PAUSES:
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(pause)
    draft.replace(target)


def _discard(draft: Path) -> None:
    with suppress(OSError):  # a leftover must not hide the error that caused it
        draft.unlink()


def _open_draft(
    path: Path, suffix: str | None, label: str = "", make_folder: bool = False
) -> tuple[Path, IO[bytes]]:
    target = path.resolve()  # keep a symbolic link, and stay on its target's file system
    name = target.name + suffix if suffix else f".torchgomea-{secrets.token_hex(6)}.tmp"
    try:
        if target.is_dir():
            raise IsADirectoryError("it is a directory; give a file name")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise PermissionError("it is read-only, or no ordinary file")
        if any(folder.is_file() for folder in target.parents):
            raise NotADirectoryError("part of its path is a file")
        if make_folder:
            target.parent.mkdir(parents=True, exist_ok=True)
        elif not target.parent.is_dir():
            raise FileNotFoundError(f"there is no directory {target.parent}")
        return target.with_name(name), target.with_name(name).open("wb")
    except OSError as error:
        raise type(error)(f"cannot write {label or path}: {error.strerror or error}") from None
