"""Integer, categorical, logarithmic and periodic variables, as the real ones that a search varies.

In *search units* a whole number is a cell of width 1, a log scale is the logarithm, and a periodic
variable has no bounds. A category is a whole number, its *label*, which has no neighbours.
Everything that the user gives or sees is in the user's units.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from statistics import NormalDist
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import to_host
from torchgomea.base.indexing import Index
from torchgomea.problem.bounds import first_true, round_inwards
from torchgomea.problem.names import Names, variable_called
from torchgomea.problem.start_range import StartRange

Flags: TypeAlias = bool | Sequence[bool] | np.ndarray | Tensor
KINDS = ("integer", "log", "periodic", "categorical")
_ALL = slice(None)
_LEAVING = 0.4  # with more, too few samples are left to refine the real variables


class _Tables(NamedTuple):
    """`[dim]` each, on one device and in one dtype."""

    integer: Tensor
    log: Tensor
    periodic: Tensor
    lower: Tensor  # in the user's units
    upper: Tensor
    start: Tensor  # of the period, in search units
    period: Tensor
    least: Tensor  # the bounds in search units
    most: Tensor


@dataclass
class Kinds:
    """Four `[dim]` masks, and the user's bounds. What is `categorical` is `integer` too."""

    integer: Tensor
    log: Tensor
    periodic: Tensor
    categorical: Tensor
    lower: Tensor
    upper: Tensor

    def __post_init__(self) -> None:
        self._tables: dict[tuple[torch.device, torch.dtype], _Tables] = {}
        self.integers = int(self.integer.sum())
        self._has_log, self._has_periodic = bool(self.log.any()), bool(self.periodic.any())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_tables": {}}  # whoever loads this may lack the devices

    def repeated(self, times: int) -> "Kinds":
        """Of several points laid end to end."""
        tables = self.integer, self.log, self.periodic, self.categorical, self.lower, self.upper
        return Kinds(*(table.repeat(times) for table in tables))

    def bounds(self) -> tuple[Tensor, Tensor]:
        """In search units."""
        low, high = self.interval(self.lower, self.upper)
        return low.masked_fill(self.periodic, -inf), high.masked_fill(self.periodic, inf)

    def periods(self) -> Tensor:
        """`[dim]`, in search units; inf for a variable that has none."""
        start, end = self.interval(self.lower, self.upper)
        return (end - start).masked_fill_(~self.periodic, inf)

    def labels(self) -> Tensor:
        """`[dim]`, how many each category has; 0 for other variables, and for two labels."""
        counts = self.upper.floor() - self.lower.ceil() + 1
        return counts.where(self.categorical & (counts > 2), 0)

    def interval(self, low: Tensor, high: Tensor) -> StartRange:
        """A range in search units. Its first and last whole numbers get whole cells too."""
        first, last = low.ceil(), high.floor()  # in the wrong order if none lies between
        low = (
            torch.minimum(first, last)
            .clamp_min(self.lower.ceil())
            .sub(0.5)
            .where(self.integer, low)
        )
        high = (
            torch.maximum(first, last)
            .clamp_max(self.upper.floor())
            .add(0.5)
            .where(self.integer, high)
        )
        return StartRange(self.encode(low), self.encode(high))

    def encode(self, x: Tensor) -> Tensor:
        """Points on the CPU, from the user's units."""
        return x.log().where(self.log, x)

    def decode(self, y: Tensor, variables: Index = _ALL) -> Tensor:
        """The user's values of some `variables`, with their slopes if `y` has a graph."""
        tables = self._on(y)
        # Strided tensors take another route through `exp`, which may round differently.
        x = y.contiguous()
        if self._has_periodic:
            start, period = tables.start[variables], tables.period[variables]
            turns = ((x.detach() - start) / period).floor_()
            x = x - turns.mul_(period).masked_fill_(~tables.periodic[variables], 0)
        if self._has_log:
            is_log = tables.log[variables]
            largest = np.log(torch.finfo(x.dtype).max / 2)
            x = x.where(is_log, 0).clamp_max(largest).exp().where(is_log, x)
        lower, upper = tables.lower[variables], tables.upper[variables]
        exact = x.detach().clamp(lower, upper)
        if self._has_log:  # or the round trip would miss a bound by a rounding
            exact = lower.where(y == tables.least[variables], exact)
            exact = upper.where(y == tables.most[variables], exact)
        # Rounding may overstep a bound, where a plain clamp would lose the slope.
        x = exact + (x - x.detach()) if x.requires_grad else exact
        if self.integers:
            x = (exact.round() + 0.0).where(tables.integer[variables], x)  # and no -0.0
        return x

    def grain(self, y: Tensor, variables: Index = _ALL) -> Tensor:
        """Like `y`: the width of its cell in search units, which is 0 for a real variable."""
        tables = self._on(y)
        grain = tables.integer[variables].to(y.dtype).expand_as(y)
        if not self._has_log:
            return grain
        return grain * (-y).exp().clamp_max_(1).where(tables.log[variables], 1)

    def to_next_cell(self, y: Tensor) -> Tensor:
        """Like `y`: a move across the nearer edge of its cell, which is 0 for a real variable."""
        unrounded = y.exp().where(self._on(y).log, y) if self._has_log else y
        return self.grain(y).copysign(unrounded - unrounded.round())

    def least_deviation(self, y: Tensor, variables: Index, together: int) -> Tensor:
        """Like `y`: what keeps an integer from freezing, among so many that are sampled `together`.

        From the middle of their cells, some of them then leave in about one sample of three.
        """
        chance = self.chance_to_leave(together)
        return self.grain(y, variables) * (0.5 / NormalDist().inv_cdf(1 - chance / 2))

    def chance_to_leave(self, together: int) -> float:
        return _LEAVING / (1 + min(together, self.integers))

    def _on(self, like: Tensor) -> _Tables:
        if (key := (like.device, like.dtype)) not in self._tables:
            with torch.inference_mode(False):  # autograd keeps the masks
                low = self.lower.ceil().where(self.integer, self.lower)
                high = self.upper.floor().where(self.integer, self.upper)
                start, end = self.interval(self.lower, self.upper)
                masks = (m.to(like.device) for m in (self.integer, self.log, self.periodic))
                numbers = [*round_inwards(low, high, like.dtype), start, end - start]
                numbers += round_inwards(*self.bounds(), like.dtype)
                self._tables[key] = _Tables(*masks, *(table.to(like) for table in numbers))
        return self._tables[key]


