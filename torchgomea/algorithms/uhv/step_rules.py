"""How points move along their gradients, and how the step size adapts.

The four rules of Ha 2022, section 4.3. Constants that it omits are those of its program.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal

import torch
from torch import Tensor

from torchgomea.base.host import empty_rows
from torchgomea.base.state import Stateful

STEP_PER_WIDTH = 0.01  # the first step size, as a share of the region searched (section 3.1.1)
SHRINK = 0.99  # of the step size, after a worse step (algorithm 1)

StepName = Literal["adam", "ga-mo", "plain", "line"]


class GradientRule(Stateful, ABC):
    """The memory of `N` descents. Every saved tensor has a row for each."""

    saved: ClassVar[tuple[str, ...]] = ("step_size",)
    trials = 1

    def __init__(self, x: Tensor, step_size: Tensor) -> None:
        self.step_size = step_size  # [N, 1 or points, 1 or dim]

    @abstractmethod
    def move(self, x: Tensor, gradient: Tensor) -> Tensor:
        """The `[N * trials, points, dim]` sets to try next."""

    def adapt(self, worse: list[bool], chosen: list[int]) -> None:
        """Learn whether each set's `chosen` trial was strictly worse than the set before it."""
        if any(worse):
            self._scale([SHRINK if flag else 1.0 for flag in worse])

    def keep(self, rows: slice | Tensor) -> None:
        for name in self.saved:
            if isinstance(memory := getattr(self, name), Tensor):
                setattr(self, name, memory[rows])

    def _scale(self, factors: list[float]) -> None:
        self.step_size = self.step_size * self.step_size.new_tensor(factors).view(-1, 1, 1)


class Plain(GradientRule):
    def move(self, x: Tensor, gradient: Tensor) -> Tensor:
        return x.addcmul(gradient, self.step_size, value=-1)


class Adam(GradientRule):
    saved = ("step_size", "mean", "square", "steps")
    _MEAN_DECAY, _SQUARE_DECAY, _EPSILON = 0.9, 0.999, 1e-16  # those of Ha's program

    def __init__(self, x: Tensor, step_size: Tensor) -> None:
        super().__init__(x, step_size)
        self.mean, self.square, self.steps = torch.zeros_like(x), torch.zeros_like(x), 0

    def move(self, x: Tensor, gradient: Tensor) -> Tensor:
        self.steps += 1
        self.mean.lerp_(gradient, 1 - self._MEAN_DECAY)
        spare = empty_rows(x, len(x))
        self.square.lerp_(torch.square(gradient, out=spare), 1 - self._SQUARE_DECAY)
        # Both bias corrections are folded into plain numbers.
        root_bias = (1 - self._SQUARE_DECAY**self.steps) ** 0.5
        mean_bias = 1 - self._MEAN_DECAY**self.steps
        root = torch.sqrt(self.square, out=spare).add_(self._EPSILON * root_bias)
        step = torch.mul(self.mean, self.step_size, out=empty_rows(x, len(x)))
        return torch.addcdiv(x, step, root, value=-root_bias / mean_bias, out=step)


class GAMO(GradientRule):
    """Unit directions, and a step size for each point that grows while its direction holds."""

    saved = ("step_size", "direction", "agreement")

    def __init__(self, x: Tensor, step_size: Tensor) -> None:
        self.direction, self.agreement = torch.zeros_like(x), torch.zeros_like(x[..., :1])
        super().__init__(x, step_size.mean(2, keepdim=True).expand_as(self.agreement))

    def move(self, x: Tensor, gradient: Tensor) -> Tensor:
        length = gradient.norm(dim=2, keepdim=True).clamp_min_(torch.finfo(x.dtype).tiny)
        direction = gradient / length
        self.agreement.lerp_((direction * self.direction).sum(2, keepdim=True), 0.1)
        grown = self.step_size * (0.7 * self.agreement).exp()
        self.step_size, self.direction = torch.minimum(grown, self._limit(x)), direction
        return x.addcmul(direction, self.step_size, value=-1)

    def adapt(self, worse: list[bool], chosen: list[int]) -> None:
        """Only the directions steer the step sizes."""

    def _limit(self, x: Tensor) -> Tensor:
        """From the least and greatest distance in a set. A set all in one place cannot grow it."""
        distances = torch.cdist(x, x, compute_mode="donot_use_mm_for_euclid_dist")
        greatest = distances.amax((1, 2), keepdim=True)
        distances.diagonal(dim1=1, dim2=2).fill_(torch.inf)
        limit = 0.35 * (distances.amin((1, 2), keepdim=True) + greatest)
        return torch.where(greatest > 0, limit, self.step_size)


class LineApproximation(GradientRule):
    """The best of eight steps along the gradient."""

    _FACTORS = (0.01, 0.05, 0.1, 0.5, 0.99, 1.0, 1.5, 2.0)  # those of Ha's program
    trials = len(_FACTORS)

    def move(self, x: Tensor, gradient: Tensor) -> Tensor:
        factors = x.new_tensor(self._FACTORS).view(-1, 1, 1)
        return (x.unsqueeze(1) - factors * (self.step_size * gradient).unsqueeze(1)).flatten(0, 1)

    def adapt(self, worse: list[bool], chosen: list[int]) -> None:
        self._scale([self._FACTORS[0 if w else i] for w, i in zip(worse, chosen, strict=True)])


RULES: dict[StepName, type[GradientRule]] = {
    "adam": Adam,
    "ga-mo": GAMO,
    "plain": Plain,
    "line": LineApproximation,
}
