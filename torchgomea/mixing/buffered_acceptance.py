"""Acceptance by dominance and the archive (Bouter et al. 2017, 3.3), without a read-back."""

import torch
from torch import Tensor

from torchgomea.mixing.acceptance import Outcome, Verdict
from torchgomea.mixing.pareto_acceptance import Dominance
from torchgomea.pareto.buffer import OfferBuffer
from torchgomea.pareto.copies import Columns
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task


class BufferedAcceptance(Dominance):
    """Of the trade-offs that the archive's buffer admits, a solution tolerates a random one.

    Args:
        may_trade: `[n]`, false in single-objective clusters.
    """

    def __init__(self, task: Task, buffer: OfferBuffer, focus: Tensor, may_trade: Tensor) -> None:
        self._task, self._buffer, self.focus, self._may_trade = task, buffer, focus, may_trade
        self._admitted = torch.zeros_like(may_trade)  # since the last wave

    def judge(self, new: Tensor, old: Tensor) -> Verdict:
        verdict, tolerated, _ = self.compare(new, old)
        tolerated &= self._may_trade.unsqueeze(1) & self._buffer.admits(new)
        chosen = self._task.uniform(*tolerated.shape).add_(tolerated).argmax(1, keepdim=True)
        verdict.sideways = tolerated & torch.zeros_like(tolerated).scatter_(1, chosen, True)
        return verdict

    def notice(self, solutions: Solutions, changed: Columns | None = None) -> None:
        self._admitted |= self._buffer.offer(solutions)

    def successes(self, before: Tensor, outcome: Outcome) -> Tensor:
        admitted, self._admitted = self._admitted, torch.zeros_like(self._admitted)
        return outcome.taken & admitted.unsqueeze(1)

    def for_rows(self, rows: Tensor, *, strict: bool = False) -> "BufferedAcceptance":
        may_trade = self._may_trade[rows] & (not strict)
        return BufferedAcceptance(self._task, self._buffer, self.focus[:, rows], may_trade)
