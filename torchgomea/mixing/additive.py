"""Mixing on a gray box that is one plain sum, where a wave equals its sets one after another."""

from functools import reduce

import torch
from torch import Tensor

from torchgomea.linkage.waves import Wave
from torchgomea.mixing.acceptance import Acceptance, Outcome
from torchgomea.mixing.partial import PartialMixer, TermChange
from torchgomea.problem.indexing import add_to_columns
from torchgomea.problem.requests import AllTerms, Steps
from torchgomea.problem.solutions import Solutions


class AdditiveMixer(PartialMixer):
    def evaluate(self, x: Tensor) -> Steps[Solutions]:
        tables = yield AllTerms(x)
        scores = self.task.score_sums([table.sum(1) for table in tables], (len(x),))
        return Solutions(x, scores, tables)

    def refresh(self, solutions: Solutions, generation: int) -> Steps[None]:
        totals = reduce(torch.add, (table.flatten(1).sum(1, True) for table in solutions.kept))
        solutions.scores.f.copy_(totals if self.task.signs is None else -totals)
        yield from ()

    def mix(
        self, solutions: Solutions, wave: Wave, values: Tensor, rule: Acceptance
    ) -> Steps[Outcome]:
        changes = yield from self._evaluate_changes(solutions, wave, values)
        delta = reduce(Tensor.add_, (_by_set(change, wave.width) for change in changes))
        if self.task.signs is not None:
            delta.neg_()
        invalid = torch.finfo(delta.dtype).max
        delta.nan_to_num_(invalid, invalid, invalid)
        taken = torch.lt(delta, 0, out=delta.new_empty(delta.shape))
        if (lucky := rule.lucky_places(delta.numel())) is not None:
            taken.view(-1).index_copy_(0, lucky, delta.take(lucky).lt_(invalid))
        self._commit(solutions, wave, values, changes, taken)
        solutions.scores.f += delta.mul_(taken).sum(1, keepdim=True)
        return Outcome(taken, delta)


def _by_set(change: TermChange, width: int) -> Tensor:
    """`[n, width]`, how much each set's change adds to the family's sum."""
    delta, owner = (change.new - change.old).flatten(1), change.reads.owner
    if isinstance(owner, slice) and delta.shape[1] == width:
        return delta
    totals = delta.new_zeros(len(delta), width)
    add_to_columns(totals, owner, delta)
    return totals
