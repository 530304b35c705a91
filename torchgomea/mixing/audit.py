"""Checking a wave's result against the terms, for the solutions whose sums are in doubt."""

from functools import reduce

import torch
from torch import Tensor

from torchgomea.base.indexing import put_columns, take_columns
from torchgomea.linkage.waves import Wave
from torchgomea.mixing import drift
from torchgomea.mixing.acceptance import Acceptance, Outcome
from torchgomea.mixing.partial import TermChange
from torchgomea.mixing.sums import (
    added_anew,
    along_rows,
    evaluated_anew,
    store_sums,
    sums_of,
    tables_of,
)
from torchgomea.search.requests import Steps
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task


class Audit:
    """Holds copies of some `rows` as they were, and as the wave claims to make them.

    Args:
        result: The scores, sums and drift that the wave gives all solutions.
    """

    def __init__(self, task: Task, solutions: Solutions, result: Solutions, rows: Tensor) -> None:
        self._task, self._rows = task, rows
        self._parents, self._claims = solutions[rows], result[rows]
        self._moved: Tensor

    def apply(self, wave: Wave, values: Tensor, changes: list[TermChange], taken: Tensor) -> None:
        """Give the claims their variables and terms, finite or not. Call this before committing."""
        rows, x = self._rows, self._claims.x
        taken = taken[rows] > 0
        self._moved = taken.any(1)
        store_sums(self._claims, self._parents, ~self._moved)
        chosen = torch.where(taken.unsqueeze(-1), values[rows], wave.take(x))
        put_columns(x, wave.variables, chosen.flatten(1))
        for change in changes:
            if (table := self._claims.kept[change.reads.family]).shape[1]:
                mask = along_rows(take_columns(taken, change.reads.owner), table)
                terms = torch.where(mask, change.new[rows], change.old[rows])
                put_columns(table, change.reads.terms, terms)

    def settle(self, solutions: Solutions, rule: Acceptance, outcome: Outcome) -> Steps[None]:
        """Let true claims stand. False ones are corrected, judged again, and perhaps undone."""
        rows, claims, moved = self._rows, self._claims, self._moved
        claimed, fallen = claims.scores.clone(), drift.have_fallen(claims.drift) & moved
        if len(claims.drift) > 1 and fallen.any():
            solutions[rows] = self._parents
            rule.notice(solutions)  # the run may end at this request
            claims[fallen] = yield from evaluated_anew(self._task, claims[fallen])
        true = added_anew(self._task, claims)
        false = (~self._agree(true) | fallen) & moved
        if false.any():
            store_sums(claims, true, false & claims.scores.valid)
            new, old = claims.scores.fitness, self._parents.scores.fitness
            undone = false & ~rule.for_rows(rows).judge(new.unsqueeze(1), old).taken[:, 0]
            outcome.garbled = false.new_zeros(len(solutions))
            outcome.garbled[rows] = undone | ~(drift.measured(claimed.fitness, new) < 1)
            outcome.taken[rows[undone]] = False
            claims[undone] = self._parents[undone]
        solutions[rows] = claims

    def _agree(self, true: Solutions) -> Tensor:
        """`[k]`, where the claimed scores are right. Notes how far off the sums really are."""
        claims, ours, theirs = self._claims, self._claims.scores, true.scores
        triples = zip(tables_of(claims), sums_of(claims), sums_of(true), strict=True)
        errors = (drift.measured(own, total) for table, own, total in triples if table.shape[1])
        error = claims.drift[0] = reduce(torch.maximum, errors, true.drift[0])
        sound = drift.is_slight(error) & theirs.valid
        if ours.violation is not None and theirs.violation is not None:
            sound &= (ours.violation > 0) == (theirs.violation > 0)
        return sound
