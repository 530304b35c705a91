"""One normal distribution for each cluster and linkage set."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchgomea.sampling.membership import Membership

# The square of such a step still fits in the dtype.
_LONGEST_STEP = {kind: torch.finfo(kind).max ** 0.45 for kind in (torch.float32, torch.float64)}


@dataclass
class Gaussians:
    """A sample is `mean + deviation * (root @ noise)`.

    With the deviations apart from the correlations, a variable that has stopped varying does not
    spoil the factorisation of its block.
    """

    mean: Tensor  # [clusters, sets, k]
    deviation: Tensor  # [clusters, sets, k]
    root: Tensor | None = None  # [clusters, sets, k, k], lower triangular; None for the identity

    def sample(self, noise: Tensor, membership: Membership) -> Tensor:
        """`[n, sets, k]` samples from standard normal `noise`, which may be overwritten."""
        if self.root is not None:
            noise = membership.transform(self.root, noise)
        mean, deviation = membership.spread(self.mean), membership.spread(self.deviation)
        return torch.addcmul(mean, noise, deviation, out=noise)

    def standardise(self, values: Tensor, membership: Membership) -> Tensor:
        """The noise `[n, sets, k]` that gives `values`; zero where a variable does not vary."""
        scaled = (values - membership.spread(self.mean)).div_(membership.spread(self.deviation))
        scaled.nan_to_num_(0, 0, 0)
        if self.root is None:
            return scaled
        identity = torch.eye(values.shape[-1], device=values.device, dtype=values.dtype)
        inverse = torch.linalg.solve_triangular(self.root, identity, upper=False)
        return membership.transform(inverse, scaled)


def estimate(selection: Tensor, real: Tensor | None = None, *, diagonal: bool = False) -> Gaussians:
    """The maximum-likelihood fit to `[clusters, s, sets, k]`, ignoring what is not `real`.

    This is figure 3 of Bouter et al. 2017.
    A set with at least as many variables as there are samples gets no correlations.
    """
    _, samples, _, size = selection.shape
    mean = selection.mean(1)
    centred = selection - mean.unsqueeze(1)
    if real is not None:
        centred *= real.unsqueeze(1)
    deviation = within_range((centred * centred).mean(1).sqrt_())
    if diagonal or size == 1 or (real is None and samples <= size):
        return Gaussians(mean, deviation)
    unit = centred.div_(deviation.unsqueeze(1)).nan_to_num_(0, 0, 0).transpose(1, 2)
    correlation = unit.mT @ unit / samples
    if real is not None:
        correlation *= (real.sum(-1) < samples)[..., None, None]
    return Gaussians(mean, deviation, correlation_root(correlation))


def correlation_root(correlation: Tensor) -> Tensor:
    """The Cholesky factors of `[..., k, k]`. A block that has none gets the identity."""
    correlation.diagonal(dim1=-2, dim2=-1).fill_(1)
    root, failure = torch.linalg.cholesky_ex(correlation)
    identity = torch.eye(root.shape[-1], device=root.device, dtype=root.dtype)
    return torch.where((failure == 0)[..., None, None], root, identity)


def within_range(steps: Tensor) -> Tensor:
    """Cap step lengths in place, so that a search down an endless slope never overflows."""
    limit = _LONGEST_STEP[steps.dtype]
    return steps.clamp_(-limit, limit)
