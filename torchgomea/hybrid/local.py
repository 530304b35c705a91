"""The default's long descent, as an algorithm of its own."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchgomea.descent.merit import Merit
from torchgomea.descent.relay import thorough_method
from torchgomea.descent.solver import LocalSolver
from torchgomea.descent.sources import DerivativeSource
from torchgomea.hybrid.board import meets_equalities, spreads_of
from torchgomea.hybrid.ends import Ends
from torchgomea.hybrid.point.best_point import BestPoint
from torchgomea.search.algorithm import Algorithm, PaidFor, Search
from torchgomea.search.requests import Answer, Points, Steps
from torchgomea.search.scores import Scores
from torchgomea.search.task import Task

_NEIGHBOURS, _NEAR = 4, 1e-3  # points at this share of the start range show the outputs' scales


@dataclass(frozen=True)
class Descent(Algorithm):
    """The local solver alone: from `x0` to the nearest optimum, and then the run ends.

    It is the descent of `Hybrid`: Newton's method on terms and residuals, and otherwise L-BFGS or
    SQP. With several rows of `x0` it descends from each, and without any from a random point.

    Example:
        >>> import torchgomea as tg
        >>> wells = tg.Problem(lambda x: (x.square() - 1).square().sum(-1) + x[:, 0] / 2, 1)
        >>> result = tg.minimize(wells, tg.Descent(), x0=[2.0])
        >>> print(result.stop, round(float(result.x), 3))
        converged 0.93
    """

    def start(self, task: Task) -> Search:
        if task.objectives > 1:
            raise ValueError(
                f"Descent() is for one objective, but the problem has {task.objectives}; the "
                "default algorithm finds fronts"
            )
        if task.problem.noisy or not task.has_reals:
            lack = "noisy values have" if task.problem.noisy else "whole numbers have"
            raise ValueError(
                f"Descent() follows slopes, and {lack} none; use the default algorithm"
            )
        return DescentSearch(task)


class DescentSearch(Search):
    """A generation is the start of a descent, or some steps."""

    saved = ("source", "record", "solver", "ends", "starts")

    def __init__(self, task: Task) -> None:
        self._task, self.source, self.record = task, DerivativeSource(task), BestPoint(task)
        task.tolerance.by_slopes = meets_equalities(task)
        self.solver = LocalSolver(thorough_method(self.source), self.source, self.record.offer)
        self.ends = Ends(task)
        self.starts = task.start_points(1) if task.x0 is None else task.x0  # that are still to come

    @property
    def converged(self) -> bool:
        return not len(self.starts) and not len(self.solver)

    @property
    def is_infeasible(self) -> bool:
        return self.ends.is_infeasible

    def generation(self) -> Steps[None]:
        if not len(self.solver):
            yield from self._start(self.starts[:1])
            self.starts = self.starts[1:]
        else:
            yield from self.ends.advance(self.solver)

    def best_scores(self) -> Scores | None:
        return self.record.best.scores if len(self.record.best) else None

    def best_x(self) -> Tensor:
        return self.record.best.x

    def multipliers_at(self, x: Tensor) -> Tensor | None:
        return self.ends.multipliers_at(x)

    def choices(self) -> str:
        return f"slopes by {self.source}" * bool(self.source.kind)

    def rebuild(self, paid: PaidFor) -> None:
        if paid.best is not None:
            self.starts = torch.cat([paid.best.x, self.starts[1:]])

    def _start(self, x: Tensor) -> Steps[None]:
        task, merit = self._task, Merit(self._task)
        x, outputs = yield from self._open(x)
        if len(x):
            if task.problem.constraints:
                merit.constrain(1, *spreads_of(task, [output / _NEAR for output in outputs]))
            yield from self.solver.start(x[:1], merit)

    def _open(self, x: Tensor) -> Steps[tuple[Tensor, Answer]]:
        """The valid ones of a start and its neighbours. A better point afar would be the result."""
        task = self._task
        count = _NEIGHBOURS if task.problem.constraints else int(task.expects_autograd)
        moves = _NEAR * task.fine_widths(x) * task.normal(count, task.dim)
        x = torch.cat([x, task.clip(x + (moves if task.real is None else moves * task.real))])
        outputs = yield Points(x)
        valid = self.record.offer(x, outputs).isfinite().nonzero()[:, 0]
        x, outputs = x[valid], [output[valid] for output in outputs]
        if len(x) and self.source.kind is None:  # not at the start, which may have no slope
            yield from self.source.choose(x[-1:], [output[-1:] for output in outputs])
        return x, outputs
