"""What the UHV methods share: their first settings, the best solution set, and warm starts."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import torch
from torch import Tensor

from torchgomea.algorithms.uhv.best import ReportedSolutionSet, choose_points
from torchgomea.algorithms.uhv.objective import INVALID, UHVObjective
from torchgomea.base.arguments import make_plain, real_tensor, true_or_false, whole_number
from torchgomea.pareto.indicators import read_reference
from torchgomea.search.algorithm import Algorithm, Search
from torchgomea.search.requests import Steps
from torchgomea.search.scores import Scores
from torchgomea.search.task import Task

MAX_POINTS = 1_000  # scoring compares all pairs of points


@dataclass(frozen=True)
class UHVAlgorithm(Algorithm):
    points: int = 9
    reference: Sequence[float] | float | None = None
    _: KW_ONLY
    paper: bool = False

    def __post_init__(self) -> None:
        make_plain(self)
        true_or_false("paper", self.paper)
        object.__setattr__(self, "points", whole_number("points", self.points, 1, MAX_POINTS))
        if self.reference is not None:
            corner = real_tensor("reference", self.reference)
            if corner.ndim > 1 or not corner.isfinite().all():
                raise ValueError(
                    f"reference must be one finite number per objective, not {self.reference!r}"
                )
            plain = tuple(corner.tolist()) if corner.ndim else float(corner)
            object.__setattr__(self, "reference", plain)

    @property
    def _most_points(self) -> int:
        return self.points

    def _objective(self, task: Task) -> UHVObjective:
        if task.objectives not in (2, 3):
            other = "RV-GOMEA, RVGOMEA()" if task.objectives == 1 else "MO-RV-GOMEA, MORVGOMEA()"
            raise ValueError(
                f"{type(self).__name__} takes two or three objectives, not {task.objectives}; "
                f"use {other}"
            )
        if self.reference is None:
            return UHVObjective(task, self.points, None, paper=self.paper)
        corner = read_reference(self.reference, task.objectives).tolist()
        flipped = zip(corner, task.problem.maximize, strict=True)
        reference = [-r if flip else r for r, flip in flipped]
        return UHVObjective(task, self.points, reference, paper=self.paper)


class UHVSearch(Search):
    """A search for one solution set."""

    saved: ClassVar[tuple[str, ...]] = ("objective", "best")

    def __init__(self, objective: UHVObjective) -> None:
        self.task, self.objective, self.best = (
            objective.task,
            objective,
            ReportedSolutionSet(objective),
        )

    def generation(self) -> Steps[None]:
        if self.best and self.objective.follow(self.best.values):
            self.best.rescore()
            self._rescore()
        yield from self._advance()

    @abstractmethod
    def _advance(self) -> Steps[None]: ...

    @abstractmethod
    def _rescore(self) -> None:
        """Follow a change of the reference point."""

    def best_scores(self) -> Scores | None:
        return self.best.scores() if self.best else None

    def best_x(self) -> Tensor:
        return self.best.x[self.best.reported()]

    @property
    def reference(self) -> Tensor | None:
        if not self.objective.placed:
            return None
        return torch.tensor(self.objective.reference, device=self.task.device, dtype=torch.float64)

    def metrics(self) -> dict[str, float]:
        # The loss of a set with an invalid or infeasible point is no volume.
        return {"uhv": -self.best.loss} if self.best.loss < INVALID else {}

    def _warm_start(self, x0: Tensor) -> Steps[Tensor]:
        """A `[points, dim]` set to start from: all of `x0`, repeated, or the best of it.

        The best of it also becomes the best set, so that the result is no worse than `x0`.
        """
        objective = self.objective
        values = (yield from objective.evaluate(x0[None]))[0]
        chosen = choose_points(objective, values)[None]
        self.best.offer(x0[chosen], values[chosen], objective.losses(values[chosen]))
        if len(x0) > objective.points:
            return x0[chosen[0]]
        return x0[torch.arange(objective.points, device=x0.device) % len(x0)]
