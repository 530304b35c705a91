"""What the members share: the best so far, and what the opening has shown of the problem."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import torch
from torch import Tensor

from torchgomea.algorithms.scheduler import Scheduler
from torchgomea.base.host import Array
from torchgomea.base.state import Stateful
from torchgomea.descent.newton.descent import NewtonDescent
from torchgomea.descent.projection import can_project
from torchgomea.descent.sources import DerivativeSource
from torchgomea.hybrid.effort import Effort
from torchgomea.hybrid.ends import Ends
from torchgomea.hybrid.optima.fusion import CUT_CALLS, cut_numbers, fused
from torchgomea.hybrid.optima.graph import TermGraph
from torchgomea.hybrid.spares import Spares
from torchgomea.hybrid.surrogate.region import TrustRegion, suits_a_model
from torchgomea.search.algorithm import PaidFor
from torchgomea.search.requests import Answer, Points, Steps
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

_OPENING_POINTS = 4  # enough to show the scale of each objective and constraint
_IDLE_GROWTH = 1e3  # of the outputs, out to bounds that then give a model no range


class Board(Stateful, ABC):
    saved: ClassVar[tuple[str, ...]] = (
        *("scheduler", "source", "spreads", "has_tried_x0"),
        *("ends", "spares", "region", "is_costly"),
    )

    def __init__(self, task: Task) -> None:
        self.task, self.effort, self.source = task, Effort(task), DerivativeSource(task)
        task.tolerance.by_slopes = meets_equalities(task)
        self.scheduler: Scheduler  # once there are members
        self.spreads: list[Tensor] = []  # [m] and [c], of the outputs at the first valid points
        self.has_tried_x0, self.ends = False, Ends(task)
        self.spares, self.region = Spares(task), TrustRegion(task) if suits_a_model(task) else None
        self.is_costly = not task.problem.batched  # or a user has asked for points by number

    def seat(self, members: list[Any]) -> None:
        costs = {member.name: member.least_turn_cost for member in members}
        self.scheduler = Scheduler(dict(sorted(costs.items())), self.effort)

    @cached_property
    def graph(self) -> TermGraph:
        assert self.task.structure is not None
        return TermGraph(self.task.structure)

    @property
    def is_open(self) -> bool:
        """Whether members can begin."""
        return bool(self.spreads)

    @property
    def has_model(self) -> bool:
        """Whether the `region` follows the run."""
        return self.is_costly and self.region is not None and not self.region.is_closed

    def watch(self, steps: Steps[None]) -> Steps[None]:
        """The same steps, whose points the model is shown."""
        request = next(steps, None)
        while request is not None:
            answer = yield request
            if type(request) is Points:
                self.show(request.x, answer)
            try:
                request = steps.send(answer)
            except StopIteration:
                return

    def show(self, x: Tensor, outputs: Answer) -> None:
        if self.region is not None and self.has_model:
            self.region.add(x, outputs)

    def open(self) -> Steps[None]:
        """Evaluate the user's start points and some of our own, and find where slopes come from."""
        task, x0 = self.task, None if self.has_tried_x0 else self.task.x0
        # While no point has had a value, draws grow, so that a small valid region is found.
        tried = min(int(self.scheduler.evaluations), self.effort.rows())
        x = task.start_points(max(_OPENING_POINTS, task.least_rows, tried))
        if near := task.near_range():
            x = torch.cat([x, task.start_points(_OPENING_POINTS, near)])
        x, self.has_tried_x0 = x if x0 is None else torch.cat([x0, x]), True
        outputs = yield from self._begin(x, 0 if x0 is None else len(x0))
        scores = task.score(outputs)
        valid = scores.valid.nonzero()[:, 0]
        if near and len(valid):
            is_near = ((x >= near.low) & (x <= near.high)).all(1)[valid]
            if is_near[scores.fitness[valid].argmin(0)].all():
                # Without x0, the best may merely be the middle of a range in large units.
                sizes = torch.cat(outputs, 1)[valid].abs().amax(1)
                if task.x0 is not None or sizes.max() >= _IDLE_GROWTH * sizes[is_near].max():
                    self._close_model()
                valid = valid[is_near]  # the others say nothing of the scales here
        own = slice(None if x0 is None or task.objectives > 1 else len(x0))  # as for a descent
        self.show(x[own], [output[own] for output in outputs])
        if not len(valid):
            return
        yield from self.source.choose(x[valid[-1:]], [output[valid[-1:]] for output in outputs])
        self.spreads = spreads_of(task, [output[valid] for output in outputs])

    @property
    def can_fuse(self) -> bool:
        """Whether a change to some blocks can be judged by their terms. The graph takes time."""
        box = self.task.structure
        if (
            not self.source.has_each_term
            or box is None
            or box.has_extremes
            or box.combined_constraints
        ):
            return False
        # A cut through equations breaks them.
        return (not box.equations or bool(self.graph.parts.any())) and self.graph.is_sparse

    def fuse(self, x: Tensor, donor: Tensor, weights: Tensor) -> Steps[Tensor | None]:
        self.scheduler.spend(self.effort.of_numbers(cut_numbers(self.graph), CUT_CALLS))
        return fused(self.task, self.graph, x, donor, weights)

    def recall(self, paid: PaidFor) -> None:
        """Go on from the best of a run whose working state is lost."""
        self.has_tried_x0 = self.task.x0 is None or paid.evaluations >= len(self.task.x0)
        self._close_model()  # it has seen none of the points

    @property
    @abstractmethod
    def situation(self) -> str:
        """The column of the priors that holds now."""

    @abstractmethod
    def best_scores(self) -> Scores | None: ...

    @abstractmethod
    def best_x(self) -> Tensor: ...

    @abstractmethod
    def mark(self, member: str) -> None:
        """Note how things stand as its turn begins."""

    @abstractmethod
    def gain(self, member: str) -> float:
        """What it has gained since."""

    @abstractmethod
    def receive(self, member: str, x: Tensor, outputs: Answer) -> float:
        """Keep spare points as a member's, in the midst of any step. Returns what they gain."""

    @abstractmethod
    def meet(self, points: Solutions) -> Steps[None]:
        """Between turns: take in the best of another search."""

    def best_rows(self, rows: Array) -> Tensor:
        return self.best_x()

    def collect(self) -> None:
        """Between steps: finish what `receive` had to put off."""

    def _close_model(self) -> None:
        if self.region is not None:
            self.region.is_closed = True

    @abstractmethod
    def _begin(self, x: Tensor, given: int) -> Steps[Answer]:
        """Evaluate the opening's points, of which the first were `given`, and take note of them."""


def meets_equalities(task: Task) -> bool:
    """Whether descents will, to rounding."""
    is_open = bool(task.problem.equalities) and not task.tolerance.is_given
    return can_project(task) or (is_open and NewtonDescent.suits(task))


def spreads_of(task: Task, outputs: Answer) -> list[Tensor]:
    """`[m]` and `[c]`, of the outputs at some valid points."""
    spreads = [_spread(output.nan_to_num(0, 0, 0)) for output in outputs]
    if task.structure is not None and task.structure.limits:
        # A few points say little about each of many constraints, but much about all.
        for [family] in task.structure.by_limit(spreads[1][None]):
            family[:] = family.sort(0).values[len(family) // 2]
    return spreads


def _spread(values: Tensor) -> Tensor:
    """Of each column of `[n, k]`, without its outliers; if it has none, the size of its value."""
    middle = values.sort(0).values[len(values) // 2]
    spread = (values - middle).abs().sort(0).values[len(values) // 2]
    spread = torch.where(spread > 0, spread, middle.abs())
    limit = torch.finfo(values.dtype).max ** 0.4
    return torch.where(spread > 0, spread, 1).clamp_(1 / limit, limit)
