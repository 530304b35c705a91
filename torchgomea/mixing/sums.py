"""A gray box's solutions with a `combine`, and scoring them from their terms, free of drift.

A solution's `kept` holds each family's terms, and then each family's sum, or other total.
"""

from functools import reduce

import torch
from torch import Tensor

from torchgomea.mixing import drift
from torchgomea.search.requests import AllTerms, Steps
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task


def tables_of(solutions: Solutions) -> list[Tensor]:
    return solutions.kept[: len(solutions.kept) // 2]


def sums_of(solutions: Solutions) -> list[Tensor]:
    return solutions.kept[len(solutions.kept) // 2 :]


def evaluated(task: Task, x: Tensor) -> Steps[Solutions]:
    assert task.structure is not None
    tallies = yield AllTerms(x)
    families, tallies = task.structure.families, [task.violations(*t) for t in enumerate(tallies)]
    sums = [family.total_of(tally) for family, tally in zip(families, tallies, strict=True)]
    tables = [
        tally if tally.shape[1] == len(family) else tally[:, :0].clone()
        for tally, family in zip(tallies, families, strict=True)
    ]
    scores = task.score_sums(sums, (len(x),))
    if not all_finite(sums):
        void_unanswered(scores, tallies)
    return Solutions(x, scores, tables + sums).reset_drift()


def evaluated_anew(task: Task, solutions: Solutions) -> Steps[Solutions]:
    fresh = yield from evaluated(task, solutions.x)
    fresh.drift[1:] = map(drift.restarted, solutions.drift[1:])
    return fresh


def added_anew(task: Task, solutions: Solutions) -> Solutions:
    """With new sums for the families whose terms are kept, which costs no evaluation."""
    assert task.structure is not None
    tables, (error, *magnitudes) = tables_of(solutions), solutions.drift
    triples = zip(task.structure.families, tables, sums_of(solutions), strict=True)
    sums = [family.total_of(table) if table.shape[1] else total for family, table, total in triples]
    scores = task.score_sums(sums, (len(solutions),))
    return Solutions(solutions.x, scores, tables + sums, [torch.zeros_like(error), *magnitudes])


def store_sums(solutions: Solutions, source: Solutions, rows: Tensor) -> None:
    """Copy the scores, sums and drift where `rows` of `[n]` is true."""
    solutions.scores[:] = source.scores.where(rows, solutions.scores)
    pairs = zip(sums_of(solutions) + solutions.drift, sums_of(source) + source.drift, strict=True)
    for own, new in pairs:
        torch.where(rows if new.ndim == 1 else along_rows(rows, new), new, own, out=own)


def along_rows(mask: Tensor, table: Tensor) -> Tensor:
    """A view of `mask` whose axes line up with the first ones of `table`."""
    return mask.view(*mask.shape, *[1] * (table.ndim - mask.ndim))


def all_finite(tables: list[Tensor]) -> bool:
    """A quick test, which may also fail where finite values overflow together."""
    return abs(float(reduce(torch.add, (table.sum() for table in tables)))) < torch.inf


def void_unanswered(scores: Scores, answer: list[Tensor]) -> None:
    """Make rows of nothing but NaN invalid: `combine` may turn a lack of budget into a number."""
    void = reduce(torch.logical_and, (table.isnan().flatten(1).all(1) for table in answer))
    scores.f[void] = torch.inf
    if scores.violation is not None:
        scores.violation[void] = torch.inf
