"""Mixing on a gray box with a `combine`: each change is judged alone, then their joint result."""

import torch
from torch import Tensor

from torchgomea.base.indexing import add_to_columns, put_columns, take_columns
from torchgomea.linkage.waves import Wave
from torchgomea.mixing import drift
from torchgomea.mixing.acceptance import Acceptance, Outcome
from torchgomea.mixing.audit import Audit
from torchgomea.mixing.joints import Joints, widened
from torchgomea.mixing.mixer import outcome_of
from torchgomea.mixing.partial import PartialMixer, TermChange
from torchgomea.mixing.sums import (
    added_anew,
    all_finite,
    evaluated,
    evaluated_anew,
    store_sums,
    sums_of,
    tables_of,
    void_unanswered,
)
from torchgomea.search.requests import Steps
from torchgomea.search.solutions import Solutions

# Generations between full evaluations where terms are not kept (Bouter et al. 2021, 7.2.2).
_REEVALUATION_INTERVAL = 10


class CombinedMixer(PartialMixer):
    """A solution's `kept` holds each family's terms, and then each family's sum."""

    def evaluate(self, x: Tensor) -> Steps[Solutions]:
        return evaluated(self.task, x)

    def refresh(self, solutions: Solutions, generation: int) -> Steps[None]:
        if all(t.shape[1] for t in tables_of(solutions)) or generation % _REEVALUATION_INTERVAL:
            fresh = added_anew(self.task, solutions)
        else:
            fresh = yield from evaluated_anew(self.task, solutions)
        # Rounding can tip a sum over the edge of combine's domain.
        store_sums(solutions, fresh, fresh.scores.valid)

    def mix(
        self, solutions: Solutions, wave: Wave, values: Tensor, rule: Acceptance
    ) -> Steps[Outcome]:
        changes = yield from self._evaluate_changes(solutions, wave, values)
        deltas = [change.new - change.old for change in changes]
        sums = self._sums_alone(solutions, changes, deltas, wave.width)
        trials = self.task.score_sums(sums, (len(solutions), wave.width))
        # Of long terms, one shows whether a row was answered; `have_fallen` sees to the rest.
        kept = [solutions.kept[change.reads.family].shape[1] for change in changes]
        probes = [d if terms else d[:, 0] for d, terms in zip(deltas, kept, strict=True)]
        if not (finite := all_finite(probes)):
            void_unanswered(trials, [change.new for change in changes])
        new, old = trials.fitness, solutions.scores.fitness
        verdict = rule.judge(new, old)
        outcome = outcome_of(verdict, new, old)

        taken = outcome.taken.to(values.dtype)
        if wave.width == 1:
            sums, scores = [total[:, 0] for total in sums], trials[:, 0]
        else:
            joints = Joints(self.task, sums_of(solutions), changes, deltas)
            taken, sums, scores = joints.settle(taken, trials, verdict, rule)
        errors = _drift_after(solutions, changes, taken, sums)
        result = Solutions(solutions.x, scores, tables_of(solutions) + sums, errors)

        moved, audit = taken.amax(1) > 0, None
        doubted = self._doubted(result, wave) & moved
        if not finite:
            doubted |= _not_finite(changes, taken)
        if len(rows := doubted.nonzero()[:, 0]):
            audit = Audit(self.task, solutions, result, rows)
            audit.apply(wave, values, changes, taken)
        store_sums(solutions, result, moved)
        self._commit(solutions, wave, values, changes, taken)
        if audit is not None:
            yield from audit.settle(solutions, rule, outcome)
        rule.notice(solutions)
        return outcome

    def _doubted(self, result: Solutions, wave: Wave) -> Tensor:
        """`[n]`, whose scores may be false."""
        doubted = ~drift.is_slight(result.drift[0])
        if len(result.drift) > 1:
            doubted |= drift.have_fallen(result.drift)
        if result.scores.violation is not None and self._adding_is_cheap(result, wave):
            doubted |= result.scores.violation <= 0  # on a constraint, the last bit decides
        return doubted

    def _sums_alone(
        self, solutions: Solutions, changes: list[TermChange], deltas: list[Tensor], width: int
    ) -> list[Tensor]:
        """Each family's `[n, width, ...]` sums with one set changed."""
        sums = [widened(total, width) for total in sums_of(solutions)]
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


def _drift_after(
    solutions: Solutions, changes: list[TermChange], taken: Tensor, sums: list[Tensor]
) -> list[Tensor]:
    """The solutions' `drift` once the `taken` changes have given them these `sums`."""
    after = list(solutions.drift)
    unkept = [family for family, table in enumerate(tables_of(solutions)) if not table.shape[1]]
    for change in changes:
        family = change.reads.family
        both = sums_of(solutions)[family], sums[family]
        if family in unkept:
            place = 1 + unkept.index(family)
            pairs = take_columns(taken, change.reads.owner).nonzero(as_tuple=True)
            swapped = change.old[pairs], change.new[pairs]
            after[place] = drift.magnitudes_after(after[place], *both, pairs[0], *swapped)
        elif not change.whole:
            error = drift.estimated(solutions.drift[0], *both, change.old)
            after[0] = torch.maximum(after[0], error)
    return after


def _not_finite(changes: list[TermChange], taken: Tensor) -> Tensor:
    """`[n]`, who has or takes a term that differences cannot handle, though `combine` may."""
    found = taken.new_zeros(len(taken), dtype=torch.bool)
    for change in changes:
        weight = take_columns(taken, change.reads.owner)
        old, delta = (torch.atleast_3d(t) for t in (change.old, change.new - change.old))
        found |= (~old.isfinite().all(2) | (~delta.isfinite().all(2) & (weight > 0))).any(1)
    return found
