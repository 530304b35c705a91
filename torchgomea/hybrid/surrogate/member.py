"""The member for a costly function, with one objective or several."""

from abc import abstractmethod

from torch import Tensor

from torchgomea.hybrid.board import Board
from torchgomea.hybrid.front.board import FrontBoard
from torchgomea.hybrid.member import B, Member
from torchgomea.hybrid.point.board import PointBoard, PointMember
from torchgomea.search.requests import Answer, Points, Steps


class _Surrogate(Member[B]):
    """It opens the run alone, for as long as it gains. Then it refines what the others find."""

    name, proposes = "surrogate", True

    @classmethod
    def applies(cls, board: Board) -> bool:
        return board.region is not None

    @property
    def least_turn_cost(self) -> float:
        return 1

    @property
    def is_sole(self) -> bool:
        return self.board.has_model and self.board.region.leads  # type: ignore[union-attr]

    @property
    def is_busy(self) -> bool:
        return self.weight(1) is not None

    def weight(self, prior: float) -> float | None:
        region = self.board.region
        return prior if region and self.board.has_model and not region.has_converged else None

    def propose(self, count: int) -> Tensor:
        assert self.board.region is not None
        return self.board.region.propose(count)

    @abstractmethod
    def notice(self, x: Tensor, outputs: Answer) -> None: ...

    def step(self) -> Steps[None]:
        x = self.propose(self.task.batch_size)
        self.notice(x, (yield Points(x)))


class PointSurrogate(_Surrogate[PointBoard], PointMember):
    starts_from_best = True

    def notice(self, x: Tensor, outputs: Answer) -> None:
        self.record.offer(x, outputs)


class FrontSurrogate(_Surrogate[FrontBoard]):
    def notice(self, x: Tensor, outputs: Answer) -> None:
        self.board.notice(x, outputs)
