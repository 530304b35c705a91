"""Points whose values are known, so that they need not be evaluated."""

from hashlib import blake2b
from itertools import islice
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import to_device, to_host
from torchgomea.base.state import Stateful
from torchgomea.search.requests import Answer, Points, Steps
from torchgomea.search.task import Task

_KEY_BYTES = 12  # two of a billion points then share a key once in 1e11 runs
_ENTRY_BYTES, _MOST_BYTES = 150, 1 << 26  # of a dict's entry, and of all that is remembered
# A batched torch function may be so cheap that looking a point up costs more. So there it is
# done only for so many evaluations, or variables' values, which few costly runs pass.
_FIRST_EVALUATIONS, _FIRST_NUMBERS = 10_000, 1 << 22
# A search that has asked so often for nothing new may have nothing left, and must still
# use up its budget.
_MOST_IDLE = 100


class KnownPoints(Stateful):
    """Answers plain requests for points from its table, and passes on the other rows.

    Args:
        learns: Whether the answers that it passes back are added to the table.
    """

    def __init__(self, task: Task, *, learns: bool) -> None:
        self._task, self._learns, problem = task, learns, task.problem
        self._table: dict[bytes, bytes] = {}  # oldest first
        self._idle = 0  # requests on end that had no new point
        self._columns = [count for count in (problem.objectives, problem.constraints) if count]
        given = 0 if task.x0 is None else len(task.x0)
        self._first = given + min(_FIRST_EVALUATIONS, max(_FIRST_NUMBERS // task.dim, 10))

    def add(self, x: Tensor, outputs: Answer) -> None:
        self._learn(dict(zip(keys_of(self._task, x), _rows(torch.cat(outputs, 1)), strict=True)))

    def look_up(self, x: Tensor) -> tuple[list[bool], Answer]:
        """Which points are known, and the values of those."""
        rows = [self._table.get(key, b"") for key in keys_of(self._task, x)]
        return list(map(bool, rows)), self._values(rows, x)

    def spare(self, steps: Steps[None], evaluations: float) -> Steps[None]:
        """The same steps without their known points, in a run that has made so many evaluations."""
        pays = self._task.seems_costly or evaluations < self._first
        return self._spare(steps) if pays else steps

    def state(self) -> dict[str, Any]:
        keys, values = (bytearray().join(part) for part in (self._table, self._table.values()))
        tables = [torch.from_numpy(np.frombuffer(part, np.uint8)) for part in (keys, values)]
        return {"keys": tables[0], "values": tables[1], "idle": self._idle}

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        keys = state["keys"].view(-1, _KEY_BYTES)
        values = state["values"].view(len(keys), sum(self._columns) * self._task.dtype.itemsize)
        self._table, self._idle = dict(zip(_rows(keys), _rows(values), strict=True)), state["idle"]

    def _spare(self, steps: Steps[None]) -> Steps[None]:
        request = next(steps, None)
        while request is not None:
            if type(request) is Points:  # its subclasses ask for more than a known value
                answer = yield from self._answer(request.x)
            else:
                answer = yield request
            try:
                request = steps.send(answer)
            except StopIteration:
                return

    def _answer(self, x: Tensor) -> Steps[Answer]:
        keys, table = keys_of(self._task, x), self._table
        new = {key: row for row, key in enumerate(keys) if key not in table}
        self._idle = 0 if new else self._idle + 1
        if self._idle > _MOST_IDLE or not keys:
            return (yield Points(x))
        fresh: dict[bytes, bytes] = {}
        if new:
            answer = yield Points(x if len(new) == len(x) else x[list(new.values())])
            fresh = dict(zip(new, _rows(torch.cat(answer, 1)), strict=True))
        if len(new) < len(x):
            answer = self._values([fresh.get(key) or table[key] for key in keys], x)
        if self._learns:
            self._learn(fresh)
        return answer

    def _learn(self, fresh: dict[bytes, bytes]) -> None:
        table, row_bytes = self._table, sum(self._columns) * self._task.dtype.itemsize
        table.update(fresh)
        if self._learns and len(table) * (_ENTRY_BYTES + row_bytes) > _MOST_BYTES:
            self._table = dict(islice(table.items(), len(table) // 2, None))

    def _values(self, rows: list[bytes], like: Tensor) -> Answer:
        values = np.frombuffer(bytearray().join(rows), f"f{like.element_size()}")
        table = to_device(values.reshape(-1, sum(self._columns)), like.device)
        return list(table.split(self._columns, 1))


def keys_of(task: Task, x: Tensor) -> list[bytes]:
    """Equal for points that the function cannot tell apart."""
    # Adding zero makes -0.0 the same point as 0.0.
    rows = _rows(task.problem._decode(x) + 0.0)
    return [blake2b(row, digest_size=_KEY_BYTES).digest() for row in rows]


def _rows(table: Tensor) -> list[bytes]:
    data, length = to_host(table).tobytes(), table.shape[1] * table.element_size()
    return [data[start : start + length] for start in range(0, len(data), length)]
