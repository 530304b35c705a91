"""Pickling for workers. A script's code goes by value, and a module's by name."""

import io
import os
import pickle
import sys
import sysconfig
import zlib
from functools import cache, lru_cache
from types import CodeType, FunctionType
from typing import Any

import cloudpickle
import torch
from torch import Tensor, nn

from torchgomea.base.host import to_host
from torchgomea.run.workers.tensors import place

Cached: Any = type(cache(int))


def is_users(module: str | None) -> bool:
    if module in ("__main__", "__mp_main__"):
        return True
    file = getattr(sys.modules.get(module or ""), "__file__", None)
    if not file or str(module).partition(".")[0] in ("torchgomea", "torchgomea_problems"):
        return False
    installed = "site-packages" in file or "dist-packages" in file
    return not installed and not file.startswith(sysconfig.get_path("stdlib"))


class Pickler(cloudpickle.Pickler):
    """For one value. Notes the functions and classes in it."""

    def __init__(self, script_by_name: bool) -> None:
        self._by_value = cloudpickle.list_registry_pickle_by_value()
        self._by_value |= set() if script_by_name else {"__main__"}
        self._buffer = io.BytesIO()
        self.code: list[Any] = []
        super().__init__(self, pickle.HIGHEST_PROTOCOL)

    def write(self, data: Any) -> None:
        self._buffer.write(data)

    def dumps(self, value: Any) -> bytes:
        self.dump(value)
        return self._buffer.getvalue()

    def stays(self, module: str | None) -> bool:
        """Whether this is a module of the user's, of which a worker has its own copy."""
        return is_users(module) and module not in self._by_value

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, FunctionType | type | Cached):
            self.code.append(value)
            if self.stays(value.__module__) and is_named(value):
                return NotImplemented
            if isinstance(value, Cached) and (is_users(value.__module__) or not is_named(value)):
                return _cached, (value.__wrapped__, value.cache_parameters())
        # A parameter is pickled as its data, which then comes by here.
        elif isinstance(value, Tensor) and not isinstance(value, nn.Parameter) and value.is_cuda:
            return place, (value.detach().cpu(), value.device)
        return super().reducer_override(value)


class Checksum(Pickler):
    """Equal checksums mean equal values. Unequal ones only nearly always mean the opposite."""

    def __init__(self, script_by_name: bool) -> None:
        self._crc = 0
        self.paths: set[str] = set()  # of files and directories, within the value
        super().__init__(script_by_name)

    def of(self, value: Any) -> int | None:
        """None if it cannot be pickled."""
        try:
            self.dump(value)
        except Exception:  # whatever a user's object raises
            return None
        return self._crc

    def write(self, data: Any) -> None:
        is_buffer = isinstance(data, pickle.PickleBuffer)
        self._crc = zlib.crc32(data.raw() if is_buffer else data, self._crc)

    def persistent_id(self, value: Any) -> None:
        if isinstance(value, os.PathLike) or (type(value) is str and os.path.isabs(value)):  # noqa: PTH117
            self.paths.add(str(value))

    def reducer_override(self, value: Any) -> Any:
        """Without addresses and file names, which differ between processes."""
        if isinstance(value, CodeType):
            return tuple, ((value.co_code, value.co_names, value.co_consts, value.co_varnames),)
        if type(value) is Tensor and value.layout == torch.strided:
            flat = to_host(value.detach().reshape(-1).contiguous().view(torch.uint8))
            return tuple, ((value.shape, str(value.dtype), flat),)
        is_local = isinstance(value, type) and "<locals>" in value.__qualname__
        if is_local and not is_users(value.__module__):  # as in a library that `ctypes` has loaded
            raise pickle.PicklingError("it belongs to this process")
        is_ours = isinstance(value, FunctionType) and self.stays(value.__globals__.get("__name__"))
        if is_ours and not is_named(value):  # its globals are compared one by one
            self.code.append(value)
            parts = value.__code__, value.__defaults__, value.__kwdefaults__, value.__closure__
            return tuple, (), parts
        return super().reducer_override(value)


def is_named(code: Any) -> bool:
    """Whether its module and name lead to it."""
    found: Any = sys.modules.get(code.__module__)
    for name in getattr(code, "__qualname__", "").split("."):
        found = getattr(found, name, None)
    return found is code


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)
