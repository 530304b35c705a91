"""Scoring a wave's single changes on a gray box, and finding the gains that a total hides."""

from functools import reduce

import torch
from torch import Tensor

from torchgomea.mixing.totals import ExtremeUpdate, Update, widened
from torchgomea.search.combine_slopes import slopes_by_autograd
from torchgomea.search.requests import Answer
from torchgomea.search.scores import Scores
from torchgomea.search.task import Task


def totals_alone(totals: list[Tensor], updates: list[Update], width: int) -> list[Tensor]:
    """Each family's `[n, width, ...]` totals with one set changed."""
    alone = {update.family: update.alone(width) for update in updates}
    return [alone[i] if i in alone else widened(t, width) for i, t in enumerate(totals)]


def locally_better(
    task: Task,
    parents: Scores,
    trials: Scores,
    totals: list[Tensor],
    alone: list[Tensor],
    updates: list[Update],
) -> Tensor:
    """`[n, width]`, the changes that tie with their parent, and gain where they act.

    Most changes leave the worst term as it is, or a violation elsewhere. So ties are broken as if
    the terms that a change touches held the extremes, and the objectives count despite a violation.
    """
    ties = (trials.fitness == parents.fitness.unsqueeze(1)).all(-1) & trials.valid
    before, after, width = parents.repeated(ties.shape[1]), trials, ties.shape[1]
    if extremes := {u.family: u.local(width) for u in updates if isinstance(u, ExtremeUpdate)}:
        old = [
            extremes[i].before if i in extremes else widened(t, width) for i, t in enumerate(totals)
        ]
        new = [extremes[i].after if i in extremes else t for i, t in enumerate(alone)]
        before, after = task.score_sums(old, ties.shape), task.score_sums(new, ties.shape)
    gains = (after.f <= before.f).all(-1) & (after.f < before.f).any(-1)
    if after.violation is not None and before.violation is not None:
        gains = gains.where(after.violation == before.violation, after.violation < before.violation)
    return ties & gains


def estimated_trials(
    task: Task, parents: Scores, totals: list[Tensor], updates: list[Update], width: int
) -> Scores | None:
    """About the `[n, width]` scores, without a call of `combine` on all groups for each change.

    Its slopes are averaged between the parent and the point with all changes. That is exact for
    squares of totals that one change alone alters. None if autograd cannot follow `combine`.
    """
    count, everything = len(parents), totals[0].new_ones(len(parents), 1, width)
    changed = {update.family: update.joint(everything)[:, 0] for update in updates}
    ends = [torch.cat([t, changed.get(i, t)]) for i, t in enumerate(totals)]

    def measures(outputs: Answer) -> list[Tensor]:
        excess = (task.tolerance.excess(g, of_sums=True).relu() for g in outputs[1:])
        return [*outputs[0].unbind(1), *excess]

    if (slopes := slopes_by_autograd(task, ends, measures)) is None:
        return None
    rises = [
        reduce(
            torch.add,
            (u.rises(along[u.family].unflatten(0, (2, count)).mean(0), width) for u in updates),
        )
        for along in slopes
    ]
    f = torch.stack(rises[: task.objectives], -1)
    f = parents.f.unsqueeze(1) + (f if task.signs is None else f * task.signs)
    violation = None
    if parents.violation is not None:
        violation = (parents.violation.unsqueeze(1) + rises[-1]).clamp_min_(0)
        violation = violation.nan_to_num_(torch.inf, torch.inf)
    return Scores(f.nan_to_num_(torch.inf, torch.inf, torch.inf), violation)
