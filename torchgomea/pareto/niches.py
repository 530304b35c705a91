"""Niches in objective space, which keep an archive small by holding one point each."""

from abc import ABC, abstractmethod
from typing import Self

from torchgomea.host import Array


class Niches(ABC):
    """All points given to these methods are mutually non-dominated `[k, m]` values."""

    def __init__(self, parameters: Array) -> None:
        self.parameters = parameters

    @classmethod
    @abstractmethod
    def holding(cls, points: Array, count: int) -> tuple[Self, Array]:
        """Niches that leave about `count` of the points, and which those are."""

    @abstractmethod
    def has_room(self, points: Array, members: Array) -> Array:
        """Which points find their niche empty, or held by a member that they would displace."""

    @abstractmethod
    def survivors(self, points: Array, settled: int) -> Array:
        """Which points stay, given that the first `settled` of them have a niche each.

        The best in each objective always does.
        """
