"""Partial evaluation (Bouter et al. 2021, section 5): only the terms that a wave touches."""

from dataclasses import dataclass
from functools import reduce

import torch
from torch import Tensor

from torchgomea.base.indexing import add_to_columns, blend_columns, put_columns, take_columns
from torchgomea.base.memory import numbers_at_once
from torchgomea.linkage.waves import Reads, SizeClass, Wave
from torchgomea.mixing import drift
from torchgomea.mixing.acceptance import Acceptance, Outcome
from torchgomea.mixing.mixer import Mixer
from torchgomea.search.requests import AllTerms, SomeTerms, Steps
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

_BATCH_NUMBERS = 1 << 20  # waves of this size measured fastest on a CPU
# Adding up all terms costs little beside a wave that has this share of them, or beside the
# overhead of any wave if they are this few.
_WIDE_SHARE, _FEW_NUMBERS = 1 / 4, 1 << 16


@dataclass
class TermChange:
    """The values `[n, s]` or `[n, s, b]` of the terms of one family that read a wave."""

    reads: Reads
    old: Tensor
    new: Tensor
    whole: bool  # whether the family is just this one term


class PartialMixer(Mixer):
    """A solution's `kept` starts with the values of each family's terms, `[n, terms, ...]`.

    For a family whose values are too many to keep, that table has no columns. For one of
    constraints it holds the violations, whose sum is then the constraint.
    """

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        assert task.structure is not None
        self._families = task.structure.families
        self._term_count = sum(map(len, self._families))
        self._widths: dict[tuple[int, int], int] = {}

    @property
    def row_bytes(self) -> int:
        return (self.task.dim + self._term_count) * self.task.dtype.itemsize

    def width(self, kind: SizeClass, solutions: Solutions) -> int:
        if (key := (kind.size, len(solutions))) not in self._widths:
            self._widths[key] = self._fitting_width(kind, solutions)
        return self._widths[key]

    def _fitting_width(self, kind: SizeClass, solutions: Solutions) -> int:
        term_numbers = sum(
            len(family)
            * (family.variables.shape[1] + max(table.shape[2:].numel(), family.data_numbers))
            for family, table in zip(self._families, solutions.kept, strict=False)
        )
        set_numbers = (
            self._numbers_of_groups(kind, solutions)
            + kind.size
            + kind.terms_per_set * term_numbers / self._term_count
        )
        batch = numbers_at_once(self.task.device, _BATCH_NUMBERS)
        asked = -(-self.task.batch_size // len(solutions))
        return max(asked, int(batch / (len(solutions) * set_numbers)))

    def _numbers_of_groups(self, kind: SizeClass, solutions: Solutions) -> int:
        """Those that judging one change takes."""
        return 0

    def _adding_is_cheap(self, solutions: Solutions, wave: Wave) -> bool:
        """Whether a wave can afford to add up all terms. On a GPU that beats reading back."""
        few = len(solutions) * self._term_count <= _FEW_NUMBERS
        return few or wave.share >= _WIDE_SHARE or self.task.device.type != "cpu"

    def _evaluate_changes(
        self, solutions: Solutions, wave: Wave, values: Tensor
    ) -> Steps[list[TermChange]]:
        x, tables = solutions.x, solutions.kept
        entries = [self._entry(x, reads, values.flatten(1)) for reads in wave.reads]
        forgotten = [reads for reads in wave.reads if not tables[reads.family].shape[1]]
        share = wave.share
        for reads in forgotten:
            entries.append(self._entry(x, reads, wave.take(x).flatten(1)))
            share += entries[-1][2].shape[1] / self._term_count
        answer = yield SomeTerms(entries, share)
        recomputed = iter(answer[len(wave.reads) :])
        changes = []
        for reads, new in zip(wave.reads, answer, strict=False):
            table = tables[reads.family]
            old = take_columns(table, reads.terms) if table.shape[1] else next(recomputed)
            new = self.task.violations(reads.family, new, reads.terms)
            changes.append(TermChange(reads, old, new, len(self._families[reads.family]) == 1))
        return changes

    def _entry(self, x: Tensor, reads: Reads, values: Tensor) -> tuple[int, slice | Tensor, Tensor]:
        inputs = take_columns(values, reads.sources)
        if reads.inputs is not None:
            changed, inputs = inputs, take_columns(x, reads.inputs)
            if isinstance(reads.inputs, slice):
                inputs = inputs.clone()
            put_columns(inputs, reads.changed, changed)
        arity = self._families[reads.family].variables.shape[1]
        return reads.family, reads.terms, inputs.view(x.shape[0], -1, arity)

    def _commit(
        self,
        solutions: Solutions,
        wave: Wave,
        values: Tensor,
        changes: list[TermChange],
        taken: Tensor,
        *,
        finite: bool = False,
    ) -> None:
        """Store the variables and terms of the sets where `taken` of `[n, width]` is 1.

        `finite` says that all the new terms are known to be.
        """
        x = solutions.x
        blend_columns(x, wave.variables, wave.take(x), values, taken.unsqueeze(-1))
        for change in changes:
            table, weight = (
                solutions.kept[change.reads.family],
                take_columns(taken, change.reads.owner),
            )
            if table.shape[1]:
                weight = weight if table.ndim == 2 else weight.unsqueeze(-1)
                new = change.new if finite else change.new.nan_to_num(0, 0, 0)
                blend_columns(table, change.reads.terms, change.old, new, weight)


class AdditiveMixer(PartialMixer):
    """For a gray box that is one plain sum, where a wave equals its linkage sets one by one.

    No drift outlasts a generation, so it is noted only on the view that is being mixed.
    """

    spares_best = False

    def evaluate(self, x: Tensor) -> Steps[Solutions]:
        tables = yield AllTerms(x)
        scores = self.task.score_sums([table.sum(1) for table in tables], (len(x),))
        return Solutions(x, scores, tables)

    def refresh(self, solutions: Solutions, generation: int) -> Steps[None]:
        solutions.scores.f.copy_(self._added(solutions.kept).unsqueeze(1))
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
        if (worse := rule.worse_places(delta.numel())) is not None:
            taken.view(-1).index_copy_(0, worse, delta.take(worse).lt_(invalid))
        f = solutions.scores.f[:, 0]
        after = delta.mul_(taken).sum(1).add_(f)
        if self._adding_is_cheap(solutions, wave):
            self._commit(solutions, wave, values, changes, taken)
            solutions.drift = [self._mend(f, after, solutions.kept)]
            return Outcome(taken, delta, solutions.drift[0] >= 1)

        [error] = solutions.drift or [torch.zeros_like(f)]
        estimates = (drift.estimated(error, f, after, change.old.flatten(1)) for change in changes)
        solutions.drift = [reduce(torch.maximum, estimates)]
        self._commit(solutions, wave, values, changes, taken)
        if drift.is_slight(solutions.drift[0]).all():
            f.copy_(after)
            return Outcome(taken, delta)
        found = self._mend(f, after, solutions.kept)
        solutions.drift = [found.where(drift.is_slight(found), 0)]
        return Outcome(taken, delta, found >= 1)

    def _mend(self, f: Tensor, running: Tensor, tables: list[Tensor]) -> Tensor:
        """Set `f` of `[n]` to the `running` values, or the true ones. Returns the drift found."""
        true = self._added(tables)
        found = drift.measured(running, true)
        torch.where(drift.is_slight(found), running, true, out=f)
        return found

    def _added(self, tables: list[Tensor]) -> Tensor:
        """The `[n]` minimised values. A sum that overflows is invalid."""
        totals = reduce(Tensor.add_, (table.flatten(1).sum(1) for table in tables))
        if self.task.signs is not None:
            totals.neg_()
        return totals.nan_to_num_(torch.inf, torch.inf, torch.inf)


def _by_set(change: TermChange, width: int) -> Tensor:
    """`[n, width]`, how much each set's change adds to the family's sum."""
    delta, owner = (change.new - change.old).flatten(1), change.reads.owner
    if isinstance(owner, slice) and delta.shape[1] == width:
        return delta
    totals = delta.new_zeros(len(delta), width)
    add_to_columns(totals, owner, delta)
    return totals
