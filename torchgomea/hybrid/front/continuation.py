"""A front under constraints, by Newton's method: one point, and then the widest gap each time.

Each starts from its neighbours, and so takes a few steps. The ends are the hardest, and come last.
"""

import numpy as np
import scipy
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.descent.merit import Merit
from torchgomea.descent.newton.descent import NewtonDescent
from torchgomea.descent.solver import LocalSolver
from torchgomea.hybrid.front.board import FrontBoard
from torchgomea.hybrid.member import Member
from torchgomea.search.requests import Steps
from torchgomea.search.scores import INFEASIBLE

_TOLERANCE = 1e-4  # of the front's extent
# From afar a weighted sum is easiest. Only a ray finds concave parts, and a trace of the sum keeps
# its end from being dominated.
_SOFT, _HARD = 0.999, 1e-4
_FIRST_POINTS = 50  # nobody else will find so many so quickly
_ONE_SIDED = 0.2  # the later share of starts that are at one neighbour
_HOP_EVERY = 8  # solves: one from afar takes about as long as the others together
_ALONE = 1e3  # an objective's weight beside the others', in search of its end
_OUTWARDS = 0.5  # of the extent: how far beyond an end the next aim lies
_CANDIDATES, _MOST_AIMS = 200, 2_000
_MOST_FAILURES = 3  # more than the successes: then its terms are not smooth


class Continuation(Member[FrontBoard]):
    name = "continuation"
    saved = ("solver", "aims", "solved", "failed")

    def __init__(self, board: FrontBoard) -> None:
        super().__init__(board)
        self.solver = LocalSolver(NewtonDescent, board.source, board.notice)
        self.aims = np.empty((0, self.task.objectives))  # within gaps, which may be the front's own
        self.solved = self.failed = 0

    @classmethod
    def applies(cls, board: FrontBoard) -> bool:
        return board.has_continuation

    @property
    def least_turn_cost(self) -> float:
        return self.effort.descent

    @property
    def is_sole(self) -> bool:
        return self.weight(1) is not None and self.solved + self.failed < _FIRST_POINTS

    def weight(self, prior: float) -> float | None:
        return prior if self.board.has_continuation and len(self.board.archive) else None

    def step(self) -> Steps[None]:
        board, solver, [descent] = self.board, self.solver, self.solver.descents
        assert isinstance(descent, NewtonDescent)
        if not len(solver):
            x, origin, unit, is_near = self._aim()
            merit = Merit(self.task)
            tables = to_device(np.stack([origin - unit, unit]), x.device, x.dtype)
            merit.aim(tables[:1], tables[1:], tables.new_full((1, 1), _HARD if is_near else _SOFT))
            yield from descent.start(x, merit, is_near=is_near)
        if ended := (yield from solver.advance(_TOLERANCE)):
            yield from board.confirm(solver.x)
            board.ends.is_infeasible |= descent.is_infeasible
            self.solved += descent.end != "misled"
            self.failed += descent.end == "misled"
            board.has_continuation = self.failed < self.solved + _MOST_FAILURES
            solver.keep(~ended)

    def _aim(self) -> tuple[Tensor, Array, Array, bool]:
        """A start; a point of the ray, and its direction; and whether the start is near its end."""
        task, archive, tried = self.task, self.board.archive, self.solved + self.failed
        front, random, spreads = archive.front, task.host_random(), to_host(self.board.spreads[0])
        if not tried or archive.fitness[0, 0] >= INFEASIBLE:
            x = task.start_points(1) if tried or task.x0 is None else task.x0[:1]
            return x, front[0], spreads, False
        unit = np.where((extent := np.ptp(front, axis=0)) > 0, extent, spreads)
        hops, others = divmod(tried, _HOP_EVERY)
        if not others and hops <= 2 * task.objectives:
            return self._beyond_an_end(-hops % task.objectives, front, unit, random)
        if not others and tried > _FIRST_POINTS and random.random() < 0.5:
            return self._beyond_an_end(int(random.integers(task.objectives)), front, unit, random)
        aim, neighbours = self._widest_gap(front / unit, self.aims / unit, random)
        self.aims = np.vstack([self.aims[-_MOST_AIMS:], aim * unit])
        if not others and tried > _FIRST_POINTS:
            x = task.start_points(1)
            return x, aim * unit, unit * random.exponential(size=len(unit)), False
        # Neighbours may be optima of two kinds, of which the better one goes on between them.
        if tried > _FIRST_POINTS and random.random() < _ONE_SIDED:
            neighbours = random.choice(neighbours, 1)
        x = archive.points(neighbours)
        return self._placed(x.mean(0, keepdim=True), x[:1]), aim * unit, unit, True

    def _beyond_an_end(
        self, objective: int, front: Array, unit: Array, random: np.random.Generator
    ) -> tuple[Tensor, Array, Array, bool]:
        """An end may be a local optimum. So seek it from `x0`, and later from beyond the front."""
        order = front[:, objective].argsort(kind="stable")
        end, other = self.board.archive.points(order[[0, -1]]).split(1)
        x = self._placed(end.lerp(other, -random.uniform(0.5, 1.5)), end)
        if self.task.x0 is not None and self.solved + self.failed <= _HOP_EVERY * len(unit):
            x = self.task.x0[:1]
        stretch = np.where(np.arange(len(unit)) == objective, 1, _ALONE)
        return x, front[order[0]], unit * stretch, False

    def _placed(self, x: Tensor, whole: Tensor) -> Tensor:
        """Within the bounds, and with the integers of another point."""
        return self.task.clip(x if self.task.real is None else x.where(self.task.real, whole))

    def _widest_gap(
        self, front: Array, aims: Array, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """The place between points or beyond them that is farthest from all, and its neighbours."""
        (count, m), order = front.shape, front[:, 0].argsort(kind="stable")
        pairs = np.r_[np.c_[order[:-1], order[1:]], random.integers(count, size=(_CANDIDATES, 2))]
        outwards = _across(np.r_[-np.eye(m), random.normal(size=(m - 2, m))])
        outwards *= _OUTWARDS / np.linalg.norm(outwards, axis=1, keepdims=True)
        ends = (front @ outwards.T).argmax(0)
        places = np.r_[front[ends] + outwards, front[pairs].mean(1)]
        tree = scipy.spatial.KDTree(_across(np.r_[front, aims]))
        if (best := tree.query(_across(places))[0].argmax()) < len(ends):
            return places[best], ends[best, None]
        distances = np.square(_across(front - places[best])).sum(1)
        return places[best], distances.argsort(kind="stable")[:m]


def _across(f: Array) -> Array:
    """As seen along the rays."""
    return f - f.mean(-1, keepdims=True)
