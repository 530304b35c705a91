"""From the graph, the program for a batch of like terms."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array
from torchgomea.problem.tracing import program
from torchgomea.problem.tracing.calls import Call, Sample
from torchgomea.problem.tracing.graph import (
    CONSTANTS,
    SHIFT,
    VARIABLES,
    ZERO,
    Block,
    Fold,
    Graph,
    Pointwise,
    is_constant,
    operations_in,
    positions_of,
)
from torchgomea.problem.tracing.program import Program

_HOLE = -1  # in a table of positions, where a term reads another operation instead
# Terms repeat the work that they share. That may come to so many times the graph.
_REPEATS, _FREE_NUMBERS, _LARGEST_TABLE = 32, 1 << 18, 1 << 26

Later = Callable[[], int]  # adds calls, once those of all earlier operations are in; gives a place


class Unlike(Exception):
    """The terms need two programs, of which one is for these `rows`."""

    def __init__(self, rows: Array) -> None:
        self.rows = rows


class TooWide(Exception):
    """The terms share so much that they are better left as one."""


@dataclass
class _Request:
    positions: Array  # [width, terms]
    places: Array | None = None  # [width], among the operation's own, once those are known


class Builder:
    """Its program takes the terms' variables, and then their `data`."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.program = graph, Program()
        self.variables: Array | None = None  # [terms, k]
        self.data: list[Tensor] = []
        self.numbers = 0  # that one evaluation of all terms computes
        self._places: Iterator[int] = count()
        self._requests: dict[int, list[_Request]] = {}
        self._values: dict[int, tuple[int, int]] = {}  # each operation's place and width
        self._selected: dict[tuple[int, bytes], int] = {}

    def terms(self, ids: Array) -> Program:
        """For `[b, terms]` ids. It gives `[n, terms]`, or `[n, terms, b]` if `b` is over 1."""
        self._v = self.input()
        place = self.build(ids)
        if self.variables is None:  # constants, which must still have a row for each point
            self.variables = np.zeros((ids.shape[1], 1), np.int64)
            place = self.call(program.like_terms, place, self._v)
        return self.finish(self.call(program.only if len(ids) == 1 else program.width_last, place))

    def build(self, ids: Array) -> int:
        """From the last operation back, so that each knows all that is asked of it."""
        root, plans = self.refer(ids), []
        while self._requests:
            positions = self._merge(number := max(self._requests))
            plans.append((number, len(positions), self.plan(number, positions)))
        for number, width, plan in reversed(plans):
            self._values[number] = plan(), width
        return root()

    def finish(self, output: int) -> Program:
        self.program.output, seen = output, {output}
        for _, reads, _, freed in reversed(self.program.calls):
            freed += set(reads) - seen
            seen.update(reads)
        return self.program

    def input(self) -> int:
        self.program.inputs.append(next(self._places))
        return self.program.inputs[-1]

    def call(self, function: Callable[..., Tensor], *reads: int) -> int:
        self.program.calls.append((function, reads, place := next(self._places), []))
        return place

    def plan(self, number: int, positions: Array) -> Later:
        """For the `[width, terms]` results of an operation."""
        operation = self.graph.operations[number]
        if isinstance(operation, Pointwise):
            return self._pointwise(operation, positions)
        if isinstance(operation, Fold):
            return self._fold(operation, positions)
        if isinstance(operation, Block):
            return self._block(operation, positions)
        self.variables = positions.T
        return lambda: self.call(program.width_first, self._v)

    def refer(self, ids: Array) -> Later:
        """The values of `[width, terms]` ids, of any operations."""
        self._afford(ids.size)
        numbers = operations_in(ids)
        if len(numbers) == 1:
            return self._refer_to(numbers[0], positions_of(ids))
        parts, places, width = [], np.empty(ids.shape, np.int64), 0
        for number in numbers:
            is_own = ids >> SHIFT == number
            rows = is_own.any(1)
            filler = ZERO if number == CONSTANTS else _HOLE
            parts.append(self._refer_to(number, np.where(is_own, positions_of(ids), filler)[rows]))
            np.copyto(places, (width + rows.cumsum() - 1)[:, None], where=is_own)
            width += int(rows.sum())
        pick = self._picker(places, width)
        return lambda: pick(self.call(program.joined, *(part() for part in parts)))

    def _refer_to(self, number: int, positions: Array) -> Later:
        if number == CONSTANTS:
            place = self._table(self.graph.values(positions))
            return lambda: place
        self._requests.setdefault(number, []).append(request := _Request(positions))
        return lambda: self._select(*self._values[number], request.places)

    def _merge(self, number: int) -> Array:
        requests = self._requests.pop(number)
        table = np.concatenate([request.positions for request in requests])
        table, places = _distinct_rows(table)
        if table.min() == _HOLE:
            # Any result that the term needs anyway will do, and brings no new variable or NaN.
            if (lacking := (some := table.max(0)) == _HOLE).any():
                raise Unlike(lacking)
            table = np.where(table == _HOLE, some, table)
        if number == VARIABLES:  # in rising order, blocks of them are slices
            order = np.argsort(table[:, table.shape[1] // 2], kind="stable")
            table, places = table[order], np.argsort(order)[places]
        for request in requests:
            request.places, places = np.split(places, [len(request.positions)])
            request.positions = request.places  # which frees the table
        self.numbers += table.size
        return table

    def _pointwise(self, operation: Pointwise, positions: Array) -> Later:
        function, arguments = operation.function, list[Later]()
        shared = [self._constant(table) for table in operation.shared]
        tables = [column.whole[positions] for column in operation.columns]
        is_varied = not all(map(is_constant, tables))
        for ids in tables:
            if is_varied and is_constant(ids) and _is_uniform(values := self.graph.values(ids)):
                number = float(values.flat[0])
                value = torch.full((1, 1, 1), number, dtype=torch.float64, device="cpu")
                is_strict = isinstance(function, Call | Sample)
                arguments.append(partial(int, self._constant(value if is_strict else number)))
            else:
                arguments.append(self.refer(ids))
        return lambda: self.call(function, *shared, *(argument() for argument in arguments))

    def _fold(self, operation: Fold, positions: Array) -> Later:
        starts, lengths = operation.runs(positions)
        length, needs = int(lengths.max()), lengths.max(0)
        if length * len(needs) > 2 * needs.sum():
            raise Unlike(needs > length // 2)
        self._afford(length * positions.size)
        steps = np.arange(length)[:, None, None]
        at = starts + np.minimum(steps, lengths - 1)
        ids, weights = operation.columns[0].whole[at], None
        if operation.how == "sum":
            counts = (steps < lengths) & (ids != ZERO)
            factors = np.where(counts, operation.columns[1].whole[at], 0.0)
            if not ids.all():
                ids = np.where(counts, ids, ids.max(0))
            if (factors != 1).any():
                weights = self._table(factors.reshape(-1, positions.shape[1]))
        entries = self.refer(ids.reshape(-1, positions.shape[1]))

        def folded() -> int:
            place = entries() if weights is None else self.call(torch.mul, entries(), weights)
            return (
                place
                if length == 1
                else self.call(partial(program.folded, operation.how, length), place)
            )

        return folded

    def _block(self, operation: Block, positions: Array) -> Later:
        blocks, places = _distinct_rows(positions // operation.width)
        self._afford(operation.length * blocks.size)
        table = operation.columns[0].whole.reshape(-1, operation.length)[blocks]
        entries = self.refer(table.transpose(2, 0, 1).reshape(-1, blocks.shape[1]))
        own = positions % operation.width * len(blocks) + places[:, None]
        pick = self._picker(own, operation.width * len(blocks))
        function = partial(program.by_rows, operation.function, operation.length)
        return lambda: pick(self.call(function, entries()))

    def _picker(self, places: Array, width: int) -> Callable[[int], int]:
        """Of a value of this width, `[w, terms]` places."""
        if (places == places[:, :1]).all():
            return partial(self._select, width=width, places=places[:, 0].copy())
        index = self._table(places)
        return lambda place: self.call(program.picked, place, index)

    def _select(self, place: int, width: int, places: Any) -> int:
        if (key := (place, places.tobytes())) not in self._selected:
            first, step = int(places[0]), int(places[1] - places[0]) if len(places) > 1 else 1
            if step < 1 or (np.diff(places) != step).any():
                index = self._constant(torch.from_numpy(places.copy()))
                place = self.call(program.selected, place, index)
            elif len(places) < width:
                rows = slice(first, int(places[-1]) + 1, step)
                place = self.call(partial(program.narrowed, rows), place)
            self._selected[key] = place
        return self._selected[key]

    def _table(self, values: Array) -> int:
        """Of `[width, terms]` constants."""
        if _is_uniform(values, axis=1):
            return self._constant(torch.from_numpy(values[:, :1, None].copy()))
        self.data.append(torch.from_numpy(values).T)
        self.numbers += values.size
        return self.call(program.data_first, self.input())

    def _constant(self, value: Tensor | float) -> int:
        self.program.constants[place := next(self._places)] = value
        return place

    def _afford(self, numbers: int) -> None:
        if self.numbers + numbers > _FREE_NUMBERS + _REPEATS * self.graph.size:
            raise TooWide
        if numbers > _LARGEST_TABLE:
            raise TooWide


def _is_uniform(values: Array, axis: int | None = None) -> bool:
    bits = values.view(np.int64)  # so that NaN equals itself
    return bool((bits == (bits.flat[0] if axis is None else bits[:, :1])).all())


def _distinct_rows(table: Array) -> tuple[Array, Array]:
    """In the order in which they first come, and the place of each row among them."""
    if len(table) == 1:
        return table, np.zeros(1, np.int64)
    # A hash for each row: sorting long rows themselves is far slower.
    factors = np.random.default_rng(0).integers(1 << 62, size=table.shape[1]) * 2 + 1
    _, firsts, places = np.unique(table @ factors, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return table[firsts[order]], np.argsort(order)[places]
