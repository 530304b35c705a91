"""Normal distributions over slots, from a selection that is barely larger than a slot."""

from torch import Tensor

from torchgomea.linkage.waves import Wave
from torchgomea.sampling.gaussians import Gaussians, correlation_root, estimate
from torchgomea.sampling.samplers import AmalgamSampler


class ShrinkingSampler(AmalgamSampler):
    """Correlations shrink towards zero by the share of them that is sampling noise.

    The maximum-likelihood estimate is nearly singular, and the search then creeps in a subspace.
    """

    def fit(self, wave: Wave, selection: Tensor) -> Gaussians:
        gaussians = estimate(selection, diagonal=True)
        _, samples, _, size = selection.shape
        if 1 < size < samples:
            unit = (selection[0] - gaussians.mean).div_(gaussians.deviation).nan_to_num_(0, 0, 0)
            correlation = unit.permute(1, 2, 0) @ unit.transpose(0, 1) / samples
            correlation.diagonal(dim1=1, dim2=2).zero_()
            squares = correlation.square()
            noise = ((1 - squares).square_().sum((1, 2), keepdim=True) - size) / (samples - 1)
            signal = (1 - noise / squares.sum((1, 2), keepdim=True)).clamp_(0, 1)
            gaussians.root = correlation_root(correlation * signal)[None]
        gaussians.deviation *= self.multipliers(wave).sqrt().unsqueeze(-1)
        return gaussians
