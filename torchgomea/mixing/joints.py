"""Taking several of a wave's changes together on a gray box, which costs no evaluation."""

import torch
from torch import Tensor

from torchgomea.base.indexing import as_weights
from torchgomea.mixing.acceptance import Acceptance, Verdict
from torchgomea.mixing.totals import Update, widened
from torchgomea.search.scores import Scores
from torchgomea.search.task import Task


class Joints:
    """For parents with these `sums`. A choice is `[n, width]`, 1 where a change is taken."""

    def __init__(self, task: Task, sums: list[Tensor], updates: list[Update]) -> None:
        self._task, self._sums, self._updates = task, sums, updates

    def settle(
        self, taken: Tensor, trials: Scores | None, verdict: Verdict, rule: Acceptance
    ) -> tuple[Tensor, list[Tensor], Scores]:
        """The choice that stands, and the `[n]` sums and scores that it gives.

        `trials` are the scores of the single changes, or None if the verdict rests on estimates.
        """
        rows = torch.arange(len(taken), device=taken.device)
        sums, scores = self._result(taken)
        if trials is None:
            kept = rule.keeps(scores.fitness, self._result(taken * 0)[1].fitness)
        else:
            anchors = trials[rows, verdict.anchors()]
            kept = rule.keeps(scores.fitness, anchors.fitness) | (taken.sum(1) <= 1)
        if not kept.all():
            strict = rule.for_rows(rows, strict=True)
            fallback = self._best_few(verdict, strict, or_none=trials is None)
            taken = torch.where(kept[:, None], taken, fallback.to(taken.dtype))
            sums, scores = self._result(taken)
        if verdict.downhill is not None:
            downhill, weights = as_weights(verdict.downhill[0], taken.dtype), verdict.downhill[1]
            lower = ((self._result(downhill)[1].fitness - scores.fitness) * weights).sum(1) < 0
            taken = torch.where(lower[:, None], downhill, taken)
            sums, scores = self._result(taken)
        return taken.mul_(scores.valid[:, None]), sums, scores

    def _best_few(self, verdict: Verdict, rule: Acceptance, *, or_none: bool) -> Tensor:
        """For changes that interfere: the best one, two, four, ... or all of the better ones."""
        count, width = verdict.better.shape
        doublings = torch.arange((width - 1).bit_length() + 1, device=self._task.device)
        rank = verdict.cost.argsort(dim=1, stable=True).argsort(1).unsqueeze(1)
        choices = (rank < 2 ** doublings[:, None]) & verdict.better.unsqueeze(1)
        if or_none:
            choices = torch.cat([torch.zeros_like(choices[:, :1]), choices], 1)
        fitness = self._results(choices.to(self._task.dtype))[1].fitness
        contest = rule.judge(fitness, fitness[:, 0])
        winner = contest.anchors() * contest.better.any(1)
        return choices[torch.arange(count, device=self._task.device), winner]

    def _result(self, choice: Tensor) -> tuple[list[Tensor], Scores]:
        sums, scores = self._results(choice.unsqueeze(1))
        return [total[:, 0] for total in sums], scores[:, 0]

    def _results(self, choices: Tensor) -> tuple[list[Tensor], Scores]:
        """The `[n, c]` sums and scores of `[n, c, width]` choices."""
        sums = [widened(total, choices.shape[1]) for total in self._sums]
        for update in self._updates:
            sums[update.family] = update.joint(choices)
        return sums, self._task.score_sums(sums, choices.shape[:2])
