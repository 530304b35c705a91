"""Hops on a sparse gray box's front: a ray's best point takes the parts that shorten it."""

from torchgomea.descent.batch import BatchDescent
from torchgomea.descent.solver import LocalSolver
from torchgomea.hybrid.front.board import LEAST_RAYS, FrontBoard
from torchgomea.hybrid.front.descent import aimed
from torchgomea.hybrid.member import Member
from torchgomea.hybrid.optima.moves import FOR_FUSION, Moves
from torchgomea.search.requests import Points, Steps

_ROUNDS, _TOLERANCE = 2, 1e-4  # the descents along rays finish what is taken


class RayHops(Member[FrontBoard]):
    name = "hops"
    saved = ("moves", "can_fuse")

    def __init__(self, board: FrontBoard) -> None:
        super().__init__(board)
        self.moves = Moves(self.task, FOR_FUSION, board.graph)
        self.can_fuse: bool | None = None  # until its first turn

    @classmethod
    def applies(cls, board: FrontBoard) -> bool:
        task = board.task
        return task.structure is not None and task.has_reals and not task.problem.equalities

    @property
    def least_turn_cost(self) -> float:
        return _ROUNDS * LEAST_RAYS * self.effort.descent

    def weight(self, prior: float) -> float | None:
        return prior if len(self.board.archive) and self.can_fuse is not False else None

    @property
    def is_busy(self) -> bool:
        return bool(self.can_fuse)

    def step(self) -> Steps[None]:
        task, board = self.task, self.board
        if self.can_fuse is None:
            self.can_fuse = board.can_fuse
        if not self.can_fuse:
            return
        anchors, merit = aimed(board)
        random = task.host_random()
        mate = board.archive.points(random.integers(len(board.archive), size=1))
        arms = self.moves.arms(len(anchors), random)
        donors = self.moves.starts(arms, anchors, mate, random)
        solver = LocalSolver(BatchDescent, board.source, board.notice)
        yield from solver.start(donors, merit.of_rows(slice(None)))
        for _ in range(_ROUNDS):
            yield from solver.advance(_TOLERANCE)
        before, weights = merit.of_objectives((yield Points(anchors))[0])
        children = anchors.clone()
        rows = (table.split(1) for table in (children, solver.x, weights))
        for child, donor, own in zip(*rows, strict=True):
            if (found := (yield from board.fuse(child, donor, own))) is not None:
                self.moves.remember(found - child)
                child.copy_(found)
        f = (yield from board.evaluate(children)).scores.f
        after = merit.of_objectives(f if task.signs is None else f * task.signs)[0]
        gains = (before - after).nan_to_num_(0, 0, 0).clamp_min_(0).tolist()
        for arm, gain in zip(arms, gains, strict=True):
            self.moves.note(arm, self.moves.rated(gain), 1)
