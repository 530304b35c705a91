"""The members and special rules of the default, each with a way to turn it off."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch


@dataclass(frozen=True)
class Switch:
    """Replaces the name `place` of the library by `value`, on problems of any of these `kinds`."""

    kinds: str  # such as "black point, gray front"
    place: str
    value: Any

    def applies(self, kind: str) -> bool:
        return any(set(words.split()) <= set(kind.split()) for words in self.kinds.split(","))


SWITCHES: dict[str, Switch] = {}


@contextmanager
def switched_off(name: str | None) -> Iterator[None]:
    if name is None:
        yield
        return
    with patch(f"torchgomea.{SWITCHES[name].place}", SWITCHES[name].value):
        yield
