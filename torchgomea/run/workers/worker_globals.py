"""Bringing a worker's modules into line with the caller's."""

import os
from collections.abc import Mapping
from copy import copy
from importlib import import_module
from types import FunctionType
from typing import Any, Literal, NamedTuple

from torchgomea.run.workers.pickling import Cached, Checksum
from torchgomea.run.workers.user_globals import Place

# "sent": the worker takes the caller's value.
# "blank": likewise, unless the worker was given one before its first run.
# "cache": the function assigns it, so an empty one is the worker's own to fill.
# "set up": the initializer has used it, and cannot be run again. It may have changed it.
# "constant": likewise, but it cannot have changed it.
Role = Literal["sent", "blank", "cache", "set up", "constant"]
_MISSING = object()


class Global(NamedTuple):
    checksum: int
    role: Role
    is_blank: bool


def is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, list | dict | set) and not value)


class WorkerGlobals:
    """What one worker remembers from run to run."""

    def __init__(self) -> None:
        self.current: dict[Place, Global] = {}  # while these hold, the worker's caches do too
        # At the first run that used it: the caller's, and the worker's own if that was empty.
        self._first: dict[Place, tuple[Global, Any]] = {}

    def differing(self, wanted: dict[Place, Global], script_by_name: bool) -> list[Place]:
        """The places whose values must be sent."""
        if wanted.items() <= self.current.items():
            return []
        found = []
        for place, theirs in wanted.items():
            try:
                own = look_up(place)
            except ImportError:  # then no code here can read it
                continue
            empty = copy(own) if own is False or is_blank(own) else _MISSING
            first, empty = self._first.setdefault(place, (theirs, empty))
            is_own = {
                "blank": first.is_blank and empty is _MISSING,
                "cache": empty is not _MISSING,
                "set up": first.is_blank or first == theirs,
            }.get(theirs.role)
            if is_own or (own is not _MISSING and Checksum(script_by_name).of(own) == theirs[0]):
                continue
            if theirs.role in ("set up", "constant"):
                raise _refusal(place, "its initializer has used it: start new workers")
            found.append(place)
        return found

    def update(self, wanted: dict[Place, Global], values: dict[Place, Any], forked: bool) -> None:
        """Take the `values` that differ, and forget whatever was computed from the old ones."""
        for place, value in values.items():
            # A module that is imported anew may name other files on purpose.
            if not forked and place not in self.current and _files(look_up(place)) - _files(value):
                raise _refusal(
                    place,
                    "it may name the worker's own files. If so, set it in the function or in "
                    "the pool's initializer; if not, pass it with functools.partial",
                )
        for place, value in values.items():
            _put(place, value)
        if wanted.items() <= self.current.items():
            return
        for place in wanted.keys() & self._first.keys():
            if wanted[place].role == "cache" and self._first[place][1] is not _MISSING:
                _put(place, copy(self._first[place][1]))
            for end in range(2, len(place) + 1):
                if isinstance(cached := look_up(place[:end]), Cached):
                    cached.cache_clear()
        if any(self.current.get(place, now) != now for place, now in wanted.items()):
            self.current = {}  # other runs' caches may rest on the old values too
        self.current |= wanted


def look_up(place: Place) -> Any:
    found: Any = _globals_of(place[0])
    try:
        for key in place[1:]:
            if isinstance(found, type) and key in vars(found):
                found = vars(found)
            is_item = isinstance(found, Mapping | list | tuple)
            found = found[key] if is_item else getattr(found, key)
    except (AttributeError, LookupError, TypeError, ValueError):
        return _MISSING
    return found


def _put(place: Place, value: Any) -> None:
    owner, key = look_up(place[:-1]), place[-1]
    try:
        if key == "__code__" and owner.__code__.co_qualname != value.co_qualname:
            raise ValueError("it is another function")
        if isinstance(owner, dict | list):
            owner[key] = value
        else:
            setattr(owner, key, value)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise _refusal(place, "cannot take it over: start new workers") from error


def _globals_of(module: str) -> dict[str, Any]:
    names = vars(import_module(module))
    if names["__name__"] != "__mp_main__":
        return names
    # A spawned worker's script holds only a copy of the globals that its functions read.
    spaces = [names, *(vars(kind) for kind in names.values() if isinstance(kind, type))]
    used = (f.__globals__ for space in spaces for f in space.values() if type(f) is FunctionType)
    return next((found for found in used if found.get("__name__") == "__mp_main__"), names)


def _files(value: Any) -> set[str]:
    """Text that is or may be the name of a file."""
    if isinstance(value, str | os.PathLike):
        return {str(value)}
    pickler = Checksum(script_by_name=True)
    pickler.of(value)
    return pickler.paths


def _refusal(place: Place, why: str) -> RuntimeError:
    name = ".".join(map(str, place)).removesuffix(".__code__")
    return RuntimeError(f"a worker has another {name} than this process, and {why}")
