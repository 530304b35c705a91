"""What the portfolio asks of a member. To add one, write its class and give it a row of priors."""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, TypeVar

from torch import Tensor

from torchgomea.base.state import Stateful
from torchgomea.hybrid.board import Board
from torchgomea.search.requests import Answer, Steps
from torchgomea.search.solutions import Solutions

B = TypeVar("B", bound=Board)


class Member(Stateful, ABC, Generic[B]):
    """One way of searching. It reads from the board, and its finds count there."""

    name: ClassVar[str]  # as in the history's columns
    advance = 0.0  # weight besides, times that of all, for work whose gains come too late to show
    proposes: ClassVar[bool] = False  # whether it has spare points, at any request

    def __init__(self, board: B) -> None:
        self.board, self.task, self.effort = board, board.task, board.effort

    @classmethod
    def applies(cls, board: B) -> bool:
        return True

    @property
    @abstractmethod
    def least_turn_cost(self) -> float:
        """About the effort of its shortest turn, with any set-up."""

    @abstractmethod
    def step(self) -> Steps[None]:
        """A turn is one or more of these."""

    def propose(self, count: int) -> Tensor:
        """So many spare points."""
        raise NotImplementedError

    def learn(self, x: Tensor, outputs: Answer) -> None:
        """From some that it has proposed, whenever their values come."""

    @property
    def is_busy(self) -> bool:
        """Whether its turn may go on."""
        return True

    @property
    def is_sole(self) -> bool:
        """Whether the others wait, since it will soon have found what they cannot."""
        return False

    def weight(self, prior: float) -> float | None:
        """Its claim on the run before any earnings; None while it has nothing to do."""
        return prior

    def outlook(self) -> float:
        """By how much it would beat the best, if it kept its pace for as long again."""
        return self.board.scheduler.outlook(self.name)

    def adopt(self, populations: list[Solutions]) -> None:
        """Go on from the populations of a run whose working state is lost."""

    def choices(self) -> str:
        return ""

    def metrics(self) -> dict[str, float]:
        return {}
