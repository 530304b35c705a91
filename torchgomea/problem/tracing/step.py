"""One call of one of torch's operators, with its arguments by name."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import torch
from torch import Tensor, UntypedStorage

from torchgomea.base.host import Array
from torchgomea.problem.tracing.calls import bound

# The operators that only move numbers about.
MOVES = frozenset(
    """block_diag cat clone constant_pad_nd diag_embed diagonal_backward diagonal_scatter embedding
    flip gather im2col index index_copy index_fill index_put index_select masked_fill masked_scatter
    masked_select pixel_shuffle pixel_unshuffle repeat roll rot90 scatter select_backward
    select_scatter slice_backward slice_scatter stack take tril triu where""".split()  # noqa: SIM905
)
NOWHERE = UntypedStorage(device="cpu")


class Step:
    """One call. An operator that writes in place counts as its twin that does not."""

    def __init__(
        self,
        func: Any,
        args: Sequence[Any],
        kwargs: dict[str, Any],
        ids: Callable[[Tensor], Array],
        follows: Callable[[Tensor], bool],
    ) -> None:
        self.func, self.ids, self.follows = func, ids, follows
        self.name: str = func.overloadpacket.__name__
        self.name = self.name if self.name.endswith("__") else self.name.removesuffix("_")
        self.arguments: dict[str, Any] = {}
        self.written: list[Tensor] = []
        self.results: list[Tensor] = []
        for place, each in enumerate(func._schema.arguments):
            value = args[place] if place < len(args) else kwargs.get(each.name, each.default_value)
            if each.alias_info is not None and each.alias_info.is_write:
                self.written += value if isinstance(value, list) else [value]
            if not each.is_out:
                self.arguments[each.name] = value

    def __getitem__(self, name: str) -> Any:
        return self.arguments.get(name)

    @property
    def overload(self) -> str:
        """That of the twin."""
        packet, own = getattr(torch.ops.aten, self.name), self.func._schema.arguments
        if packet is self.func.overloadpacket and not self.written:
            return str(self.func._overloadname)
        wanted = [(each.name, each.type) for each in own if not each.is_out]
        return next(
            str(name)
            for name in packet.overloads()
            if [(a.name, a.type) for a in getattr(packet, name)._schema.arguments] == wanted
        )

    def run(self, arguments: dict[str, Any]) -> Any:
        """The twin, on other arguments."""
        operator, positional, named = bound(self.name, self.overload, arguments)
        return operator(*positional, **named)

    def depends(self, *names: str) -> bool:
        values = (value for name in names for value in _listed(self[name]))
        return any(isinstance(value, Tensor) and self.follows(value) for value in values)

    def axes(self) -> list[int]:
        """Those that a reduction removes."""
        dim, ndim = self["dim"], self["self"].ndim
        if dim is None or dim in ([], ()) or not ndim:
            return list(range(ndim))
        return sorted(axis % ndim for axis in _listed(dim))


def storage_of(tensor: Tensor) -> UntypedStorage:
    """A sparse tensor has none, nor has one that `vmap` has wrapped."""
    try:
        return tensor.untyped_storage()
    except (NotImplementedError, RuntimeError):
        return NOWHERE


def tensors_in(values: Any) -> Iterator[Tensor]:
    for value in values.values() if isinstance(values, dict) else values:
        if isinstance(value, Tensor):
            yield value
        elif isinstance(value, list | tuple | dict):
            yield from tensors_in(value)


@cache
def has_kernel(func: Any, key: str) -> bool:
    return bool(torch._C._dispatch_has_kernel_for_dispatch_key(func.name(), key))


def _listed(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else [value]
