"""A problem as an algorithm sees it: on one device, all minimised, with the run's generator."""

import numpy as np
import torch
from torch import Tensor

from torchgomea.host import keep_freed_memory
from torchgomea.problem.bounds import round_inwards
from torchgomea.problem.graybox import GrayBox
from torchgomea.problem.problem import Problem
from torchgomea.problem.requests import Answer, Points, Steps
from torchgomea.problem.scores import Scores, score


class Task:
    """Everything that a search may know about its run.

    Args:
        x0: Checked start points `[k, dim]` on the device, inside the bounds.
        partial: Whether the driver answers requests for terms; ask and tell do not.
        workers: How many rows the driver evaluates at a time, if it has an executor.
    """

    def __init__(
        self,
        problem: Problem,
        generator: torch.Generator,
        dtype: torch.dtype = torch.float64,
        *,
        x0: Tensor | None = None,
        partial: bool = True,
        workers: int = 1,
    ) -> None:
        keep_freed_memory()
        self.problem = problem
        self.gray_box = problem if partial and isinstance(problem, GrayBox) else None
        self.dim, self.objectives = problem.dim, problem.objectives
        self.generator, self.device, self.dtype = generator, generator.device, dtype
        self.x0, self.workers = x0, workers
        self.lower, self.upper = self._interval(problem.lower, problem.upper)  # [dim] each
        self.init = self._interval(*problem.init)
        self.bounded = bool(problem.lower.isfinite().any() or problem.upper.isfinite().any())
        self.signs: Tensor | None = None  # [m], -1 where maximising; None if nowhere
        if any(problem.maximize):
            signs = [-1.0 if flag else 1.0 for flag in problem.maximize]
            self.signs = torch.tensor(signs, device=self.device, dtype=dtype)

    def score(self, outputs: Answer) -> Scores:
        return score(outputs, self.signs)

    def evaluate(self, x: Tensor) -> Steps[Scores]:
        """Have `[n, dim]` points evaluated in full."""
        return self.score((yield Points(x)))

    def score_sums(self, sums: list[Tensor], batch: tuple[int, ...]) -> Scores:
        """Scores of a gray box from its sums. `combine` is not charged as an evaluation."""
        assert self.gray_box is not None
        with torch.inference_mode(False):
            outputs = self.gray_box._combine([total.clone() for total in sums], batch)
        return self.score([output.detach() for output in outputs])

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
