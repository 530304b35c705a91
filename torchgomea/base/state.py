"""Saving and restoring search state as nested dicts of tensors and plain numbers."""

from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.arguments import plain
from torchgomea.base.host import to_host


class Stateful:
    """An object whose changing attributes are named in `saved`.

    An attribute may hold a tensor, an array, a plain value, a `Stateful`, or a list of these. An
    array or a `Stateful` must exist before `load` fills it. A name that is newer than the saved
    state keeps its first value.
    """

    saved: ClassVar[tuple[str, ...]] = ()

    def state(self) -> dict[str, Any]:
        """A CPU copy that `torch.load(weights_only=True)` can read."""
        return {name: _copy(getattr(self, name)) for name in self.saved}

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        for name in filter(state.__contains__, self.saved):
            setattr(self, name, _restore(getattr(self, name, None), state[name], device))


def _copy(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.state()
    if isinstance(value, Tensor):
        return value.detach().to("cpu", copy=True)
    if isinstance(value, np.ndarray):
        return torch.from_numpy(value.copy())
    if isinstance(value, list):
        return [_copy(item) for item in value]
    return plain(value)


def _restore(current: Any, value: Any, device: torch.device) -> Any:
    if isinstance(current, Stateful):
        current.load(value, device)
        return current
    if isinstance(current, np.ndarray):
        return to_host(value).copy()
    if isinstance(value, Tensor):
        return value.to(device, copy=True)
    if isinstance(value, list):
        same_length = isinstance(current, list) and len(current) == len(value)
        present = current if same_length else [None] * len(value)
        return [_restore(old, new, device) for old, new in zip(present, value, strict=True)]
    return value
