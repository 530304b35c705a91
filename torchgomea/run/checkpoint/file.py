"""Checkpoint files: written atomically, checked for damage, and read without running code."""

import zipfile
from os import PathLike
from pathlib import Path
from typing import Any

import torch

from torchgomea.base.files import check_writable, read_path, replacing
from torchgomea.run.checkpoint.format1.scalars import numpy_scalars_as_numbers

FORMAT = "torchgomea checkpoint"
VERSION = 2  # of the permanent layer; raised only with a migration

_ALWAYS = ("problem", "setup", "best", "progress")
_SECTIONS = {
    1: (*_ALWAYS, "journal"),
    VERSION: (*_ALWAYS, "elite", "record", "populations", "archives", "pending", "working"),
}


def prepare(name: str, value: str | PathLike[str]) -> Path:
    """The path that the argument `name` gives, once it is known that saving there can work."""
    path = read_path(name, value)
    check_writable(path, f"checkpoint {path}", make_folder=True)
    return path


def write(path: Path, contents: dict[str, Any]) -> None:
    with replacing(path, ".partial") as file:
        torch.save({"format": FORMAT, "version": VERSION, **contents}, file)


def read(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        start = file.read(4)
        if not b"PK\x03\x04".startswith(start):
            raise refusal(path, "is not a torchgomea checkpoint")
        try:
            with zipfile.ZipFile(file) as archive:
                whole = archive.testzip() is None  # torch.load does not check the checksums
        except Exception:  # damage surfaces as many kinds of error
            whole = False
        if not whole:
            raise refusal(path, "is cut off or damaged" if start else "is empty")
        file.seek(0)
        try:
            with numpy_scalars_as_numbers():
                contents = torch.load(file, map_location="cpu", weights_only=True)
        except MemoryError:
            raise
        except Exception:
            contents = None
    if not isinstance(contents, dict) or contents.get("format") != FORMAT:
        raise refusal(path, "is not a torchgomea checkpoint")
    if contents.get("version") not in tuple(_SECTIONS):
        raise ValueError(
            f"checkpoint {path} has format version {contents.get('version')}, and this release "
            f"reads up to version {VERSION}: upgrade torchgomea"
        )
    if missing := [name for name in _SECTIONS[contents["version"]] if name not in contents]:
        raise refusal(path, f"is damaged: it lacks {', '.join(missing)}")
    return contents


def refusal(path: Path, fault: str) -> ValueError:
    return ValueError(f"checkpoint {path} {fault}; to start afresh, remove it or give another path")
