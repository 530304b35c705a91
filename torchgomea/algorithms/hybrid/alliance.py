"""What the hybrid's searches for one objective and for several share: the opening, and turns."""

from abc import abstractmethod
from typing import ClassVar

import torch
from torch import Tensor

from torchgomea.algorithms.allocation import Allocator
from torchgomea.algorithms.hybrid.effort import Effort
from torchgomea.descent.projection import can_project
from torchgomea.descent.slopes import Slopes
from torchgomea.search.algorithm import Search
from torchgomea.search.known import KnownPoints
from torchgomea.search.requests import Answer, Steps
from torchgomea.search.task import Task

_OPENING_POINTS = 4  # Ours: enough to show the scale of each objective and constraint


class Alliance(Search):
    """A generation is one step of the member whose turn it is."""

    saved: ClassVar[tuple[str, ...]] = ("allocator", "slopes", "spreads", "known")

    def __init__(self, task: Task, effort: Effort, lumps: dict[str, float]) -> None:
        self.task, self.slopes, self.effort = task, Slopes(task), effort
        self.allocator = Allocator(lumps, self.effort)
        task.tolerance.by_slopes = can_project(task)
        remembers = task.gray_box is None and not task.problem.noisy
        self.known = KnownPoints(task, learns=True) if remembers else None
        self.spreads: list[Tensor] = []  # [m] and [c], of the outputs at the first valid points

    def generation(self) -> Steps[None]:
        allocator = self.allocator
        self.effort.evaluations = allocator.evaluations
        if not self.spreads:
            allocator.choose({"descent": 1})
            yield from self._charged(self._open())
            allocator.settle(0)
            return
        member = allocator.member or self._choose()
        work = allocator.turn_work
        yield from self._charged(self._advance(member))
        if allocator.is_over or allocator.turn_work == work or not self._is_busy(member):
            allocator.settle(self._gain(member))

    def choices(self) -> str:
        shares = self.allocator.metrics()
        members = [f"{name} {shares[f'{name}_share']:.0%}" for name in self.allocator.names]
        return ", ".join(members) + (f"; slopes by {self.slopes}" * bool(self.slopes.source))

    @abstractmethod
    def _choose(self) -> str:
        """Have the allocator start a turn."""

    @abstractmethod
    def _advance(self, member: str) -> Steps[None]: ...

    @abstractmethod
    def _gain(self, member: str) -> float:
        """What a member has gained in the turn that is ending."""

    @abstractmethod
    def _begin(self, x: Tensor) -> Steps[Answer]:
        """Evaluate the opening's points, the user's first, and take note of them."""

    def _is_busy(self, member: str) -> bool:
        return True

    def _charged(self, steps: Steps[None]) -> Steps[None]:
        if self.known is not None:
            steps = self.known.spare(steps, self.allocator.evaluations)
        return self.allocator.meter(steps)

    def _open(self) -> Steps[None]:
        """Evaluate the user's start points and some of our own, and find where slopes come from."""
        task = self.task
        # While no point has had a value, draws grow, so that a small valid region is found.
        tried = int(self.allocator["descent"].evaluations)
        x = task.start_points(max(_OPENING_POINTS, task.least_rows, min(tried, self.effort.rows())))
        if near := task.near_range():
            x = torch.cat([x, task.start_points(_OPENING_POINTS, near)])
        if task.x0 is not None and not tried:
            x = torch.cat([task.x0, x])
        outputs = yield from self._begin(x)
        scores = task.score(outputs)
        valid = scores.valid.nonzero()[:, 0]
        if near:
            is_near = ((x >= near.low) & (x <= near.high)).all(1)[valid]
            if is_near.any() and is_near[scores.fitness[valid].argmin(0)].all():
                valid = valid[is_near]  # the others say nothing of the scales here
        if len(valid):
            yield from self.slopes.choose(x[valid[-1:]], [output[valid[-1:]] for output in outputs])
            self.spreads = [_spread(output[valid].nan_to_num(0, 0, 0)) for output in outputs]
            if task.gray_box is not None and task.gray_box.subject_to:
                # A few points say little about each of many constraints, but much about all.
                for [family] in task.gray_box._by_limit(self.spreads[1][None]):
                    family[:] = family.sort(0).values[len(family) // 2]


def _spread(values: Tensor) -> Tensor:
    """Of each column of `[n, k]`, without its outliers; if it has none, the size of its value."""
    middle = values.sort(0).values[len(values) // 2]
    spread = (values - middle).abs().sort(0).values[len(values) // 2]
    spread = torch.where(spread > 0, spread, middle.abs())
    limit = torch.finfo(values.dtype).max ** 0.4
    return torch.where(spread > 0, spread, 1).clamp_(1 / limit, limit)
