"""A problem's variables on one device: their bounds, and random points within them."""

import numpy as np
import torch
from torch import Tensor

from torchgomea.problem.bounds import round_inwards
from torchgomea.problem.problem import Problem


class Domain:
    def __init__(
        self, problem: Problem, generator: torch.Generator, dtype: torch.dtype = torch.float64
    ) -> None:
        self.problem, self.dim, self.objectives = problem, problem.dim, problem.objectives
        self.generator, self.device, self.dtype = generator, generator.device, dtype
        self.lower, self.upper = self._interval(problem.lower, problem.upper)  # [dim] each
        self.init = self._interval(*problem.init)
        self.bounded = bool(problem.lower.isfinite().any() or problem.upper.isfinite().any())

    def clip(self, x: Tensor) -> Tensor:
        return x.clamp(self.lower, self.upper) if self.bounded else x

    def start_points(self, count: int) -> Tensor:
        """`[count, dim]` points drawn uniformly from the start range."""
        low, high = self.init
        return self.uniform(count, self.dim).mul_(high - low).add_(low).clamp_(low, high)

    def uniform(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self.generator, device=self.device, dtype=self.dtype)

    def normal(self, *shape: int) -> Tensor:
        # Drawing in float32 and widening is five times faster, and noise needs no more digits.
        noise = torch.randn(
            shape, generator=self.generator, device=self.device, dtype=torch.float32
        )
        return noise.to(self.dtype)

    def host_random(self) -> np.random.Generator:
        """A generator for one generation's host work, seeded from the run's own."""
        seed = torch.randint(1 << 62, (), generator=self.generator, device=self.device)
        return np.random.default_rng(int(seed))

    def _interval(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        low, high = round_inwards(low, high, self.dtype)
        return low.to(self.device), high.to(self.device)
