"""The state of a batch of descents."""

from copy import copy
from typing import Any, Self

import torch
from torch import Tensor

from torchgomea.base.state import Stateful


class Rows(Stateful):
    """State in which every tensor has a row for each descent."""

    def keep(self, rows: slice | Tensor) -> None:
        """Drop all other rows."""
        for name in self.saved:
            setattr(self, name, _kept(getattr(self, name), rows))

    def extend(self, other: Self) -> None:
        """Add another's rows after its own."""
        for name in self.saved:
            setattr(self, name, _joined(getattr(self, name), getattr(other, name)))

    def of_rows(self, rows: slice | Tensor) -> Self:
        """A copy with only these. It must hold no other `Rows`."""
        some = copy(self)
        some.keep(rows)
        return some


def _kept(value: Any, rows: slice | Tensor) -> Any:
    if isinstance(value, list):
        return [_kept(item, rows) for item in value]
    if isinstance(value, Rows):
        value.keep(rows)
    return value[rows] if isinstance(value, Tensor) else value


def _joined(value: Any, other: Any) -> Any:
    if isinstance(value, list):
        return list(map(_joined, value, other))
    if isinstance(value, Rows):
        value.extend(other)
    return torch.cat([value, other]) if isinstance(value, Tensor) else value
