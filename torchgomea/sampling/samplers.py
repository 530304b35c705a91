"""What GOM asks of a sampling model, and the model of AMaLGaM."""

from abc import ABC, abstractmethod
from typing import ClassVar

import torch
from torch import Tensor

from torchgomea.base.state import Stateful
from torchgomea.linkage.waves import Wave
from torchgomea.sampling.gaussians import Gaussians, estimate
from torchgomea.sampling.membership import Membership
from torchgomea.sampling.variance_scaling import COLLAPSED, adapt_multipliers
from torchgomea.search.task import Task


class Sampler(Stateful, ABC):
    """The distributions of one population. Each set is fitted once a generation, in its wave."""

    @abstractmethod
    def fit(self, wave: Wave, selection: Tensor) -> Gaussians:
        """The distributions for `[clusters, s, width, size]` selected values, best first."""

    @abstractmethod
    def reorder(self, previous: Tensor) -> None:
        """Let each of `[clusters]` go on from the `previous` cluster given for it."""

    def end_generation(self) -> None:
        """Every set has been fitted once more."""

    def inherit(self, predecessors: Tensor) -> None:
        """Let each of `[clusters, sets]` new sets go on from the old one given for it."""
        raise TypeError(f"{type(self).__name__} needs sets that stay the same")

    @abstractmethod
    def multipliers(self, wave: Wave) -> Tensor | None:
        """The `[clusters, width]` factors on the variance, which lengthen the mean shift too."""

    @abstractmethod
    def adapt(
        self,
        wave: Wave,
        gaussians: Gaussians,
        values: Tensor,
        success: Tensor,
        membership: Membership,
        stalled: bool,
    ) -> None:
        """Learn from which of the `[n, width, size]` values were a `success`."""

    @property
    @abstractmethod
    def collapsed(self) -> bool:
        """Whether all distributions have shrunk to points."""


class AmalgamSampler(Sampler):
    """Maximum-likelihood estimates, widened by SDR-AVS (Bouter et al. 2021, section 7.1)."""

    saved: ClassVar[tuple[str, ...]] = ("scaling",)

    def __init__(self, task: Task, clusters: int, sets: int) -> None:
        # The distribution multipliers, c.
        self.scaling = torch.ones(clusters, sets, device=task.device, dtype=task.dtype)

    def fit(self, wave: Wave, selection: Tensor) -> Gaussians:
        gaussians = estimate(selection, wave.real)
        gaussians.deviation *= self.multipliers(wave).sqrt().unsqueeze(-1)
        return gaussians

    def reorder(self, previous: Tensor) -> None:
        self.scaling = self.scaling[previous]

    def inherit(self, predecessors: Tensor) -> None:
        self.scaling = self.scaling.gather(1, predecessors)

    def multipliers(self, wave: Wave) -> Tensor:
        return self.scaling[:, wave.sets]

    def adapt(
        self,
        wave: Wave,
        gaussians: Gaussians,
        values: Tensor,
        success: Tensor,
        membership: Membership,
        stalled: bool,
    ) -> None:
        pooled = len(self.scaling) == 1
        multipliers = self.multipliers(wave)
        adapt_multipliers(
            multipliers, gaussians, values, success, membership, pooled=pooled, stalled=stalled
        )

    @property
    def collapsed(self) -> bool:
        return bool(self.scaling.max() <= COLLAPSED)
