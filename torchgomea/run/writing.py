"""Writing a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


def check_destination(path: Path) -> None:
    """Raise now if `replacing(path)` could not start."""
    draft, file = _open_draft(path)
    file.close()
    draft.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is complete."""
    draft, file = _open_draft(path)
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


def _open_draft(path: Path) -> tuple[Path, IO[bytes]]:
    folder = path.resolve().parent
    if path.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a directory")
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise PermissionError(f"cannot write {path}: it is read-only, or no ordinary file")
    if not folder.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no directory {folder}")
    draft = folder / f".torchgomea-{secrets.token_hex(6)}.tmp"
    try:
        return draft, draft.open("xb")
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror}") from None
