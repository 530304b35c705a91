"""Checkpoint files: written atomically, checked for damage, and read without running code."""

import os
import zipfile
from pathlib import Path
from typing import Any

import torch

FORMAT = "torchgomea checkpoint"
VERSION = 1

_SECTIONS = ("problem", "setup", "journal", "best", "progress")


def read_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise TypeError(f"{name} must be a path, not {value!r}")
    return Path(value).expanduser().absolute()  # the function may change directory


def prepare(path: Path) -> None:
    """Make the file's directory, and fail now if saving would fail later."""
    if path.is_dir():
        raise IsADirectoryError(f"checkpoint {path} is a directory; give a file name")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _draft(path).touch()
        _draft(path).unlink()
    except OSError as error:
        reason = "part of its path is a file" if isinstance(error, FileExistsError) else None
        raise OSError(f"cannot write checkpoint {path}: {reason or error.strerror}") from None


def write(path: Path, contents: dict[str, Any]) -> None:
    """Replace the file in one step, so that it is whole at whatever moment the process dies."""
    draft = _draft(path)
    try:
        with draft.open("wb") as file:
            torch.save({"format": FORMAT, "version": VERSION, **contents}, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path.resolve())
    finally:
        draft.unlink(missing_ok=True)


def read(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        start = file.read(4)
        if not b"PK\x03\x04".startswith(start):
            raise _refusal(path, "is not a torchgomea checkpoint")
        try:
            with zipfile.ZipFile(file) as archive:
                whole = archive.testzip() is None  # torch.load does not check the checksums
        except Exception:  # damage surfaces as many kinds of error
            whole = False
        if not whole:
            raise _refusal(path, "is cut off or damaged" if start else "is empty")
        file.seek(0)
        try:
            contents = torch.load(file, map_location="cpu", weights_only=True)
        except MemoryError:
            raise
        except Exception:
            contents = None
    if not isinstance(contents, dict) or contents.get("format") != FORMAT:
        raise _refusal(path, "is not a torchgomea checkpoint")
    if contents.get("version") != VERSION:
        raise ValueError(
            f"checkpoint {path} has format version {contents.get('version')}, and this release "
            f"reads version {VERSION}: upgrade torchgomea"
        )
    if missing := [section for section in _SECTIONS if section not in contents]:
        raise _refusal(path, f"is damaged: it lacks {', '.join(missing)}")
    return contents


def _refusal(path: Path, fault: str) -> ValueError:
    return ValueError(f"checkpoint {path} {fault}; to start afresh, remove it or give another path")


def _draft(path: Path) -> Path:
    target = path.resolve()  # keep a symbolic link, and stay on its target's file system
    return target.with_name(target.name + ".partial")
