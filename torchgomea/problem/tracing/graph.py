"""How each number that a function computed was made from others.

Every number has an *id*: its operation, and its position among that operation's results. Calls
that do the same to the same operations share one, so the passes of a Python loop become a batch.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array
from torchgomea.problem.reductions import Reduction

SHIFT = 32
CONSTANTS, VARIABLES = 0, 1  # the first two operations
ZERO = 0  # the id of the constant 0, so that torch's own padding with zeros works on ids

# The graph may be this many times the numbers that the function itself computed, beyond a size
# that takes no time. That admits a 9 x 9 kernel, and no large dense matrix.
_GROWTH, _FREE_NUMBERS, _MOST_NUMBERS = 64, 1 << 18, 1 << 28
_MOST_OPERATIONS = 2_000  # unlike ones, which a recurrence makes without end
_SPARSE = 0.25  # with more factors that are not 0, unlike terms cost more than the zeros do
_SMALL_TERM = 8  # variables, which may be most of them
_LINEAR = (torch.add, torch.sub, torch.neg)


class Obstacle(Exception):
    """Why a function cannot be had as terms, in words for its author."""


class Column:
    """An array that grows in chunks."""

    def __init__(self) -> None:
        self.chunks: list[Array] = []

    @property
    def whole(self) -> Array:
        if len(self.chunks) > 1:
            self.chunks = [np.concatenate([chunk.reshape(-1) for chunk in self.chunks])]
        return self.chunks[0].reshape(-1)


@dataclass(eq=False)
class Operation:
    reach: int = 0  # about how many variables one result depends on
    cause: str = ""  # the call that last multiplied that
    count: int = 0
    columns: list[Column] = field(default_factory=list)


@dataclass(eq=False)
class Pointwise(Operation):
    """`function(*shared, *arguments)`, with a column of ids for each argument."""

    function: Callable[..., Tensor] = torch.add
    shared: tuple[Tensor, ...] = ()
    is_lone: bool = False  # whether each call made one number, as one that adds up totals does


@dataclass(eq=False)
class Fold(Operation):
    """Each result is the total of a run of entries. Columns: ids, weights, and the runs' ends."""

    how: Reduction = "sum"
    entries: int = 0

    def runs(self, positions: Array) -> tuple[Array, Array]:
        """The start and the length of each."""
        ends = self.columns[2].whole
        starts = np.where(positions > 0, ends[positions - 1], 0)
        return starts, ends[positions] - starts


@dataclass(eq=False)
class Block(Operation):
    """`function` makes `[n, width]` results of `[n, length]` entries, in one column."""

    function: Callable[..., Tensor] = torch.clone
    length: int = 1
    width: int = 1


