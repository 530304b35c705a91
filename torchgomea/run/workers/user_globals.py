"""The globals that a user's code reads. Pickle sends none with a function that goes by name."""

import dis
import inspect
import sys
import sysconfig
import zlib
from collections.abc import Iterator
from functools import partial
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from torch import Tensor

from torchgomea.base.host import to_host

Name = tuple[str, str]  # a module, and one of its globals


class Reach:
    """What some functions use in the user's own modules, directly or through other functions."""

    def __init__(self) -> None:
        self.read: dict[Name, Any] = {}
        self.assigned: set[Name] = set()
        self._seen: dict[int, Any] = {}  # holds the objects, so that no id is reused

    def add(self, code: Any, *, by_value: bool = False) -> None:
        """Follow a function, class or instance. One sent `by_value` brings its own globals."""
        if id(code) in self._seen:
            return
        self._seen[id(code)] = code
        if isinstance(code, FunctionType):
            self._add_function(code, by_value)
        elif isinstance(code, partial):
            self.add(code.func)
        elif isinstance(code, MethodType | staticmethod | classmethod):
            self.add(code.__func__)
        elif not isinstance(code, type):
            self.add(type(code))
        elif not by_value and _is_users(code.__module__):
            for member in (*vars(code).values(), *code.__bases__):
                self.add(member)
        if not by_value and (inner := inspect.getattr_static(code, "__wrapped__", None)):
            self.add(inner)

    def state(self) -> set[Name]:
        """The names that may hold something of a process's own: all but code and libraries."""
        return self.assigned | {
            name
            for name, value in self.read.items()
            if not isinstance(value, FunctionType | type)
            or (isinstance(value, type) and _is_users(value.__module__))
        }

    def _add_function(self, function: FunctionType, by_value: bool) -> None:
        module = function.__globals__.get("__name__", "")
        if not _is_users(module):
            return
        steps = list(_instructions(function.__code__))
        self.assigned |= {(module, s.argval) for s in steps if s.opname == "STORE_GLOBAL"}
        attributes = {s.argval for s in steps if s.opname.endswith(("_ATTR", "LOAD_METHOD"))}
        names = {s.argval for s in steps if s.opname == "LOAD_GLOBAL"}
        if function.__globals__.get(function.__name__) is function:
            names.add(function.__name__)
        for name in names & function.__globals__.keys():
            value = function.__globals__[name]
            if not by_value or isinstance(value, ModuleType):
                self._add_global((module, name), value, attributes)

    def _add_global(self, name: Name, value: Any, attributes: set[str]) -> None:
        if not isinstance(value, ModuleType):
            self.read[name] = value
            self.add(value)
        elif _is_users(value.__name__):
            for key in attributes & vars(value).keys():
                self._add_global((value.__name__, key), vars(value)[key], attributes - {key})


def checksum(value: Any) -> int | None:
    """Equal in any process for equal plain data, or an equal function; None for anything else."""
    try:
        return _checksum(value.__code__ if isinstance(value, FunctionType) else value)
    except (
        TypeError,
        ValueError,
        RuntimeError,
    ):  # also a list that holds itself, or a sparse tensor
        return None


def differing(checksums: dict[Name, int]) -> list[Name]:
    """The names that have other values in this process."""
    return [
        (module, name)
        for (module, name), expected in checksums.items()
        if module in sys.modules and checksum(vars(sys.modules[module]).get(name)) != expected
    ]


def _checksum(value: Any) -> int:
    if value is None or isinstance(value, Number | str | bytes | np.generic):
        return zlib.crc32(repr(value).encode())
    if isinstance(value, Tensor) and value.device.type == "cpu":
        value = to_host(value)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        layout = _checksum((value.shape, value.dtype.str))
        return zlib.crc32(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data, layout)
    if isinstance(value, CodeType):
        value = (value.co_code, value.co_names, value.co_consts)
    if isinstance(value, dict):
        value = set(map(_checksum, value.items()))
    if isinstance(value, set | frozenset):
        value = sorted(map(_checksum, value))
    if isinstance(value, list | tuple):
        return zlib.crc32(repr([_checksum(item) for item in value]).encode())
    if isinstance(value, SimpleNamespace) or _is_users(type(value).__module__):
        return _checksum(vars(value))
    raise TypeError(type(value))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _is_users(module: str) -> bool:
    if module == "__main__":
        return True
    file = getattr(sys.modules.get(module), "__file__", None)
    if not file or module.partition(".")[0] in ("torchgomea", "torchgomea_problems"):
        return False
    installed = "site-packages" in file or "dist-packages" in file
    return not installed and not file.startswith(sysconfig.get_path("stdlib"))
