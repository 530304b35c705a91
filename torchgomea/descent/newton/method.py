"""What the two kinds of Newton step have in common."""

from abc import ABC, abstractmethod
from math import inf
from typing import ClassVar, Literal

import numpy as np

from torchgomea.base.host import Array
from torchgomea.base.state import Stateful
from torchgomea.descent.newton.program import Point, Program
from torchgomea.search.requests import Steps

# "misled" says that the problem is not what its derivatives make it out to be, as at a kink.
End = Literal["converged", "infeasible", "misled"]


class NewtonMethod(Stateful, ABC):
    """Each step begins with new derivatives, so that none are part of its state."""

    saved: ClassVar[tuple[str, ...]] = ("end", "pace")

    def __init__(self, program: Program) -> None:
        self.program = program
        self.end: End | None = None
        self.pace = inf  # about how much it has yet to gain

    @property
    @abstractmethod
    def here(self) -> Point: ...

    @abstractmethod
    def start(self, x: Array, *, is_near: bool) -> Steps[None]:
        """`is_near` says that `x` is nearly an optimum, which it should not stray from."""

    @abstractmethod
    def step(self, tolerance: float) -> Steps[None]:
        """It has converged once it has less than `tolerance` of its value to gain."""

    @property
    def multipliers(self) -> Array:
        """For each row of the program."""
        return np.zeros(self.program.layout.count)
