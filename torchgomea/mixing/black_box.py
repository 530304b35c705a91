"""Mixing by full evaluations: a wave's changes one by one, then their accepted union."""

from dataclasses import replace

import torch
from torch import Tensor

from torchgomea.base.memory import numbers_at_once
from torchgomea.linkage.waves import SizeClass, Wave
from torchgomea.mixing.acceptance import Acceptance, Outcome, Verdict
from torchgomea.mixing.mixer import Mixer, outcome_of
from torchgomea.search.requests import Steps
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

_WIDEST = 32  # the more changes a union holds, the more often they interfere
_BATCH_NUMBERS = 1 << 19  # a batch of trials stays in a CPU's cache
_OUTPUTS_PER_VARIABLE = 64  # constraints are only summed, so it is memory that bounds them
# The union's call has few rows, so workers idle unless the call before it is much larger.
_ROWS_PER_WORKER = 8


class BlackBoxMixer(Mixer):
    """With `judges_each`, every change of a wave has its own chance to be kept though worse.

    Otherwise a solution has one such chance in a wave, and only if it found nothing better.
    """

    def __init__(self, task: Task, *, judges_each: bool = False) -> None:
        super().__init__(task)
        self._judges_each = judges_each and task.objectives == 1

    def evaluate(self, x: Tensor) -> Steps[Solutions]:
        return Solutions(x, (yield from self.task.evaluate(x)))

    def width(self, kind: SizeClass, solutions: Solutions) -> int:
        task = self.task
        numbers = len(solutions) * max(task.dim, task.problem.constraints // _OUTPUTS_PER_VARIABLE)
        batched = min(_WIDEST, numbers_at_once(task.device, _BATCH_NUMBERS) // numbers)
        busy = max(8, _ROWS_PER_WORKER * task.workers // len(solutions)) if task.workers > 2 else 1
        asked = -(-task.batch_size // len(solutions))
        return max(batched if task.problem.batched else 1, busy, asked)

    def widest(self, sets: int) -> int:
        return min(sets, _WIDEST)

    def mix(
        self, solutions: Solutions, wave: Wave, values: Tensor, rule: Acceptance
    ) -> Steps[Outcome]:
        x, count = solutions.x, len(solutions)
        variables = wave.indices(x.device).expand(count, -1, -1)
        trials = yield from self._try_alone(solutions, variables, values)
        new, old = trials.fitness, solutions.scores.fitness
        verdict = rule.judge(new, old)
        worse = None
        if self._judges_each and wave.width > 1:
            worse = _kept_though_worse(verdict, new, old, rule)
            verdict.sideways = worse & (worse.cumsum(1) == 1) & ~verdict.better.any(1, keepdim=True)
        outcome = outcome_of(verdict, new, old)

        # The anchors go in first, since the run may end before the unions are evaluated.
        anchors = (torch.arange(count, device=x.device), verdict.anchors())
        moved, places = outcome.taken[anchors], variables[anchors]
        x.scatter_(1, places, torch.where(moved[:, None], values[anchors], x.gather(1, places)))
        solutions.scores[:] = trials[anchors].where(moved, solutions.scores)
        rule.notice(solutions)

        if worse is not None:
            outcome = outcome_of(replace(verdict, sideways=worse), new, old)
        elif wave.width > 1 and self.task.prefers_masks:
            joint = _with_changes(x, variables, values, outcome.taken)
            scores = yield from self.task.evaluate(joint)
            kept = rule.keeps(scores.fitness, solutions.scores.fitness) & (outcome.taken.sum(1) > 1)
            torch.where(kept[:, None], joint, x, out=x)
            solutions.scores[:] = scores.where(kept, solutions.scores)
            rule.notice(solutions)
            return outcome
        if wave.width > 1 and len(rows := (outcome.taken.sum(1) > 1).nonzero()[:, 0]):
            single = solutions[rows]
            joint = _with_changes(single.x, variables[rows], values[rows], outcome.taken[rows])
            scores = yield from self.task.evaluate(joint)
            kept = rule.for_rows(rows).keeps(scores.fitness, single.scores.fitness)
            if worse is not None:
                kept |= worse[rows].any(1) & scores.valid
            x[rows] = torch.where(kept[:, None], joint, single.x)
            solutions.scores[rows] = scores.where(kept, single.scores)
            rule.notice(solutions)
        return outcome

    def _try_alone(self, solutions: Solutions, variables: Tensor, values: Tensor) -> Steps[Scores]:
        """The `[n, width]` scores of the changes."""
        task, (count, width, _) = self.task, values.shape
        if task.problem.batched and not task.problem.numpy:
            trials = solutions.x.unsqueeze(1).repeat(1, width, 1).scatter_(2, variables, values)
            return (yield from task.evaluate(trials.flatten(0, 1))).reshape(count, width)

        # Evaluations are costly here: skip trials that equal their parent, as on a bound.
        current = solutions.x.gather(1, variables.flatten(1)).view_as(values)
        changes = (values != current).any(-1).nonzero(as_tuple=True)
        scores = solutions.scores.repeated(width)
        if len(changes[0]):
            trials = solutions.x.index_select(0, changes[0])
            trials.scatter_(1, variables[changes], values[changes])
            scores[changes] = yield from task.evaluate(trials)
        return scores


def _kept_though_worse(verdict: Verdict, new: Tensor, old: Tensor, rule: Acceptance) -> Tensor:
    """`[n, width]`, by `p_accept`. The solution that is best after the wave's anchors is spared."""
    worse = torch.zeros_like(verdict.better)
    if (places := rule.worse_places(worse.numel())) is not None:
        worse.view(-1).index_fill_(0, places, True)
    lowest = torch.minimum(new.amin(1), old)
    return worse & ~verdict.better & (new[..., 0] < torch.inf) & (lowest > lowest.min())


def _with_changes(x: Tensor, variables: Tensor, values: Tensor, taken: Tensor) -> Tensor:
    """A copy of `x` with the `taken` of `[n, width, size]` changes. Of overlaps the last wins."""
    places = torch.arange(1, values[0].numel() + 1, device=x.device).view_as(values[0])
    offers = (places * taken.unsqueeze(-1)).flatten(1)
    source = torch.zeros_like(x, dtype=torch.int64)
    source.scatter_reduce_(1, variables.flatten(1), offers, "amax")
    return torch.where(source > 0, values.flatten(1).gather(1, (source - 1).clamp_min_(0)), x)
