"""What gene-pool optimal mixing asks of a way to evaluate changes."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from torchgomea.linkage.waves import SizeClass, Wave
from torchgomea.mixing.acceptance import Acceptance, Outcome, Verdict
from torchgomea.search.requests import Steps
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task


class Mixer(ABC):
    """Tries changes to solutions. It holds no state: what it must remember is in `kept`."""

    spares_best = True  # whether the best solution never takes a worse change, or has a copy

    def __init__(self, task: Task) -> None:
        self.task = task

    @abstractmethod
    def evaluate(self, x: Tensor) -> Steps[Solutions]:
        """Evaluate `[n, dim]` points in full."""

    @abstractmethod
    def mix(
        self, solutions: Solutions, wave: Wave, values: Tensor, rule: Acceptance
    ) -> Steps[Outcome]:
        """Try `[n, width, size]` values, keep in place what the rule accepts, and let it notice."""

    @abstractmethod
    def width(self, kind: SizeClass, solutions: Solutions) -> int:
        """How many sets of a class a wave should hold, if the user has not said."""

    def widest(self, sets: int) -> int:
        """About how many of so many linkage sets a wave can hold to good effect."""
        return sets

    def refresh(self, solutions: Solutions, generation: int) -> Steps[None]:
        """Undo the rounding errors that a generation has left in the scores."""
        yield from ()

    @property
    def row_bytes(self) -> int:
        """About how much memory one solution takes."""
        return self.task.dim * self.task.dtype.itemsize


def outcome_of(verdict: Verdict, new: Tensor, old: Tensor) -> Outcome:
    """The outcome of `[n, width, m]` changes that were judged against `[n, m]` parents."""
    taken = verdict.taken
    if old.shape[-1] > 1:
        return Outcome(taken)
    return Outcome(taken, torch.where(taken, new.squeeze(-1) - old, 0))
