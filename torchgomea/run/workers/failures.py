"""An exception on its way from a worker. Plain pickle loses many, and breaks the pool with them."""

import io
import pickle
import pkgutil
import traceback
from contextlib import suppress
from typing import Any

import cloudpickle


class WorkerError(Exception):
    """Its arguments are the traceback of the exception, and the exception packed."""

    def __str__(self) -> str:
        return str(self.args[0])

    @classmethod
    def of(cls, error: BaseException) -> "WorkerError":
        packed = io.BytesIO()
        with suppress(Exception):  # then the traceback must do
            _Pickler(packed).dump(error)
        return cls("\n" + "".join(traceback.format_exception(error)), packed.getvalue())

    def original(self) -> BaseException:
        """The exception itself, or this one if that cannot be had in this process."""
        try:
            error: BaseException = pickle.loads(self.args[1])
        except Exception:
            return self
        error.__cause__ = self
        return error


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # By name, or a class that came by value would give the caller's own class stale methods.
        if isinstance(value, type) and value.__module__ == "__main__":
            if "<locals>" not in value.__qualname__:
                return pkgutil.resolve_name, (f"__main__:{value.__qualname__}",)
        elif isinstance(value, BaseException):
            base = next(kind for kind in type(value).__mro__ if kind.__module__ == "builtins")
            if type(value).__reduce__ is base.__reduce__:
                reduced: Any = value.__reduce__()
                _, arguments, *state = reduced
                named = {name: _sendable(item) for part in state for name, item in part.items()}
                return _rebuild, (type(value), base, tuple(map(_sendable, arguments))), named
        return super().reducer_override(value)


def _rebuild(kind: Any, base: Any, arguments: tuple[Any, ...]) -> Any:
    """Without the class's own `__init__`, which need not take what it passes on."""
    error = base.__new__(kind, *arguments)
    base.__init__(error, *arguments)
    return error


def _sendable(value: Any) -> Any:
    try:
        cloudpickle.dumps(value)
    except Exception:  # whatever a user's object raises
        return repr(value)
    return value
