"""Mixing on a gray box with a `combine`: each change is judged alone, then their joint result."""

import torch
from torch import Tensor

from torchgomea.base.indexing import add_to_columns, put_columns
from torchgomea.linkage.waves import Wave
from torchgomea.mixing.acceptance import Acceptance, Outcome
from torchgomea.mixing.joints import Joints, widened
from torchgomea.mixing.mixer import outcome_of
from torchgomea.mixing.partial import PartialMixer, TermChange
from torchgomea.search.requests import AllTerms, Steps
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions

# Generations between full evaluations where terms are not kept (Bouter et al. 2021, 7.2.2).
_REEVALUATION_INTERVAL = 10


class CombinedMixer(PartialMixer):
    """A solution's `kept` holds each family's terms, and then each family's sum."""

    def evaluate(self, x: Tensor) -> Steps[Solutions]:
        tallies = yield AllTerms(x)
        sums = [tally.sum(1) for tally in tallies]
        tables = [
            tally if tally.shape[1] == len(family) else tally[:, :0].clone()
            for tally, family in zip(tallies, self._families, strict=True)
        ]
        return Solutions(x, self._score(sums, len(x)), tables + sums)

    def refresh(self, solutions: Solutions, generation: int) -> Steps[None]:
        tables, sums = solutions.kept[: len(self._families)], self._sums(solutions)
        if all(table.shape[1] for table in tables) or generation % _REEVALUATION_INTERVAL:
            sums = [t.sum(1) if t.shape[1] else s for t, s in zip(tables, sums, strict=True)]
            fresh = Solutions(solutions.x, self._score(sums, len(solutions)), tables + sums)
        else:
            fresh = yield from self.evaluate(solutions.x)
        # Rounding can tip a sum over the edge of combine's domain.
        self._store_sums(solutions, self._sums(fresh), fresh.scores, fresh.scores.valid)

    def mix(
        self, solutions: Solutions, wave: Wave, values: Tensor, rule: Acceptance
    ) -> Steps[Outcome]:
        changes = yield from self._evaluate_changes(solutions, wave, values)
        deltas = [change.new - change.old for change in changes]
        sums = self._sums_alone(solutions, changes, deltas, wave.width)
        trials = self._score(sums, len(solutions), wave.width)
        new, old = trials.fitness, solutions.scores.fitness
        verdict = rule.judge(new, old)
        outcome = outcome_of(verdict, new, old)

        taken = outcome.taken.to(values.dtype)
        if wave.width == 1:
            sums, scores = [total[:, 0] for total in sums], trials[:, 0]
        else:
            joints = Joints(self.task, self._sums(solutions), changes, deltas)
            taken, sums, scores = joints.settle(taken, trials, verdict, rule)
        self._store_sums(solutions, sums, scores, taken.amax(1) > 0)
        self._commit(solutions, wave, values, changes, taken)
        rule.notice(solutions)
        return outcome

    def _sums(self, solutions: Solutions) -> list[Tensor]:
        return solutions.kept[len(self._families) :]

    def _score(self, sums: list[Tensor], *batch: int) -> Scores:
        return self.task.score_sums(sums, batch)

    def _sums_alone(
        self, solutions: Solutions, changes: list[TermChange], deltas: list[Tensor], width: int
    ) -> list[Tensor]:
        """Each family's `[n, width, ...]` sums with one set changed."""
        sums = [widened(total, width) for total in self._sums(solutions)]
        for change, delta in zip(changes, deltas, strict=True):
            family, owner = change.reads.family, change.reads.owner
            if change.whole:  # exact, so that it never drifts past a bound
                sums[family] = sums[family].clone()
                put_columns(sums[family], owner, change.new)
            elif isinstance(owner, slice) and delta.shape[1] == width:
                sums[family] = sums[family] + delta
            else:
                sums[family] = sums[family].clone()
                add_to_columns(sums[family], owner, delta)
        return sums

    def _store_sums(
        self, solutions: Solutions, sums: list[Tensor], scores: Scores, rows: Tensor
    ) -> None:
        solutions.scores[:] = scores.where(rows, solutions.scores)
        for total, new in zip(self._sums(solutions), sums, strict=True):
            torch.where(rows if new.ndim == 1 else rows[:, None], new, total, out=total)
