"""The two smooth branches of a term with a kink, such as `|u| - 1` or `maximum(a, b)`."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

_ABS = ("abs", "absolute", "__abs__", "abs.default")
_CHOICES = ("maximum", "minimum", "maximum.default", "minimum.default")


def on_branch(side: int, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call the function with each kink taking this `side`, 0 or 1, whatever the values are.

    Whether a term is the greater of its two branches is for the caller to see from their values.
    """
    with _Branch(side):
        return function(*arguments)


class _Branch(TorchFunctionMode):
    def __init__(self, side: int) -> None:
        super().__init__()
        self._side = side

    def __torch_function__(
        self,
        func: Callable[..., Any],
        types: object,
        args: Sequence[Any] = (),
        kwargs: dict[str, Any] | None = None,
    ) -> Any:
        name = getattr(func, "__name__", "")
        if (name in _ABS or name in _CHOICES) and not kwargs and all(map(_is_real, args)):
            if name in _ABS:
                return args[0] * (1 - 2 * self._side)
            return torch.broadcast_tensors(*args)[self._side].clone()
        return func(*args, **(kwargs or {}))


def _is_real(value: object) -> bool:
    return isinstance(value, Tensor) and value.is_floating_point()
