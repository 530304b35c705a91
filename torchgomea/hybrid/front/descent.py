"""Descents along rays through the front, each from the archive's best point on its ray."""

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import to_device, to_host
from torchgomea.descent.merit import Merit
from torchgomea.descent.solver import LocalSolver, method_for
from torchgomea.hybrid.front.board import LEAST_RAYS, FrontBoard
from torchgomea.hybrid.front.device_rays import placed
from torchgomea.hybrid.member import Member
from torchgomea.search.requests import Steps
from torchgomea.search.task import Task

_TOLERANCE = 1e-4  # a front needs no more digits than this
# Descents start anew from wherever the front is best by now, at first after so many advances.
# The front slows down, and their pairs become worth more, so this grows as the root of their work.
_ADVANCES = 2
# A soft distance is a weighted sum, which descends fastest; a hard one finds concave parts.
_SOFTEST, _HARDEST = 3.0, 0.1
# Their advance where they alone can follow the constraints. They earn nothing until they are
# feasible, so by their gains they would never get that far.
_FOR_MULTIPLIERS = 3.0
# Measured: the most that a spread of a local constraint weighs at first, in spreads of an
# objective. The first rays are far longer, and so stiff a penalty slows a descent along its kinks.
_STIFFEST_START = 3.0


class RayDescents(Member[FrontBoard]):
    name = "descent"
    saved = ("solver", "advances")

    def __init__(self, board: FrontBoard) -> None:
        super().__init__(board)
        self.solver = LocalSolver(method_for(board.source), board.source, board.notice)
        self.advances = 0  # of the present descents
        if self.task.has_reals and (self.task.problem.equalities or _has_local(self.task)):
            self.advance = _FOR_MULTIPLIERS

    @property
    def least_turn_cost(self) -> float:
        return _ADVANCES * self.effort.descent

    def weight(self, prior: float) -> float | None:
        """With an advance it needs no prior, and starts better after evolution's first steps."""
        if not len(self.board.archive) or self.task.problem.noisy:  # differences would be noise
            return None
        return None if self.board.has_continuation else 0.0 if self.advance else prior

    def step(self) -> Steps[None]:
        board, solver = self.board, self.solver
        if not len(solver):
            yield from solver.start(*aimed(board))
            self.advances = 0
        board.archive.open_buffer(self.task)
        ended = yield from solver.advance(_TOLERANCE)
        board.archive.collect()
        yield from board.confirm(solver.x)
        self.advances += 1
        most = max(_ADVANCES, (board.scheduler[self.name].work / self.effort.descent) ** 0.5)
        wanted = torch.full_like(ended, self.advances < most)
        if (batch := solver.batch) is not None and batch.here.g is not None:
            # A row that violates a constraint has found nothing yet.
            wanted |= (self.task.tolerance.excess(batch.here.g) > 0).any(1)
        solver.keep(~ended & wanted)


def aimed(board: FrontBoard) -> tuple[Tensor, Merit]:
    """For new rays, the archive's best points on them, and the distance along each."""
    task, front = board.task, board.archive.front
    # Each row meets local constraints only as it ends, so a few rows find a first front sooner.
    is_first = _has_local(task) and board.is_infeasible
    rows = (board.effort.asked_rows if is_first else board.effort.rows)(board.source.kind)
    rows = max(LEAST_RAYS, rows // 2)
    random, least = task.host_random(), np.zeros(task.objectives)
    # Nobody else widens a front along an equality, so half of the batches look far beyond it.
    if task.problem.equalities and (len(front) == 1 or random.random() < 0.5):
        least = to_host(board.spreads[0])
    rays = board.frame.rays(front, rows, random, outward=True, even=is_first, least_unit=least)
    (nearest, lengths), merit = placed(rays, task).nearest(front), Merit(task)
    unit = to_device(rays.directions * lengths[:, None], task.device, task.dtype)
    origin = to_device(rays.origin, task.device, task.dtype).expand_as(unit)
    merit.aim(origin, unit, _SOFTEST * (_HARDEST / _SOFTEST) ** task.uniform(rows, 1))
    if task.problem.constraints:
        scale: Tensor | float = 1.0  # a ray's length
        if _has_local(task):
            scale = (_STIFFEST_START * (board.spreads[0] / unit).amax(1, keepdim=True)).clamp_max_(
                1
            )
        merit.constrain(rows, scale, board.spreads[1])
    return board.archive.points(nearest), merit


def _has_local(task: Task) -> bool:
    return task.structure is not None and bool(task.structure.limits)
