"""The torch modes that the library's own work needs, whichever ones the caller is in."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode


def searching(device: torch.device) -> AbstractContextManager[Any]:
    """Inference mode, without an autocast that would put a float32 model in half precision."""
    if torch.is_autocast_enabled(device.type):
        return _searching_under_autocast(device)
    return torch.inference_mode()


@contextmanager
def _searching_under_autocast(device: torch.device) -> Iterator[None]:
    with torch.inference_mode(), torch.autocast(device.type, enabled=False):
        yield


@contextmanager
def differentiating() -> Iterator[None]:
    """Autograd records, also for a caller under `no_grad()` or `inference_mode()`."""
    if torch.is_inference_mode_enabled():
        with torch.inference_mode(False), torch.enable_grad(), _CopyInferenceTensors():
            yield
    else:
        with torch.enable_grad():
            yield


class _CopyInferenceTensors(TorchFunctionMode):
    """Autograd refuses to keep constants that were made in inference mode, so it gets copies."""

    def __torch_function__(
        self,
        func: Callable[..., Any],
        types: object,
        args: Sequence[Any] = (),
        kwargs: dict[str, Any] | None = None,
    ) -> Any:
        kwargs, name = kwargs or {}, getattr(func, "__name__", "")
        # What is written to stays itself, or the write would be lost.
        writes = name == "__setitem__" or (name.endswith("_") and not name.endswith("__"))
        if _tracked([args, list(kwargs.values())]):
            args = [*args[:writes], *map(_ordinary, args[writes:])]
            kwargs = {key: _ordinary(value) for key, value in kwargs.items()}
        elif writes and args and isinstance(args[0], Tensor) and args[0].is_inference():
            with torch.inference_mode():
                return func(*args, **kwargs)
        return func(*args, **kwargs)


def _tracked(value: Any) -> bool:
    if type(value) in (list, tuple):
        return any(map(_tracked, value))
    return isinstance(value, Tensor) and value.requires_grad


def _ordinary(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_ordinary, value))
    return value.clone() if isinstance(value, Tensor) and value.is_inference() else value
