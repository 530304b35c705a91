"""Adaptive variance scaling, triggered by the standard-deviation ratio (SDR-AVS).

Bouter et al. 2021, section 7.1.3, for one objective; Bouter et al. 2017, figure 5, for several.
"""

import torch
from torch import Tensor

from torchgomea.base.indexing import as_weights
from torchgomea.sampling.gaussians import Gaussians
from torchgomea.sampling.membership import Membership

DECREASE = 0.9  # eta_DEC of both papers; eta_INC is its inverse
SDR_THRESHOLD = 1  # theta_SDR of both papers
COLLAPSED = 1e-10  # the multiplier at which the authors' programs end a population
_LARGEST = 1e10  # Ours: down an endless slope, a multiplier would overflow


def adapt_multipliers(
    multipliers: Tensor,
    gaussians: Gaussians,
    values: Tensor,
    success: Tensor,
    membership: Membership,
    *,
    pooled: bool,
    stalled: bool,
) -> None:
    """Update `[clusters, sets]` multipliers in place, after `values` of `[n, sets, k]` were tried.

    A multiplier grows if the successes, `[n, sets]`, lie over one deviation from the mean.
    `pooled` measures their average, as RV-GOMEA does; otherwise their distances are averaged.
    It shrinks without a success, but below 1 only once the population has `stalled`.
    """
    weight = as_weights(success, values.dtype)
    count = membership.total(weight)
    if pooled:
        average = membership.total(values * weight.unsqueeze(-1)).div_(count.unsqueeze(-1))
        ratio = _longest(gaussians.standardise(average, Membership()))
    else:
        distances = _longest(gaussians.standardise(values, membership))
        ratio = membership.total(distances.mul_(weight)).div_(count)
    # Arithmetic on 0 and 1 is several times faster than `where` on masks as random as these.
    succeeded = count.clamp_max_(1)
    far = torch.gt(ratio, SDR_THRESHOLD, out=ratio)
    if stalled:
        multipliers.clamp_(min=succeeded)
    factor = succeeded.mul_(1 - DECREASE).add_(DECREASE).add_(far, alpha=1 / DECREASE - 1)
    multipliers.mul_(factor).clamp_(COLLAPSED / 2 if stalled else 1, _LARGEST)


def _longest(vectors: Tensor) -> Tensor:
    return vectors.abs_().squeeze(-1) if vectors.shape[-1] == 1 else vectors.abs_().amax(-1)
