"""The answer to one request, while only some of its rows are known."""

import torch

from torchgomea.problem.requests import Answer, Gradients, Request

# Answers to runs of rows, by their first row.
Pieces = dict[int, Answer]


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
