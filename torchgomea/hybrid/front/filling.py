"""The point between the two elitists on either side of a ray, which is nearly on a smooth front."""

from torch import Tensor

from torchgomea.base.host import to_device
from torchgomea.descent.projection import can_project, projected
from torchgomea.hybrid.front.board import FrontBoard
from torchgomea.hybrid.front.device_rays import placed
from torchgomea.hybrid.member import Member
from torchgomea.search.requests import Points, Steps


class Filling(Member[FrontBoard]):
    name = "filling"

    @property
    def least_turn_cost(self) -> float:
        return self.effort.call

    def weight(self, prior: float) -> float | None:
        is_off = self.task.problem.equalities and self.board.has_continuation  # as it would be
        return prior if len(self.board.archive) > 1 and not is_off else None

    def step(self) -> Steps[None]:
        task, board, archive = self.task, self.board, self.board.archive
        rays = board.frame.rays(archive.front, board.batch_rows, task.host_random())
        near, far, share = placed(rays, task).crossings(archive.front)
        if (between := (share > 0) & (share < 1)).any():
            way = to_device(share[between, None], task.device, task.dtype)
            x = task.clip(archive.points(near[between]).lerp_(archive.points(far[between]), way))
            yield from self._onto_equalities(x) if can_project(task) else board.evaluate(x)

    def _onto_equalities(self, x: Tensor) -> Steps[None]:
        """The line between two points of a curved equality leaves it."""
        board = self.board
        board.notice(x, outputs := (yield Points(x)))
        scores = self.task.score(outputs)
        assert scores.violation is not None
        off = scores.valid & (scores.violation > 0)
        x, _ = yield from projected(
            board.source, board.source.scales, board.notice, x, outputs, off
        )
        yield from board.confirm(x)
