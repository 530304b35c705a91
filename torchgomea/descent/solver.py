"""The one loop of the default's descents."""

from collections.abc import Callable
from copy import copy
from typing import Any

import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device
from torchgomea.base.state import Stateful
from torchgomea.descent.batch import BatchDescent
from torchgomea.descent.merit import Merit
from torchgomea.descent.parts import STEPS, Descent
from torchgomea.descent.sources import DerivativeSource, Notice
from torchgomea.descent.sqp.descent import SQPDescent
from torchgomea.search.requests import Steps

_MOST_UPDATES = 80  # by then a penalty has outgrown the precision, and the row is infeasible

Method = Callable[[DerivativeSource, Notice], Descent]


class LocalSolver(Stateful):
    """Descends from some points: by L-BFGS as one batch, or by other methods one after another."""

    saved = ("descents",)

    def __init__(self, method: Method, source: DerivativeSource, notice: Notice) -> None:
        self._make = lambda: method(source, notice)
        self.descents = [self._make()]  # one stays when all rows have gone

    def __len__(self) -> int:
        return sum(map(len, self.descents))

    @property
    def x(self) -> Tensor:
        return _joined([descent.x for descent in self.descents])

    @property
    def values(self) -> Tensor:
        """`[n]`, the merits."""
        if self.batch is not None:
            return self.batch.here.value
        return self.x.new_tensor([descent.value for descent in self.descents])

    @property
    def batch(self) -> BatchDescent | None:
        """All rows, unless they go one by one."""
        return first if isinstance(first := self.descents[0], BatchDescent) else None

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        self.descents = [self._make() for _ in state["descents"]]
        super().load(state, device)

    def start(self, x: Tensor, merit: Merit) -> Steps[None]:
        """From `[n, dim]` points, each with its row of the merit."""
        if self.batch is not None:
            yield from self.batch.start(x, merit)
            return
        self.descents = self.descents[:1] + [self._make() for _ in x[1:]]
        for row, descent in enumerate(self.descents):
            yield from descent.start(x[row : row + 1], merit.of_rows(slice(row, row + 1)))

    def add(self, x: Tensor, merit: Merit) -> Steps[None]:
        """As `start`, beside the rows that are under way."""
        if not len(self):
            yield from self.start(x, merit)
            return
        new = copy(self)
        new.descents = [self._make()]
        yield from new.start(x, merit)
        if self.batch is not None and new.batch is not None:
            self.batch.extend(new.batch)
        else:
            self.descents += new.descents

    def advance(self, tolerance: float, most_updates: int = _MOST_UPDATES) -> Steps[Tensor]:
        """Make some steps. Returns `[n]`, the rows that have no more than `tolerance` to gain."""
        arrived = []
        for descent in self.descents:
            yield from descent.mark()
            for _ in range(STEPS):
                if descent.has_stalled:
                    break
                yield from descent.step(tolerance)
            arrived.append((yield from descent.review(tolerance, most_updates)))
        return _joined(arrived)

    def may_reach(self, values: Array) -> Tensor:
        """`[n]`, the rows that would get down to their `[n]` values if they kept their pace."""
        if (batch := self.batch) is not None:
            return batch.may_reach(to_device(values, batch.x.device))
        return _joined([own.may_reach(v) for own, v in zip(self.descents, values, strict=True)])

    def keep(self, rows: Tensor) -> None:
        """Drop the rows that are false in `[n]`."""
        for descent, own in zip(self.descents, rows.chunk(len(self.descents)), strict=True):
            descent.keep(own.nonzero()[:, 0])
        self.descents = [descent for descent in self.descents if len(descent)] or self.descents[:1]


def method_for(source: DerivativeSource, otherwise: Method = BatchDescent) -> Method:
    return SQPDescent if SQPDescent.suits(source.task) else otherwise


def _joined(parts: list[Tensor]) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(parts)
