"""Mixing on a gray box that is more than a sum: changes are judged alone, and then together."""

import torch
from torch import Tensor

from torchgomea.base.indexing import as_weights, take_columns
from torchgomea.linkage.waves import SizeClass, Wave
from torchgomea.mixing import drift
from torchgomea.mixing.acceptance import Acceptance, Outcome
from torchgomea.mixing.audit import Audit
from torchgomea.mixing.joints import Joints
from torchgomea.mixing.judging import estimated_trials, locally_better, totals_alone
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
from torchgomea.mixing.totals import Update, update_for
from torchgomea.pareto.copies import Columns
from torchgomea.search.combine_slopes import has_slopes
from torchgomea.search.requests import Steps
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

# Generations between full evaluations where terms are not kept (Bouter et al. 2021, 7.2.2).
_REEVALUATION_INTERVAL = 10
# With more groups than both of these, `combine` would cost a change more than its terms do.
_FEW_GROUPS, _GROUPS_PER_TERM = 256, 16
_LONG_SOLUTION = 1 << 15  # measured: in variables


class CombinedMixer(PartialMixer):
    """A solution's `kept` holds each family's terms, and then each family's sum."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        box = task.structure
        assert box is not None
        self._hides_gains = box.has_extremes or bool(box.limits)
        self._combines_constraints = box.combined_constraints > 0
        self._estimated_sizes: set[int] = set()  # of the sets whose changes are judged by slopes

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
        tables, totals = tables_of(solutions), sums_of(solutions)
        families = list(zip(self._families, tables, totals, strict=True))
        updates = [update_for(change, *families[change.reads.family]) for change in changes]
        # Of long terms, one shows whether a row was answered; `have_fallen` sees to the rest.
        finite = all_finite(
            [u.delta if tables[u.family].shape[1] else u.delta[:, 0] for u in updates]
        )
        alone, trials = self._try_alone(solutions, wave, updates)
        if not finite:
            void_unanswered(trials, [change.new for change in changes])
        new, old = trials.fitness, solutions.scores.fitness
        verdict = rule.judge(new, old)
        if self._hides_gains and alone is not None:
            verdict.better |= locally_better(
                self.task, solutions.scores, trials, totals, alone, updates
            )
        outcome = outcome_of(verdict, new, old)

        taken = as_weights(outcome.taken, values.dtype)
        if wave.width == 1 and alone is not None:
            sums, scores = [total[:, 0] for total in alone], trials[:, 0]
        else:
            for update in updates:
                update.delta.nan_to_num_(0, 0, 0)
            joints = Joints(self.task, totals, updates)
            taken, sums, scores = joints.settle(
                taken, None if alone is None else trials, verdict, rule
            )
        errors = _drift_after(solutions, updates, taken, sums)
        result = Solutions(solutions.x, scores, tables_of(solutions) + sums, errors)

        moved, audit = taken.amax(1) > 0, None
        doubted = self._doubted(result, wave) & moved
        if not finite:
            doubted |= _not_finite(changes, taken)
        if len(rows := doubted.nonzero()[:, 0]):
            audit = Audit(self.task, solutions, result, rows)
            audit.apply(wave, values, changes, taken)
        store_sums(solutions, result, moved)
        self._commit(solutions, wave, values, changes, taken, finite=finite)
        if audit is not None:
            yield from audit.settle(solutions, rule, outcome)
        rule.notice(solutions, _changed_columns(solutions, wave))
        return outcome

    def _doubted(self, result: Solutions, wave: Wave) -> Tensor:
        """`[n]`, whose scores may be false."""
        doubted = ~drift.is_slight(result.drift[0])
        if len(result.drift) > 1:
            doubted |= drift.have_fallen(result.drift)
        violation = result.scores.violation
        if (
            violation is not None
            and self._combines_constraints
            and self._adding_is_cheap(result, wave)
        ):
            doubted |= violation <= 0  # on a constraint, the last bit decides
        return doubted

    def _numbers_of_groups(self, kind: SizeClass, solutions: Solutions) -> int:
        pairs = zip(self._families, sums_of(solutions), strict=True)
        count = sum(total[0].numel() for family, total in pairs if family.groups is not None)
        is_many = count > max(_FEW_GROUPS, _GROUPS_PER_TERM * kind.terms_per_set)
        if is_many and has_slopes(self.task, [total[:1] for total in sums_of(solutions)]):
            self._estimated_sizes.add(kind.size)
            return 0
        return count

    def _try_alone(
        self, solutions: Solutions, wave: Wave, updates: list[Update]
    ) -> tuple[list[Tensor] | None, Scores]:
        """The `[n, width]` sums and scores of the changes; for estimated scores, no sums."""
        task, totals = self.task, sums_of(solutions)
        if wave.width > 1 and wave.size in self._estimated_sizes:
            trials = estimated_trials(task, solutions.scores, totals, updates, wave.width)
            if trials is not None:
                return None, trials
        sums = totals_alone(totals, updates, wave.width)
        return sums, task.score_sums(sums, (len(solutions), wave.width))


def _changed_columns(solutions: Solutions, wave: Wave) -> Columns | None:
    """None where whole rows are copied as quickly."""
    if not solutions.x.is_cpu or solutions.x.shape[1] < _LONG_SOLUTION:
        return None
    terms = {r.family: r.terms for r in wave.reads if solutions.kept[r.family].shape[1]}
    return Columns(wave.variables, terms, wave.share)


def _drift_after(
    solutions: Solutions, updates: list[Update], taken: Tensor, sums: list[Tensor]
) -> list[Tensor]:
    """The solutions' `drift` once the `taken` changes have given them these `sums`."""
    after = list(solutions.drift)
    unkept = [family for family, table in enumerate(tables_of(solutions)) if not table.shape[1]]
    for update in updates:
        change, family = update.change, update.family
        both = update.total, sums[family]
        if family in unkept:
            place = 1 + unkept.index(family)
            pairs = take_columns(taken, change.reads.owner).nonzero(as_tuple=True)
            swapped = change.old[pairs], change.new[pairs]
            after[place] = drift.magnitudes_after(after[place], *both, pairs[0], *swapped)
        else:
            after[0] = torch.maximum(after[0], update.drift(solutions.drift[0], sums[family]))
    return after


def _not_finite(changes: list[TermChange], taken: Tensor) -> Tensor:
    """`[n]`, who has or takes a term that differences cannot handle, though `combine` may."""
    found = taken.new_zeros(len(taken), dtype=torch.bool)
    for change in changes:
        weight = take_columns(taken, change.reads.owner)
        old, delta = (torch.atleast_3d(t) for t in (change.old, change.new - change.old))
        found |= (~old.isfinite().all(2) | (~delta.isfinite().all(2) & (weight > 0))).any(1)
    return found
