"""The answers that a search has had: since a saved generation boundary, and piece by piece."""

from itertools import islice
from time import perf_counter
from typing import Any

import torch
from torch import Tensor

from torchgomea.search.algorithm import Search
from torchgomea.search.requests import AllTerms, Answer, Gradients, Points, Request, SomeTerms
from torchgomea.search.task import Task

# Ours: where generations are quick the log spans several, so copying the state stays this cheap.
SNAPSHOT_SHARE = 0.05
# Ours: but it ends once it outweighs the state, or this many bytes if the state is small.
LEAST_LOG_BYTES = 1 << 20
# Ours: one generation's terms can far outweigh the state. Past twice the state, or this many bytes
# if that is more, their values are left out, and evaluated again on resuming.
TERM_LOG_BYTES = 32 << 20
_TENSOR_BYTES = 500  # Ours: about what a tensor and its entry take besides their numbers
# Answers to runs of rows, by their first row.
Pieces = dict[int, Answer]


class Journal:
    """A snapshot and the answers since, on the host. It can start anew only at a boundary."""

    def __init__(self, problem: dict[str, Any]) -> None:
        self.problem = problem  # described at the start, as its data may change during a run
        self.search: dict[str, Any] | None = None  # None until the first generation starts
        self.generator: Tensor | None = None
        self.tolerance: dict[str, Any] | None = None
        self.answers: list[dict[str, Any]] = []
        self.unfinished: dict[str, Any] | None = None
        self._snapshot_seconds = 0.0
        self._taken_at = 0.0
        self._state_bytes = self._log_bytes = 0

    def at_boundary(self, search: Search, task: Task) -> None:
        began = perf_counter()
        cheap = (began - self._taken_at) * SNAPSHOT_SHARE >= self._snapshot_seconds
        if cheap or self._log_bytes >= max(self._state_bytes, LEAST_LOG_BYTES):
            self.search, self.generator = search.state(), task.generator.get_state()
            self.tolerance, self.answers = task.tolerance.state(), []
            self._state_bytes, self._log_bytes = _count_bytes(self.search), 0
            self._taken_at = perf_counter()
            self._snapshot_seconds = self._taken_at - began

    def record(self, request: Request, answer: Answer) -> None:
        self._log_bytes += _count_bytes(answer)
        full = self._log_bytes > max(2 * self._state_bytes, TERM_LOG_BYTES)
        tables = None if full and isinstance(request, SomeTerms | AllTerms) else _on_host(answer)
        self.answers.append({"request": fingerprint(request), "answer": tables})
        self.unfinished = None

    def record_pieces(self, request: Request, pieces: Pieces) -> None:
        if self.unfinished is None:
            self.unfinished = {"request": fingerprint(request)}
        kept = self.unfinished.setdefault("pieces", {})
        # Pieces are only ever added, so the new ones are the last.
        for start in islice(reversed(pieces), len(pieces) - len(kept)):
            kept[start] = _on_host(pieces[start])


def _on_host(answer: Answer) -> Answer:
    # Copies, as the search may go on to change its answer in place.
    return [table.to("cpu", copy=True) for table in answer]


def _count_bytes(value: Any) -> int:
    if isinstance(value, Tensor):
        return value.nbytes + _TENSOR_BYTES
    if isinstance(value, dict):
        value = list(value.values())
    return sum(map(_count_bytes, value)) if isinstance(value, list) else 0


def fingerprint(request: Request) -> list[int]:
    """The number of rows and a checksum."""
    if isinstance(request, SomeTerms):
        inputs = [values for _, _, values in request.entries]
    else:
        assert isinstance(request, Points | Gradients)
        inputs = [request.x]
    # Whole numbers add up to the same bits in any order, with any number of threads.
    bits = torch.int64 if inputs[0].dtype == torch.float64 else torch.int32
    per_row = sum(values.detach().view(bits).flatten(1).sum(1) for values in inputs)
    weights = torch.arange(1, 2 * len(request) + 1, 2, device=inputs[0].device)
    return [len(request), int((weights * per_row).sum())]


def matches(request: Request, saved: list[Any]) -> bool:
    return fingerprint(request) == [int(number) for number in saved]


def count_rows(pieces: Pieces) -> int:
    return sum(len(answer[0]) for answer in pieces.values())


def missing_rows(pieces: Pieces, rows: int, most: int) -> list[slice]:
    """The first `most` of the `rows` that no piece holds."""
    gaps, position = [], 0
    for start in [*sorted(pieces), rows]:
        if (length := min(start - position, most)) > 0:
            gaps.append(slice(position, position + length))
            most -= length
        if start in pieces:
            position = start + len(pieces[start][0])
    return gaps


def assemble(pieces: Pieces, request: Request) -> Answer:
    """The whole answer, NaN in the rows that no piece holds."""
    first = next(iter(pieces.values()))
    answer = [table.new_full((len(request), *table.shape[1:]), torch.nan) for table in first]
    for start, piece in pieces.items():
        for table, values in zip(answer, piece, strict=True):
            table[start : start + len(values)] = values
    if isinstance(request, Gradients):
        answer.append(torch.full_like(request.x, torch.nan))
    return answer