def read_kinds(lower: Tensor, upper: Tensor, names: Names, **given: Flags) -> Kinds | None:
    """From the flags of each kind, by its name. None if all variables are plain."""
    masks = {name: _read_flags(name, flags, len(lower)) for name, flags in given.items()}
    if not any(mask.any() for mask in masks.values()):
        return None
    is_integer, is_log, is_periodic, is_label = (
        torch.from_numpy(np.full(len(lower), masks[name])) for name in KINDS
    )
    is_empty = lower.ceil() > upper.floor()
    faults = {
        "is integer, but no whole number lies within": is_integer & is_empty,
        "is categorical, but no whole number lies within": is_label & is_empty,
        "is categorical, which needs finite bounds; it has": is_label & ~(upper - lower).isfinite(),
        "is categorical, and so has no order for log or periodic; it has": is_label
        & (is_log | is_periodic),
        "has log=True, which needs a lower bound above 0; it has": is_log & (lower <= 0),
        "is periodic, which needs two different, finite bounds; it has": is_periodic
        & ~((upper - lower).isfinite() & (lower < upper)),
    }
    for fault, where in faults.items():
        if (i := first_true(where)) is not None:
            bounds = f"[{lower[i]:.15g}, {upper[i]:.15g}]"
            raise ValueError(f"{variable_called(i, names)} {fault} the bounds {bounds}")
    return Kinds(is_integer | is_label, is_log, is_periodic, is_label, lower, upper)


def _read_flags(name: str, given: Flags, dim: int) -> np.ndarray:
    flags = to_host(given) if isinstance(given, Tensor) else np.asarray(given)
    if flags.dtype != bool:
        raise TypeError(
            f"{name} must hold True or False, not indices or other {flags.dtype} values"
        )
    if flags.shape not in ((), (dim,)):
        raise ValueError(
            f"{name} must be one bool or {dim}, one per variable; found shape {list(flags.shape)}"
        )
    return flags
