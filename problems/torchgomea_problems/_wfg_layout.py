"""How a WFG problem divides and scales its variables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from torch import Tensor

from torchgomea import GrayBox, Problem, Terms
from torchgomea_problems._parts import MAX_OBJECTIVES, Array, check_size
from torchgomea_problems._wfg_steps import counting

Step = Callable[..., Tensor]  # takes the layout first
Front = Callable[[int], Array | Tensor]

_USUAL_DISTANCE = 20


@dataclass(frozen=True)
class Layout:
    name: str
    dim: int
    objectives: int
    position: int
    block: int  # distance variables in one term

    @classmethod
    def read(
        cls, name: str, dim: int | None, objectives: int, position: int | None, block: int = 1
    ) -> "Layout":
        check_size(name, "objectives", objectives, 2, MAX_OBJECTIVES)
        if position is None:
            position = max(4, 2 * (objectives - 1))
        check_size(name, "position", position, objectives - 1)
        if position % (objectives - 1):
            raise ValueError(
                f"{name}: position must be a multiple of objectives - 1 = {objectives - 1}, "
                f"not {position}"
            )
        if dim is None:
            dim = position + _USUAL_DISTANCE
        subject = f"{name} with {position} position variables"
        check_size(subject, "dim", dim, position + block)
        if (dim - position) % block:
            raise ValueError(
                f"{subject}: the others come in pairs, so dim can be {dim - 1} or {dim + 1}, "
                f"not {dim}"
            )
        return cls(name, dim, objectives, position, block)

    @property
    def distance_terms(self) -> int:
        return (self.dim - self.position) // self.block

    def split(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return y[..., : self.position], y[..., self.position :]

    def groups(self, y: Tensor) -> Tensor:
        """`[..., position]` as `[..., objectives - 1, group]`."""
        return y.unflatten(-1, (self.objectives - 1, -1))

    def means(self, y: Tensor) -> Tensor:
        return self.groups(y).mean(-1)

    def gray_box(self, position: Step, distance: Step, combine: Step, front: Front) -> GrayBox:
        """One term `position(y)` and many `distance(y, upper bounds)`, of `y` scaled to [0, 1]."""
        others = np.arange(self.position, self.dim).reshape(-1, self.block)
        terms = [
            Terms(np.arange(self.position)[None], partial(self._scaled, position)),
            Terms(others, partial(self._scaled_by, distance), data=[2.0 * (others + 1)]),
        ]
        return GrayBox(terms, self.dim, combine=partial(combine, self), **self._keywords(front))

    def black_box(self, fn: Step, front: Front) -> Problem:
        """`fn(y)` of all variables scaled to [0, 1]."""
        return Problem(partial(self._scaled, fn), self.dim, **self._keywords(front))

    def _scaled(self, fn: Step, x: Tensor) -> Tensor:
        return fn(self, x / counting(x, 2, 2 * x.shape[-1] + 1, 2))

    def _scaled_by(self, fn: Step, x: Tensor, upper: Tensor) -> Tensor:
        return fn(self, x / upper, upper)

    def _keywords(self, front: Front) -> dict[str, Any]:
        return {
            "objectives": self.objectives,
            "lower": 0,
            "upper": 2.0 * np.arange(1, self.dim + 1),
            "front": partial(front, self.objectives),
            "name": self.name,
        }
