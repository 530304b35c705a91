"""Taking several of a wave's changes together on a gray box, which costs no evaluation."""

import torch
from torch import Tensor

from torchgomea.base.indexing import take_columns
from torchgomea.mixing.acceptance import Acceptance, Verdict
from torchgomea.mixing.partial import TermChange
from torchgomea.search.scores import Scores
from torchgomea.search.task import Task


class Joints:
    """For parents with these `sums`. A choice is `[n, width]`, 1 where a change is taken."""

    def __init__(
        self, task: Task, sums: list[Tensor], changes: list[TermChange], deltas: list[Tensor]
    ) -> None:
        self._task, self._sums, self._changes = task, sums, changes
        self._deltas = [delta.nan_to_num_(0, 0, 0) for delta in deltas]

    def settle(
        self, taken: Tensor, trials: Scores, verdict: Verdict, rule: Acceptance
    ) -> tuple[Tensor, list[Tensor], Scores]:
        """The choice that stands, and the `[n]` sums and scores that it gives."""
        rows = torch.arange(len(taken), device=taken.device)
        sums, scores = self._result(taken)
        anchors = trials[rows, verdict.anchors()]
        kept = rule.keeps(scores.fitness, anchors.fitness) | (taken.sum(1) <= 1)
        if not kept.all():
            fallback = self._best_few(verdict, rule.for_rows(rows, strict=True))
            taken = torch.where(kept[:, None], taken, fallback.to(taken.dtype))
            sums, scores = self._result(taken)
        if verdict.downhill is not None:
            downhill, weights = verdict.downhill[0].to(taken.dtype), verdict.downhill[1]
            lower = ((self._result(downhill)[1].fitness - scores.fitness) * weights).sum(1) < 0
            taken = torch.where(lower[:, None], downhill, taken)
            sums, scores = self._result(taken)
        return taken.mul_(scores.valid[:, None]), sums, scores

    def _best_few(self, verdict: Verdict, rule: Acceptance) -> Tensor:
        """For changes that interfere: the best one, two, four, ... or all of the better ones."""
        count, width = verdict.better.shape
        doublings = torch.arange((width - 1).bit_length() + 1, device=self._task.device)
        rank = verdict.cost.argsort(dim=1, stable=True).argsort(1).unsqueeze(1)
        choices = (rank < 2 ** doublings[:, None]) & verdict.better.unsqueeze(1)
        fitness = self._results(choices.to(self._task.dtype))[1].fitness
        contest = rule.judge(fitness, fitness[:, 0])
        winner = contest.anchors() * contest.better.any(1)
        return choices[torch.arange(count, device=self._task.device), winner]

    def _result(self, choice: Tensor) -> tuple[list[Tensor], Scores]:
        sums, scores = self._results(choice.unsqueeze(1))
        return [total[:, 0] for total in sums], scores[:, 0]

    def _results(self, choices: Tensor) -> tuple[list[Tensor], Scores]:
        """The `[n, c]` sums and scores of `[n, c, width]` choices."""
        count, options, _ = choices.shape
        sums = [widened(total, options) for total in self._sums]
        for change, delta in zip(self._changes, self._deltas, strict=True):
            family = change.reads.family
            weight = take_columns(choices.flatten(0, 1), change.reads.owner)
            weight = weight.unflatten(0, (count, options))
            if change.whole:
                chosen = weight > 0 if delta.ndim == 3 else weight[..., 0] > 0
                sums[family] = torch.where(chosen, change.new, change.old)
            elif delta.ndim == 3:
                sums[family] = torch.baddbmm(sums[family], weight, delta)
            else:
                sums[family] = sums[family] + (weight * delta.unsqueeze(1)).sum(-1)
        return sums, self._task.score_sums(sums, (count, options))


def widened(total: Tensor, width: int) -> Tensor:
    """`[n, ...]` as a `[n, width, ...]` view."""
    return total.unsqueeze(1).expand(-1, width, *total.shape[1:])
