"""Torch's operators as a program calls them: on real numbers alone, and fit to be pickled."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import torch
from torch import Tensor


@dataclass(frozen=True)
class Slot:
    """Stands for a tensor. Truth values and whole numbers travel as reals, and are cast back."""

    dtype: torch.dtype | None

    @classmethod
    def like(cls, tensor: Tensor) -> "Slot":
        return cls(None if tensor.is_floating_point() else tensor.dtype)


@dataclass(frozen=True)
class Call:
    name: str
    overload: str
    arguments: tuple[tuple[str, Any], ...]
    order: tuple[int, ...]  # for each slot, which of the tensors it takes

    @classmethod
    def of(
        cls, name: str, overload: str, arguments: Mapping[str, Any], first: str | None = None
    ) -> "Call":
        """It takes the tensors among the arguments in their order, but for one that comes first."""
        slots = {
            key: Slot.like(a) if isinstance(a, Tensor) else tuple(a) if isinstance(a, list) else a
            for key, a in arguments.items()
        }
        keys = [key for key, slot in slots.items() if isinstance(slot, Slot)]
        taken = sorted(keys, key=lambda key: key != first)
        return cls(name, overload, tuple(slots.items()), tuple(map(taken.index, keys)))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_plan"}

    def __call__(self, *tensors: Tensor) -> Any:
        operator, positional, named, slots = self._plan
        values = list(positional)
        for place, which, dtype in slots:
            values[place] = tensors[which] if dtype is None else tensors[which].to(dtype)
        result = operator(*values, **named)
        if isinstance(result, Tensor) and result.dtype != tensors[-1].dtype:
            return result.to(tensors[-1].dtype)
        return result

    @cached_property
    def _plan(self) -> tuple[Any, list[Any], dict[str, Any], list[tuple[int, int, Any]]]:
        operator, positional, named = bound(self.name, self.overload, dict(self.arguments))
        places = [place for place, value in enumerate(positional) if isinstance(value, Slot)]
        slots = [(p, i, positional[p].dtype) for p, i in zip(places, self.order, strict=True)]
        return operator, positional, named, slots


@dataclass(frozen=True)
class RowByRow:
    """A call on tensors of these shapes, from a row of all arguments to a row of all results."""

    call: Call
    shapes: tuple[tuple[int, ...], ...]

    def __call__(self, rows: Tensor) -> Tensor:
        return torch.vmap(self._one)(rows)

    def _one(self, row: Tensor) -> Tensor:
        parts = row.split([prod(shape) for shape in self.shapes])
        results = self.call(*map(torch.reshape, parts, self.shapes))
        results = [results] if isinstance(results, Tensor) else results
        return torch.cat([result.flatten().to(row.dtype) for result in results])


@dataclass(frozen=True)
class Sample:
    """`grid_sample` of one image, with a tensor for each coordinate."""

    settings: tuple[int, int, bool]

    def __call__(self, image: Tensor, *coordinates: Tensor) -> Tensor:
        points = torch.stack(torch.broadcast_tensors(*coordinates), -1)
        grid = points.reshape(*[1] * image.ndim, -1, image.ndim)
        return torch.grid_sampler(image[None, None], grid, *self.settings).view(points.shape[:-1])


def bound(
    name: str, overload: str, arguments: Mapping[str, Any]
) -> tuple[Any, list[Any], dict[str, Any]]:
    """The operator, with the arguments that it takes by place and by name."""
    operator = getattr(getattr(torch.ops.aten, name), overload)
    keywords = {each.name for each in operator._schema.arguments if each.kwarg_only}
    positional = [value for key, value in arguments.items() if key not in keywords]
    return operator, positional, {key: v for key, v in arguments.items() if key in keywords}


def root(squares: Tensor) -> Tensor:
    """With the slope 0 at 0, as torch's norms have."""
    if not squares.requires_grad:
        return squares.sqrt()
    is_zero = squares == 0
    return (squares + is_zero).sqrt().masked_fill(is_zero, 0)
