"""Keeping every fully evaluated point, on the host."""

import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_host
from torchgomea.results.evaluated import Evaluated
from torchgomea.run.elite import Batch
from torchgomea.search.task import Task

MOST_NUMBERS = 1 << 25  # 256 MiB in float64, and as JSON still a text file that can be read

Tables = dict[str, Array]  # the tensors of an `Evaluated`, by name


class Record:
    """Whole batches in their order, and then a tail that a resumed run may not have.

    The tail is the known rows of unfinished batches, and a gray box's closing evaluation.
    """

    def __init__(self, task: Task) -> None:
        self._task, problem = task, task.problem
        shapes = {"x": [task.dim], "f": [task.objectives] * (task.objectives > 1)}
        if problem.constraints:
            shapes |= {"violation": [], "g": [problem.constraints]}
        dtype = f"f{task.dtype.itemsize}"
        self._empty = {name: np.empty((0, *shape), dtype) for name, shape in shapes.items()}
        self._most = MOST_NUMBERS // sum(max(shape, default=1) for shape in shapes.values())
        self._kept = _Rows(self._empty, self._most)
        self._closing: list[Tables] = []
        self._lent: _Loan | None = None
        self._warned = False

    def add(self, batch: Batch | None) -> None:
        """The full evaluations of a whole request, if it has any."""
        if batch is not None:
            self._kept.append(self._tables(batch))
        self._closing = []

    def set_closing(self, batches: list[Batch]) -> None:
        self._closing = list(map(self._tables, batches))

    def evaluated(self, unfinished: list[Batch], *, final: bool) -> Evaluated:
        """A copy. Until the end, results share one that grows, or each would copy all again."""
        if final or unfinished:
            rows = self._joined([*map(self._tables, unfinished), *self._closing * final])
            return Evaluated(**rows.tensors(), left_out=rows.left_out)
        if self._lent is None or self._lent.is_spoilt:
            self._lent = _Loan(_Rows(self._empty, self._most))
        return Evaluated(**self._lent.of(self._kept), left_out=self._kept.left_out)

    def warn_once(self, left_out: int) -> None:
        if left_out and not self._warned:
            self._warned = True
            warnings.warn(
                f"the record reached its limit of {MOST_NUMBERS:,} numbers: it has the first "
                f"{self._most:,} points, and {left_out:,} more were left out",
                stacklevel=4,
            )

    def state(self) -> dict[str, Any]:
        return {"rows": self._kept.tensors(), "left_out": self._kept.left_out}

    def load(self, state: dict[str, Any]) -> None:
        self._kept.append(_as_arrays(state["rows"]))
        self._kept.left_out += state["left_out"]

    def _tables(self, batch: Batch) -> Tables:
        task, (x, *outputs) = self._task, batch
        tensors = {"x": task.problem._decode(x.detach()), "f": outputs[0].squeeze(-1)}
        if task.problem.constraints:
            violation = task.score_as_given(outputs).violation
            assert violation is not None
            tensors |= {"violation": violation, "g": outputs[1]}
        # Copies, as the search may go on to change its points and answers in place.
        return {name: to_host(tensor).copy() for name, tensor in tensors.items()}

    def _joined(self, tail: list[Tables]) -> "_Rows":
        size = self._kept.count + sum(len(tables["x"]) for tables in tail)
        rows = _Rows(self._empty, self._most, size)
        rows.left_out = self._kept.left_out
        for tables in [self._kept.since(0), *tail]:
            rows.append(tables)
        return rows


class _Rows:
    """Tables that grow up to `most` rows. A row never changes, so a view of them stays true."""

    def __init__(self, like: Tables, most: int, size: int = 0) -> None:
        self.tables, self._most = like, most
        self.count = self.left_out = 0
        self._resize(size)

    def append(self, tables: Tables) -> None:
        end = min(self.count + len(tables["x"]), self._most)
        if end > len(self.tables["x"]):
            self._resize(max(end, 2 * self.count))
        for name, table in self.tables.items():
            table[self.count : end] = tables[name][: end - self.count]
        self.left_out += self.count + len(tables["x"]) - end
        self.count = end

    def since(self, start: int) -> Tables:
        return {name: table[start : self.count] for name, table in self.tables.items()}

    def tensors(self) -> dict[str, Any]:
        return _as_tensors(self.since(0))

    def _resize(self, size: int) -> None:
        grown = {}
        for name, rows in self.since(0).items():
            grown[name] = np.zeros((min(size, self._most), *rows.shape[1:]), rows.dtype)
            grown[name][: self.count] = rows
        self.tables = grown


class _Loan:
    """The copy that the results of a running search share, apart from the record itself."""

    def __init__(self, rows: _Rows) -> None:
        self._rows = rows
        self._whole: dict[str, Tensor] = {}  # a tensor counts the changes to all of its views

    @property
    def is_spoilt(self) -> bool:
        return any(tensor._version for tensor in self._whole.values())

    def of(self, kept: _Rows) -> dict[str, Any]:
        rows, before = self._rows, self._rows.tables
        rows.append(kept.since(rows.count))
        if rows.tables is not before or not self._whole:
            self._whole = _as_tensors(rows.tables)
        return {name: tensor[: rows.count] for name, tensor in self._whole.items()}


def _as_arrays(tensors: dict[str, Tensor]) -> Tables:
    return {name: to_host(tensor) for name, tensor in tensors.items()}


def _as_tensors(tables: Tables) -> dict[str, Tensor]:
    with torch.inference_mode(False):  # in which a tensor does not count its changes
        return {name: torch.from_numpy(table) for name, table in tables.items()}
