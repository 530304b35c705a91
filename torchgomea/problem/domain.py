"""A problem's variables on one device: their bounds, and random points within them."""

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.indexing import Index
from torchgomea.problem.bounds import round_inwards
from torchgomea.problem.problem import Problem
from torchgomea.problem.start_range import require_range

DEVICE_TYPES = ("cpu", "cuda")


def read_device(device: str | torch.device | None) -> torch.device:
    try:
        chosen = torch.device("cpu" if device is None else device)
    except (RuntimeError, TypeError):
        chosen = None
    if chosen is None or chosen.type not in DEVICE_TYPES:
        raise ValueError(f'device must be "cpu", "cuda" or "cuda:N", not {device!r}')
    if chosen.type == "cpu":
        return torch.device("cpu")
    return _present_gpu(chosen) if chosen.type == "cuda" else chosen


def _present_gpu(chosen: torch.device) -> torch.device:
    if not torch.cuda.is_available():
        raise ValueError(
            f'device is "{chosen}", but torch finds no GPU: use device="cpu", or install a CUDA '
            "build of torch and an NVIDIA driver"
        )
    if chosen.index is None:
        return torch.device("cuda", torch.cuda.current_device())
    if chosen.index >= (count := torch.cuda.device_count()):
        raise ValueError(f'device is "{chosen}", but the GPUs are numbered 0 to {count - 1}')
    return chosen


class Domain:
    def __init__(
        self, problem: Problem, generator: torch.Generator, dtype: torch.dtype = torch.float64
    ) -> None:
        self.problem, self.dim, self.objectives = problem, problem.dim, problem.objectives
        self.generator, self.device, self.dtype = generator, generator.device, dtype
        self.lower, self.upper = self._interval(problem.lower, problem.upper)  # [dim] each
        require_range(problem.init)
        self.init = self._interval(*problem.init)
        self.bounded = bool(problem.lower.isfinite().any() or problem.upper.isfinite().any())
        self.kinds = problem._coding
        self.real: Tensor | None = None  # [dim], false for the integers; None if there are none
        if self.kinds is not None and self.kinds.integers:
            self.real = ~self.kinds.integer.to(self.device)
        self.labels: Tensor | None = None  # [dim], as in `Kinds`; None if there are no categories
        if self.kinds is not None and (labels := self.kinds.labels()).any():
            self.labels = labels.to(self.device, dtype)

    def clip(self, x: Tensor) -> Tensor:
        return x.clamp(self.lower, self.upper) if self.bounded else x

    def alive(self, deviation: Tensor, mean: Tensor, variables: Index = slice(None)) -> Tensor:
        """Deviations `[..., k]` around `mean`, raised where an integer would otherwise freeze."""
        if self.kinds is None or self.real is None:
            return deviation
        return deviation.maximum(self.kinds.least_deviation(mean, variables, mean.shape[-1]))

    def effective(self, moves: Tensor, x: Tensor, variables: Index = slice(None)) -> Tensor:
        """Moves from `x`, lengthened where an integer would otherwise stay what it is.

        A category that moves goes to any other label.
        """
        if self.kinds is None or self.real is None:
            return moves
        moves = moves.abs().maximum(self.kinds.grain(x, variables)) * moves.sign()
        if self.labels is None:
            return moves
        is_moved = (self.labels[variables] > 0) & (moves != 0)
        return (self._relabelled(x.expand_as(moves), variables) - x).where(is_moved, moves)

    def ordered(self, moves: Tensor) -> Tensor:
        """Moves `[..., dim]` along a line, which leave the categories as they are."""
        return moves if self.labels is None else moves * (self.labels == 0)

    def inherit(self, values: Tensor, donors: Tensor, variables: Index = slice(None)) -> Tensor:
        """`[..., k]` with the donors' labels, or now and then another, lest one die out."""
        assert self.kinds is not None
        assert self.labels is not None
        is_new = self.uniform(*values.shape) < self.kinds.chance_to_leave(values.shape[-1])
        genes = self._relabelled(donors, variables).where(is_new, donors)
        return genes.where(self.labels[variables] > 0, values)

    @property
    def has_reals(self) -> bool:
        """Whether a descent has any variable to move."""
        return self.kinds is None or self.kinds.integers < self.dim

    @property
    def precision(self) -> float:
        return torch.finfo(self.dtype).eps

    def widths(self, of: tuple[Tensor, Tensor] | None = None) -> Tensor:
        """`[dim]`, the scale of each variable: the width of its start range, or 1 if that is 0."""
        low, high = of or self.init
        widths = (high - low).nan_to_num_()
        return widths.masked_fill_(widths == 0, 1)

    def start_points(self, count: int, within: tuple[Tensor, Tensor] | None = None) -> Tensor:
        """`[count, dim]` points drawn uniformly from the start range, or another."""
        low, high = within or self.init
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

    def _relabelled(self, x: Tensor, variables: Index) -> Tensor:
        """Each value as any label but its own. Only those of categories mean anything."""
        assert self.labels is not None
        counts, lower = self.labels[variables].clamp_min(1), self.lower[variables]
        own = (x - lower).floor().minimum(counts - 1)
        return (own + (self.uniform(*x.shape) * (counts - 1)).floor() + 1) % counts + lower + 0.5

    def _interval(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
        low, high = round_inwards(low, high, self.dtype)
        return low.to(self.device), high.to(self.device)
