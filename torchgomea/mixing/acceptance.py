"""Which changes a solution keeps, and the rule for one objective."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import log1p

import numpy as np
import torch
from torch import Tensor

from torchgomea.pareto.copies import Columns
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

ACCEPT_WORSE_PROBABILITY = 0.05  # p_accept, Bouter et al. 2021


@dataclass
class Verdict:
    """On `[n, width]` changes, each tried alone on its parent.

    A *sideways* move is one that is not better but tolerated: a worse change kept by `p_accept`,
    or a trade-off between objectives.
    """

    better: Tensor
    cost: Tensor  # orders the better changes of a solution, and is higher for all others
    sideways: Tensor | None = None  # at most one for each solution
    # Where trade-offs abound: the changes that lower a weighted sum, and its `[n, m]` weights.
    downhill: tuple[Tensor, Tensor] | None = None

    @property
    def taken(self) -> Tensor:
        return self.better if self.sideways is None else self.better | self.sideways

    def anchors(self) -> Tensor:
        """`[n]`, the change that a solution's joint result must match: sideways, else the best."""
        if self.sideways is None:
            return self.cost.min(1).indices
        return self.cost.masked_fill(self.sideways, -torch.inf).min(1).indices


@dataclass
class Outcome:
    """What became of a wave's `[n, width]` changes."""

    taken: Tensor  # true or 1 where a change was accepted
    delta: Tensor | None = None  # one objective: the change of fitness where taken, else 0
    garbled: Tensor | None = None  # [n], true where adding up `delta` gives no right digit


class Acceptance(ABC):
    """A rule for `n` solutions during one generation. It compares `Scores.fitness` values."""

    accepts_worse = True  # whether p_accept applies to the present wave

    @abstractmethod
    def judge(self, new: Tensor, old: Tensor) -> Verdict:
        """Judge `[n, width, m]` changes against their `[n, m]` parents."""

    @abstractmethod
    def keeps(self, joint: Tensor, anchor: Tensor) -> Tensor:
        """`[n]`, whether several changes together, `[n, m]`, are worth the anchor alone."""

    @abstractmethod
    def notice(self, solutions: Solutions, changed: Columns | None = None) -> None:
        """Take note of the solutions, which may have changed: anywhere, or as `changed` says."""

    @abstractmethod
    def successes(self, before: Tensor, outcome: Outcome) -> Tensor:
        """`[n, width]`, true or 1 at the changes that advanced the search as a whole."""

    @abstractmethod
    def progressed(self, after: Tensor, before: Tensor) -> Tensor:
        """`[n]`, whether a solution's no-improvement stretch (NIS) has ended."""

    @abstractmethod
    def for_rows(self, rows: Tensor, *, strict: bool = False) -> "Acceptance":
        """The rule for some of the solutions. If `strict`, it tolerates nothing sideways."""

    def worse_places(self, count: int) -> Tensor | None:
        """Indices below `count` of independent changes that are kept whatever they bring."""
        return None


class Improvement(Acceptance):
    """Keep what lowers the one objective, and with probability `p_accept` anything valid."""

    def __init__(
        self,
        task: Task,
        random: np.random.Generator,
        record: Tensor,
        p_accept: float = ACCEPT_WORSE_PROBABILITY,
    ) -> None:
        self._task, self._random, self._p_accept = task, random, p_accept
        self._record = record  # [1], the population's best fitness before the wave

    def judge(self, new: Tensor, old: Tensor) -> Verdict:
        new = new.squeeze(-1)
        verdict = Verdict(new < old, new)
        rows = self.worse_places(len(new))
        if rows is not None:
            # Only for solutions that found nothing better, and never for the best one.
            column = int(self._random.integers(new.shape[1]))
            may = (new[:, column] < torch.inf) & ~verdict.better.any(1) & (old[:, 0] > old.min())
            verdict.sideways = torch.zeros_like(verdict.better)
            verdict.sideways[rows, column] = may[rows]
        return verdict

    def keeps(self, joint: Tensor, anchor: Tensor) -> Tensor:
        return (joint <= anchor).squeeze(-1)

    def notice(self, solutions: Solutions, changed: Columns | None = None) -> None:
        """The best solution stays in the population or its `Trail`: there is nothing to store."""

    def successes(self, before: Tensor, outcome: Outcome) -> Tensor:
        """Those that beat the elitist (2021, 7.1.3), on the totals of set-by-set mixing."""
        assert outcome.delta is not None
        if outcome.garbled is not None:
            before = before.masked_fill(outcome.garbled.unsqueeze(1), torch.inf)
        totals = outcome.delta.cumsum_(1).add_(before)
        records = torch.cat([self._record, totals.amin(0)]).cummin(0).values
        self._record = records[-1:]
        return totals.lt_(records[:-1])

    def progressed(self, after: Tensor, before: Tensor) -> Tensor:
        return (after < before).squeeze(-1)

    def for_rows(self, rows: Tensor, *, strict: bool = False) -> "Improvement":
        return Improvement(self._task, self._random, self._record, 0 if strict else self._p_accept)

    def worse_places(self, count: int) -> Tensor | None:
        if not self.accepts_worse:
            return None
        # A Poisson number of draws hits each place independently, far cheaper than a draw for each.
        draws, task = int(self._random.poisson(-log1p(-self._p_accept) * count)), self._task
        if not draws:
            return None
        return torch.randint(count, (draws,), generator=task.generator, device=task.device)
