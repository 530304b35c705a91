"""The answers that a search has had: since a saved generation boundary, and piece by piece."""

from time import perf_counter
from typing import Any

import torch
from torch import Tensor

from torchgomea.search.algorithm import Search
from torchgomea.search.requests import Answer, Gradients, Points, Request, SomeTerms

# Ours: where generations are quick the log spans several, so copying the state stays this cheap.
SNAPSHOT_SHARE = 0.05
# Answers to runs of rows, by their first row.
Pieces = dict[int, Answer]


class Journal:
    def __init__(self) -> None:
        self.search: dict[str, Any] | None = None  # None until the first generation starts
        self.generator: Tensor | None = None
        self.answers: list[dict[str, Any]] = []
        self.unfinished: dict[str, Any] | None = None
        self._snapshot_seconds = 0.0
        self._taken_at = 0.0

    def at_boundary(self, search: Search, generator: torch.Generator) -> None:
        began = perf_counter()
        if (began - self._taken_at) * SNAPSHOT_SHARE >= self._snapshot_seconds:
            self.search, self.generator, self.answers = search.state(), generator.get_state(), []
            self._taken_at = perf_counter()
            self._snapshot_seconds = self._taken_at - began

    def record(self, request: Request, answer: Answer) -> None:
        # Copies, as the search may go on to change its answer in place.
        entry = {"request": fingerprint(request), "answer": [table.clone() for table in answer]}
        self.answers.append(entry)
        self.unfinished = None

    def record_pieces(self, request: Request, pieces: Pieces) -> None:
        if self.unfinished is None:
            self.unfinished = {"request": fingerprint(request)}
        self.unfinished["pieces"] = pieces


def fingerprint(request: Request) -> list[Any]:
    """The number of rows and a checksum, which stays on the device."""
    if isinstance(request, SomeTerms):
        inputs = [values for _, _, values in request.entries]
    else:
        assert isinstance(request, Points | Gradients)
        inputs = [request.x]
    # Whole numbers add up to the same bits in any order, with any number of threads.
    bits = torch.int64 if inputs[0].dtype == torch.float64 else torch.int32
    per_row = sum(values.detach().view(bits).flatten(1).sum(1) for values in inputs)
    weights = torch.arange(1, 2 * len(request) + 1, 2, device=inputs[0].device)
    return [len(request), (weights * per_row).sum()]


def matches(request: Request, saved: list[Any]) -> bool:
    return [int(number) for number in fingerprint(request)] == [int(number) for number in saved]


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
