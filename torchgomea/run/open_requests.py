"""A request that is out for evaluation, and the pieces of its answer that are in."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import torch

from torchgomea.search.requests import Answer, Gradients, Points, Request, SomeTerms, TermBlocks

Place = tuple[int, int]  # of a point: its request's id, and its row
Pieces = dict[int, Answer]  # answers to runs of rows, by their first row


@dataclass
class OpenRequest:
    """Answers name it by its `id`, which no other request of the run has."""

    id: int
    request: Request
    is_stray: bool = False  # if so, no generation waits for it
    pieces: Pieces = field(default_factory=dict)
    known_rows: int = 0
    handed: int = 0  # its first rows, which an `Optimizer` has given out
    overtaken: int = 0  # by so many answers, to points that came after it

    @property
    def missing(self) -> int:
        return len(self.request) - self.known_rows

    @cached_property
    def fingerprint(self) -> list[int]:
        return fingerprint(self.request)

    def add(self, start: int, answer: Answer) -> None:
        self.known_rows += len(answer[0]) * (start not in self.pieces)
        self.pieces[start] = answer

    def parts(self) -> list[tuple[Request, Answer]]:
        pieces = sorted(self.pieces.items())
        return [(self.request.part(slice(at, at + len(piece[0]))), piece) for at, piece in pieces]

    def detach(self) -> None:
        """Make it safe from a search that goes on to change its points."""
        _ = self.fingerprint
        if isinstance(self.request, Points | Gradients):
            self.request = replace(self.request, x=self.request.x.clone())

    def gaps(self, rows: int) -> list[slice]:
        """The first rows that no piece holds, up to so many `rows` in all."""
        gaps, position, most = [], 0, rows - self.known_rows
        for start in [*sorted(self.pieces), len(self.request)]:
            if (length := min(start - position, most)) > 0:
                gaps.append(slice(position, position + length))
                most -= length
            if start in self.pieces:
                position = start + len(self.pieces[start][0])
        return gaps


def fingerprint(request: Request) -> list[int]:
    """The number of rows and a checksum."""
    if isinstance(request, SomeTerms):
        inputs = [values for _, _, values in request.entries]
    else:
        assert isinstance(request, Points | Gradients | TermBlocks)
        inputs = [request.x]
    # Whole numbers add up to the same bits in any order, with any number of threads.
    bits = torch.int64 if inputs[0].dtype == torch.float64 else torch.int32
    per_row = sum(values.detach().view(bits).flatten(1).sum(1) for values in inputs)
    weights = torch.arange(1, 2 * len(request) + 1, 2, device=inputs[0].device)
    return [len(request), int((weights * per_row).sum())]


def assemble(pieces: Pieces, request: Request) -> Answer:
    """The whole answer, NaN in the rows that no piece holds."""
    first = next(iter(pieces.values()))
    if len(first[0]) == len(request) and not isinstance(request, Gradients):
        return [table.clone() for table in first]
    answer = [table.new_full((len(request), *table.shape[1:]), torch.nan) for table in first]
    for start, piece in pieces.items():
        for table, values in zip(answer, piece, strict=True):
            table[start : start + len(values)] = values
    if isinstance(request, Gradients):
        answer.append(torch.full_like(request.x, torch.nan))
    return answer