class Graph:
    """An operation comes after all that it reads."""

    def __init__(self, dim: int) -> None:
        self.dim, self.call = dim, ""  # what is being recorded, for messages
        self.operations = [Operation(columns=[Column()]), Operation(1, count=dim)]
        self.own_numbers, self.size = dim, 0  # that the function computed, and that we did
        self._known: dict[Hashable, int] = {}
        self._unlike = 0
        self._new_constants(np.zeros(1))

    @property
    def widest_term(self) -> int:
        """The most variables that a term may read."""
        return max(self.dim // 2, _SMALL_TERM)

    def variables(self) -> Array:
        return np.arange(self.dim) + (VARIABLES << SHIFT)

    def constants(self, values: Any) -> Array:
        values = np.array(values, np.float64)
        return np.where(values == 0, ZERO, self._new_constants(values))

    def values(self, ids: Array) -> Array:
        """Of constants."""
        return self.operations[CONSTANTS].columns[0].whole[ids]

    def afford(self, numbers: int) -> None:
        """Before so many are made."""
        if self.size + numbers > min(_FREE_NUMBERS + _GROWTH * self.own_numbers, _MOST_NUMBERS):
            raise Obstacle(f"{self.call} ties too many variables together")

    def pointwise(
        self,
        function: Callable[..., Tensor],
        arguments: Sequence[Array],
        shared: tuple[Tensor, ...] = (),
    ) -> Array:
        shape = np.broadcast_shapes(*(ids.shape for ids in arguments))
        count, sources = int(np.prod(shape)), tuple(map(operations_in, arguments))
        tables = tuple(hash(table.numpy().tobytes()) for table in shared)
        operation = Pointwise(function=function, shared=shared, is_lone=count == 1)
        operation.reach, operation.cause = self._widest(sum(sources, ()))
        if is_sum := operation.is_lone and function in _LINEAR:
            operation.reach = min(sum(self._widest(own)[0] for own in sources), self.dim)
            operation.cause = operation.cause or self.call
        chunks = [np.broadcast_to(ids, shape) for ids in arguments]
        key = function, tables, sources, operation.is_lone
        return self._add(key, operation, chunks, count, is_free=is_sum).reshape(shape)

    def product(self, a: Array, b: Array) -> Array:
        """Constant zeros remove their factors, so that a mask shows its pattern."""
        self.afford(np.broadcast(a, b).size)
        if (kept := (a != ZERO) & (b != ZERO)).mean() > _SPARSE:
            return self.pointwise(torch.mul, [a, b])
        ids, (a, b) = np.full(kept.shape, ZERO), np.broadcast_arrays(a, b)
        if kept.any():
            ids[kept] = self.pointwise(torch.mul, [a[kept], b[kept]])
        return ids

    def fold(self, how: Reduction, table: Array, weights: Any = 1.0) -> Array:
        """Along the last axis. A sum's entries are multiplied by the weights."""
        shape, length = table.shape[:-1], table.shape[-1]
        if how == "sum":
            counts = (table != ZERO) & (np.asarray(weights) != 0)
            if 2 * counts.sum() < counts.size or not length:
                weights = np.broadcast_to(weights, table.shape)[counts]
                return self.fold_runs(how, table[counts], counts.sum(-1), weights)
            # Otherwise the gaps stay, so that each place of a stencil remains one column.
            if not (used := counts.reshape(-1, length).any(0)).all():
                weights, table = np.broadcast_to(weights, table.shape)[..., used], table[..., used]
        return self.fold_runs(how, table, np.full(shape, table.shape[-1]), weights)

    def fold_groups(
        self, how: Reduction, ids: Array, groups: Array, count: int, weights: Any = 1.0
    ) -> Array:
        order = np.argsort(groups, kind="stable")
        weights = np.broadcast_to(weights, ids.shape)[order]
        return self.fold_runs(how, ids[order], np.bincount(groups, minlength=count), weights)

    def fold_runs(self, how: Reduction, ids: Array, lengths: Array, weights: Any = 1.0) -> Array:
        """Of consecutive runs of these lengths. An empty one gives 0."""
        made, filled = np.full(lengths.shape, ZERO), lengths > 0
        if not (count := int(filled.sum())):
            return made
        sources, operation = operations_in(ids), Fold(how=how)
        reach, operation.cause = self._widest(sources)
        length = -(-ids.size // count)
        operation.reach = min(reach * length, self.dim)
        operation.cause = self.call if length > reach else operation.cause
        key = how, sources, length.bit_length()
        known = self.operations[self._known[key]] if key in self._known else operation
        assert isinstance(known, Fold)
        chunks = [
            ids,
            np.broadcast_to(weights, ids.shape),
            known.entries + lengths[filled].cumsum(),
        ]
        known.entries += ids.size
        made[filled] = self._add(key, operation, chunks, count)
        return made

    def block(self, function: Callable[..., Tensor], table: Array, width: int) -> Array:
        """`[n, width]` results of `[n, length]` entries."""
        sources, length = operations_in(table), table.shape[1]
        operation = Block(function=function, length=length, width=width)
        reads = int((table >> SHIFT != CONSTANTS).sum(1).max())
        operation.reach = min(self._widest(sources)[0] * reads, self.dim)
        operation.cause = self.call
        return self._add((function, sources), operation, [table], len(table) * width).reshape(
            -1, width
        )

    def _widest(self, sources: tuple[int, ...]) -> tuple[int, str]:
        widest = max((self.operations[number] for number in sources), key=lambda o: o.reach)
        return widest.reach, widest.cause

    def _new_constants(self, values: Array) -> Array:
        pool = self.operations[CONSTANTS]
        pool.columns[0].chunks.append(values)
        pool.count += values.size
        return np.arange(pool.count - values.size, pool.count).reshape(values.shape)

    def _add(
        self,
        key: Hashable,
        operation: Operation,
        chunks: list[Array],
        count: int,
        *,
        is_free: bool = False,
    ) -> Array:
        self.afford(chunks[0].size)
        self.size += chunks[0].size
        number = self._known.setdefault(key, len(self.operations))
        if number == len(self.operations):
            operation.columns = [Column() for _ in chunks]
            self.operations.append(operation)
            self._unlike += not is_free
            if self._unlike > _MOST_OPERATIONS:
                raise Obstacle(f"it has thousands of unlike operations, up to {self.call}")
        operation = self.operations[number]
        for column, chunk in zip(operation.columns, chunks, strict=True):
            column.chunks.append(chunk)
        first = (number << SHIFT) + operation.count
        operation.count += count
        return np.arange(first, first + count)


def operations_in(ids: Array) -> tuple[int, ...]:
    if ids.size == 1:
        return (ids.item() >> SHIFT,)
    low, high = int(ids.min()) >> SHIFT, int(ids.max()) >> SHIFT
    if low == high:
        return (low,)
    return tuple((np.flatnonzero(np.bincount((ids.reshape(-1) >> SHIFT) - low)) + low).tolist())


def positions_of(ids: Array) -> Array:
    return ids & ((1 << SHIFT) - 1)


def is_constant(ids: Array) -> bool:
    return not ids.size or int(ids.max()) >> SHIFT == CONSTANTS
