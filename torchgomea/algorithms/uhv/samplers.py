"""The normal distributions of the slots, from a selection that is barely larger than a slot."""

import torch
from torch import Tensor

from torchgomea.linkage.waves import Wave
from torchgomea.sampling.gaussians import Gaussians, correlation_root, estimate
from torchgomea.sampling.samplers import AmalgamSampler
from torchgomea.search.task import Task


class ShrinkingSampler(AmalgamSampler):
    """Ours: correlations shrink towards zero by the share of them that is sampling noise.

    The maximum-likelihood estimate is nearly singular, and the search would creep in a subspace.
    """

    def fit(self, wave: Wave, selection: Tensor) -> Gaussians:
        gaussians = estimate(selection, diagonal=True)
        _, samples, _, size = selection.shape
        if 1 < size < samples:
            unit = (selection[0] - gaussians.mean).div_(gaussians.deviation).nan_to_num_(0, 0, 0)
            correlation = unit.permute(1, 2, 0) @ unit.transpose(0, 1) / samples
            gaussians.root = correlation_root(self._regularise(wave, correlation, samples))[None]
        gaussians.deviation *= self.multipliers(wave).sqrt().unsqueeze(-1)
        return gaussians

    def _regularise(self, wave: Wave, correlation: Tensor, samples: int) -> Tensor:
        """The `[width, size, size]` correlations to use. Their diagonal is ignored."""
        correlation.diagonal(dim1=1, dim2=2).zero_()
        squares = correlation.square()
        noise = ((1 - squares).square_().sum((1, 2), keepdim=True) - wave.size) / (samples - 1)
        signal = (1 - noise / squares.sum((1, 2), keepdim=True)).clamp_(0, 1)
        return correlation * signal


class ThesisSampler(ShrinkingSampler):
    """As in the authors' program: a linkage set shrinks only once its factorisation has failed."""

    saved = (*ShrinkingSampler.saved, "failed")

    def __init__(self, task: Task, clusters: int, sets: int) -> None:
        super().__init__(task, clusters, sets)
        self.failed = torch.zeros(sets, dtype=torch.bool, device=task.device)

    def inherit(self, predecessors: Tensor) -> None:
        super().inherit(predecessors)
        self.failed = self.failed[predecessors[0]]

    def _regularise(self, wave: Wave, correlation: Tensor, samples: int) -> Tensor:
        correlation.diagonal(dim1=1, dim2=2).fill_(1)
        self.failed[wave.sets] |= torch.linalg.cholesky_ex(correlation).info != 0
        shrunk = super()._regularise(wave, correlation.clone(), samples)
        return torch.where(self.failed[wave.sets, None, None], shrunk, correlation)
