"""The best solution set that a run has seen."""

from math import inf

import moocore
import numpy as np
import torch
from torch import Tensor

from torchgomea.algorithms.uhv.objective import INVALID, UHVObjective
from torchgomea.base.host import copy_of, to_device, to_host
from torchgomea.base.state import Stateful
from torchgomea.pareto.dominance import nondominated
from torchgomea.search.scores import Scores

_MOST_CANDIDATES = 4_000  # removing points one by one takes quadratic time


class BestSolutionSet(Stateful):
    """A copy, since the searches keep worse steps. `loss` is the set's fitness."""

    saved = ("x", "values", "loss")

    def __init__(self, objective: UHVObjective) -> None:
        self._objective, task = objective, objective.task
        self.x = torch.empty(0, task.dim, device=task.device, dtype=task.dtype)  # [points, dim]
        self.values = torch.empty(0, 0, device=task.device)  # [points, columns]
        self.loss = inf

    def __bool__(self) -> bool:
        return self.loss < inf

    def offer(self, x: Tensor, values: Tensor, losses: list[float]) -> None:
        """Consider sets whose `x` is `[N, points, dim]` or `[N, points * dim]`."""
        if (loss := min(losses)) < self.loss:
            row = losses.index(loss)
            self.x = copy_of(x[row].reshape(self._objective.points, -1))
            self.values, self.loss = values[row].clone(), loss

    def rescore(self) -> None:
        self.loss = self._objective.losses(self.values[None])[0]

    def reported(self) -> slice | Tensor:
        """The rows to show a user: the distinct feasible points, or else the least violating."""
        fit = self._objective.feasible(self.values).tolist()
        distinct = {tuple(point): row for row, point in enumerate(self.values.tolist()) if fit[row]}
        if len(distinct) == len(fit):
            return slice(None)
        if not distinct:
            return self.values[:, -1].argmin()[None]
        return torch.tensor(list(distinct.values()), device=self.values.device)

    def scores(self) -> Scores:
        """The scores of the `reported` points."""
        values = self.values[self.reported()]
        if self.loss >= INVALID:
            values = values.masked_fill(values[:, :1] >= INVALID, inf)
        values = values.to(self.x.dtype)
        violation = values[:, -1] if self._objective.constrained else None
        return Scores(self._objective.objectives(values), violation)


class ReportedSolutionSet(BestSolutionSet):
    """Until a whole set is valid and feasible, it makes one from the best points offered."""

    def offer(self, x: Tensor, values: Tensor, losses: list[float]) -> None:
        super().offer(x, values, losses)
        if self.loss >= INVALID:
            values = values.flatten(0, 1)
            rows = choose_points(self._objective, values)[None]
            chosen = x.reshape(len(values), -1)[rows], values[rows]
            super().offer(*chosen, self._objective.losses(chosen[1]))


def choose_points(objective: UHVObjective, values: Tensor) -> Tensor:
    """`[points]` rows of `[k, columns]` values that make a good set.

    They are those on the front, less the least contributors. If there are too few they repeat,
    since a repeat is not penalised.
    """
    f, reference = to_host(objective.objectives(values)), objective.reference
    rows = np.flatnonzero(to_host(objective.feasible(values)) & (f < reference).all(1))
    if not len(rows):
        return objective.score(values.unsqueeze(1)).fitness.argmin().expand(objective.points)
    rows = rows[nondominated(f[rows])]
    rows = rows[:: -(-len(rows) // _MOST_CANDIDATES)]
    while len(rows) > objective.points:
        rows = np.delete(rows, moocore.hv_contributions(f[rows], ref=reference).argmin())
    return to_device(np.resize(rows, objective.points), values.device)
