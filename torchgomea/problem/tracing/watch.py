"""Seeing what leaves a function: to NumPy, to the screen, or into a list that it keeps."""

import gc
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils.weak import WeakIdKeyDictionary

from torchgomea.problem.tracing.recorder import Recorder, called
from torchgomea.problem.tracing.step import storage_of, tensors_in

_EXPORTS = ("numpy", "__array__", "tolist", "data_ptr", "__dlpack__")
# Autograd refuses these, or warns of them.
_COPIES = ("__deepcopy__", "__reduce_ex__", "__float__", "backward", "tensor", "new_tensor")
_IMPORTS = ("tensor", "as_tensor", "new_tensor", "asarray")


class Watch(TorchFunctionMode):
    """None of this reaches torch's operators, and so the recorder."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self.against_autograd = ""  # why it is not safe to try
        # Of the tensors that depend on x, whether autograd would have left each alone.
        self._is_detached = WeakIdKeyDictionary()
        self._has_grad, self._has_read = torch.is_grad_enabled(), False

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        name, recorder = getattr(func, "__name__", ""), self._recorder
        name = (
            getattr(getattr(func, "__self__", None), "__name__", "") if name == "__get__" else name
        )
        own = [t for t in tensors_in([args, kwargs or {}]) if recorder.follows(t)]
        is_detached = all(self._is_detached.get(tensor, False) for tensor in own)
        if own and (name in _EXPORTS or (name in _COPIES and not is_detached)):
            self._refuse(f"{called(name)} takes values of x out of torch")
        elif own and name == "__repr__":
            recorder.give_up(f"{called('print')} shows values of x")
        elif name in _IMPORTS and self._has_read:  # what was computed from them has no slope
            self._refuse(f"{called(name)} may hold values that were read from x")
        self._has_read |= bool(own) and name in ("item", "__float__")
        result = func(*args, **(kwargs or {}))
        is_detached |= name in ("detach", "data") or self._has_grad > torch.is_grad_enabled()
        for tensor in tensors_in([args[0] if name == "__setitem__" else result] if own else []):
            is_plain = is_detached or not tensor.is_floating_point()
            self._is_detached[tensor] = is_plain and self._is_detached.get(tensor, True)
        return result

    def keeps_any(self, ours: list[Tensor]) -> bool:
        """After the call: whether anything but `ours` still holds numbers that depend on x."""
        for tensor in ours:
            self._recorder.shadows.pop(storage_of(tensor), None)
        if self._recorder.shadows:
            gc.collect()
        for storage in self._recorder.shadows:
            kept = [plain for t, plain in self._is_detached.items() if storage_of(t) is storage]
            if not kept or not all(kept):
                self.against_autograd = self.against_autograd or "it keeps what would hold a graph"
        return bool(self._recorder.shadows)

    def _refuse(self, cause: str) -> None:
        self._recorder.give_up(cause)
        self.against_autograd = self.against_autograd or cause
