"""A search's state at a generation boundary, and the answers that it has had since."""

from time import perf_counter
from typing import Any

import torch
from torch import Tensor

from torchgomea.algorithms.search import Search
from torchgomea.problem.requests import Answer, Gradients, Points, Request, SomeTerms
from torchgomea.run.pieces import Pieces

# Where generations are quick, the log spans several, so that copying the state stays this cheap.
SNAPSHOT_SHARE = 0.05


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
