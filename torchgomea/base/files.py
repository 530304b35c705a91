"""Paths, and writing a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import IO


def read_path(name: str, value: str | PathLike[str]) -> Path:
    if not isinstance(value, str | PathLike) or not os.fspath(value):
        raise TypeError(f"{name} must be a path, not {value!r}")
    return Path(value).expanduser().absolute()  # the function may change directory


def check_writable(path: Path, label: str = "", *, make_folder: bool = False) -> None:
    """Raise now if `replacing(path)` could not start. The error calls the file `label`."""
    draft, file = _open_draft(path, None, label, make_folder)
    file.close()
    draft.unlink()


@contextmanager
def replacing(path: Path, draft_suffix: str | None = None) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` in one step, once it is complete.

    With a `draft_suffix` the draft has a fixed name, so that killed writers leave one at most.
    """
    draft, file = _open_draft(path, draft_suffix)
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            draft.chmod(path.stat().st_mode)
        draft.replace(path.resolve())
    finally:
        draft.unlink(missing_ok=True)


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
