"""What a user's code reads in their own modules. Pickle sends none of it with a name."""

import dis
import random
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import torch

from torchgomea.run.workers.pickling import Cached, Checksum, Pickler, is_named, is_users

Place = tuple[Any, ...]  # a module's name, one of its globals, and attributes or keys within that

# Each worker has its own. Copies of one generator would all draw the same numbers.
_NOT_SENT = (ModuleType, random.Random, np.random.Generator, np.random.RandomState, torch.Generator)
_WRAPPERS = (staticmethod, classmethod, property, cached_property, partial, MethodType, Cached)
_WRAPPED = ("__func__", "__self__", "__wrapped__", "fget", "fset", "func", "args", "keywords")


class Reach:
    """The values that the code met by a pickler uses, directly or through other code."""

    def __init__(self, met: Pickler, script_by_name: bool) -> None:
        self.values: dict[Place, Any] = {}
        self.checksums: dict[Place, int] = {}
        self.assigned: set[Place] = set()
        self.stored: set[str] = set()  # names of attributes that are assigned
        self._stays, self._script_by_name, self._waiting = met.stays, script_by_name, met.code
        self._seen: dict[int, Any] = {}  # holds the objects, so that no id is reused
        while self._waiting:
            code = self._waiting.pop()
            if self._stays(code.__module__) and is_named(code):
                name = code.__qualname__.partition(".")[0]
                self._open((code.__module__, name), getattr(sys.modules[code.__module__], name))
            if isinstance(code, FunctionType) and id(code) not in self._seen:
                self._add_globals(code)

    def _add(self, place: Place, value: Any) -> None:
        if place in self.values or isinstance(value, _NOT_SENT):
            return
        self.values[place], pickler = value, Checksum(self._script_by_name)
        if (checksum := pickler.of(value)) is None:
            self._open(place, value)  # the rest of what holds a lock still counts
        else:
            self.checksums[place] = checksum
        self._waiting += pickler.code

    def _open(self, place: Place, value: Any) -> None:
        if id(value) in self._seen:
            return
        self._seen[id(value)] = value
        self._waiting.append(type(value))
        for keys, part in _parts(value):
            (self._open if _is_users_function(part) else self._add)((*place, *keys), part)
        if isinstance(value, FunctionType):
            self._add_globals(value)

    def _add_globals(self, function: FunctionType) -> None:
        module = function.__globals__.get("__name__", "")
        if not is_users(module):
            return
        steps = list(_instructions(function.__code__))

        def names(*operations: str) -> set[str]:
            return {step.argval for step in steps if step.opname in operations}

        self.assigned |= {(module, name) for name in names("STORE_GLOBAL")}
        self.stored |= names("STORE_ATTR")
        attributes = names("LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR", "IMPORT_FROM")
        modules = [sys.modules.get(name) for name in names("IMPORT_NAME")]
        for name in names("LOAD_GLOBAL") & function.__globals__.keys():
            modules.append(value := function.__globals__[name])
            if self._stays(module):
                self._add((module, name), value)
        visited = set()
        for used in modules:  # grows
            if isinstance(used, ModuleType) and self._stays(used.__name__) and used not in visited:
                visited.add(used)
                self.assigned |= {(used.__name__, name) for name in names("STORE_ATTR")}
                for name in attributes & vars(used).keys():
                    modules.append(value := vars(used)[name])
                    self._add((used.__name__, name), value)


def _parts(value: Any) -> Iterator[tuple[Place, Any]]:
    members: dict[Any, Any] = {}
    if isinstance(value, FunctionType):
        members = {key: v for key, v in vars(value).items() if key == "__wrapped__"}
        if is_users(value.__globals__.get("__name__")):
            slots = ("__code__", "__defaults__", "__kwdefaults__")
            members = vars(value) | {key: getattr(value, key) for key in slots}
            for position, cell in enumerate(value.__closure__ or ()):
                with suppress(ValueError):  # it is empty
                    yield ("__closure__", position, "cell_contents"), cell.cell_contents
    elif isinstance(value, _WRAPPERS):
        members = {key: getattr(value, key) for key in _WRAPPED if hasattr(value, key)}
    elif isinstance(value, type):
        members = {k: v for k, v in vars(value).items() if k[:2] != "__" or _is_users_function(v)}
        members["__bases__"] = value.__bases__
    elif isinstance(value, dict | list | tuple):
        members = value if isinstance(value, dict) else dict(enumerate(value))
    elif isinstance(value, SimpleNamespace | torch.nn.Module) or is_users(type(value).__module__):
        members = getattr(value, "__dict__", {})
    yield from (((key,), v) for key, v in list(members.items()) if isinstance(key, str | int))


def _is_users_function(value: Any) -> bool:
    if isinstance(value, staticmethod | classmethod):
        value = value.__func__
    is_property = isinstance(value, property | cached_property)
    return is_property or (isinstance(value, FunctionType | Cached) and is_users(value.__module__))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
