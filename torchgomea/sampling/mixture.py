"""AMaLGaM's normal distributions over whole solutions, one for each cluster (Bosman 2010, 5)."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device
from torchgomea.base.state import Stateful
from torchgomea.sampling.bayesian import estimate_networks
from torchgomea.sampling.gaussians import Gaussians, estimate, within_range
from torchgomea.sampling.membership import Clusters
from torchgomea.sampling.parameters import Factorisation
from torchgomea.sampling.redrawing import MOST_OUTSIDE, draw_again, is_outside, shifted_within
from torchgomea.sampling.variance_scaling import COLLAPSED, adapt_multipliers
from torchgomea.search.task import Task

MODELS: dict[Factorisation, Callable[[Tensor], Gaussians]] = {
    "full": estimate,
    "bayesian": estimate_networks,
    "univariate": partial(estimate, diagonal=True),
}


class Mixture(Stateful):
    """Each generation is one `fit`, one `sample` and one `adapt`."""

    saved = ("mean", "multipliers")

    def __init__(
        self, task: Task, model: Factorisation, clusters: int, *, redraws: bool = False
    ) -> None:
        self._task, self._estimate, self._redraws = task, MODELS[model], redraws
        self.mean: Tensor | None = None  # [clusters, dim], of the last selection
        self.multipliers = torch.ones(clusters, 1, device=task.device, dtype=task.dtype)
        self._gaussians: Gaussians  # with one set, of all variables
        self._selection: Tensor  # [clusters, s, dim], the donors of categories
        self._movement: Tensor  # [clusters, dim], the AMS times the multiplier

    def reorder(self, previous: Tensor) -> None:
        """Let each of `[clusters]` go on from the `previous` cluster given for it."""
        self.multipliers = self.multipliers[previous]
        self.mean = None if self.mean is None else self.mean[previous]

    def fit(self, selection: Tensor, best: Tensor | None = None) -> None:
        """Learn from `[clusters, s, dim]`. A shrinking cluster is centred on its `best` point."""
        gaussians = self._gaussians = self._estimate(selection.unsqueeze(2))
        gaussians.deviation *= self.multipliers.sqrt().unsqueeze(-1)
        gaussians.deviation = self._task.alive(gaussians.deviation, gaussians.mean)
        mean, self._selection = gaussians.mean[:, 0], selection
        previous, self.mean = mean if self.mean is None else self.mean, mean
        self._movement = within_range((mean - previous).mul_(self.multipliers))
        if best is not None:
            gaussians.mean = torch.where(self.multipliers < 1, best, mean).unsqueeze(1)

    def sample(self, labels: Array, shifts: Array) -> Tensor:
        """`[n, dim]` points of the clusters `labels`, each moved `shifts` mean shifts ahead."""
        task, x = self._task, self._sample(labels, shifts)
        if task.labels is None:
            return x
        rows = (task.uniform(*x.shape) * self._selection.shape[1]).long()
        variables = torch.arange(task.dim, device=task.device)
        clusters = to_device(labels[:, None], task.device)
        return task.inherit(x, self._selection[clusters, rows, variables])

    def _sample(self, labels: Array, shifts: Array) -> Tensor:
        task, clusters = self._task, self._clusters(labels)
        samples = self._draw(clusters)
        x, movement = samples[:, 0], clusters.spread(self._movement)
        lengths = to_device(shifts[:, None], task.device, task.dtype)
        if not task.bounded:
            return x.addcmul_(movement, lengths)
        bounds = task.lower, task.upper
        if self._redraws:
            excess = draw_again(samples, lambda rows: self._draw(clusters.of_rows(rows)), *bounds)
            x = shifted_within(x, movement * lengths, *bounds)
        else:  # clipping skews a cluster away from the bound, by more the wider it is
            x.addcmul_(movement, lengths)
            excess = is_outside(samples, *bounds).to(x.dtype) - MOST_OUTSIDE
        self.multipliers /= 1 + (clusters.total(excess) > 0)
        return task.clip(x)

    def adapt(self, successes: Tensor, labels: Array, stalled: Array) -> None:
        """Learn from `[n, dim]` successes of the clusters `labels`; `stalled` is `[clusters]`."""
        found = len(labels) > 0
        if not found:  # `Clusters` needs a row
            successes, labels = self._gaussians.mean[0], np.zeros(1, int)
        values, clusters = successes.unsqueeze(1), self._clusters(labels)
        success = torch.full((len(labels), 1), found, device=values.device)
        for state in np.unique(stalled).tolist():
            new = self.multipliers.clone()
            adapt_multipliers(
                new, self._gaussians, values, success, clusters, pooled=False, stalled=state
            )
            chosen = to_device((stalled == state)[:, None], values.device)
            self.multipliers = torch.where(chosen, new, self.multipliers)

    @property
    def collapsed(self) -> bool:
        """Whether all distributions have shrunk to points."""
        mean, deviation = self._gaussians.mean, self._gaussians.deviation
        point = (mean + deviation == mean).all(-1)
        return bool((point | (self.multipliers <= COLLAPSED)).all())

    def _draw(self, clusters: Clusters) -> Tensor:
        noise = self._task.normal(len(clusters.labels), 1, self._task.dim)
        return self._gaussians.sample(noise, clusters)

    def _clusters(self, labels: Array) -> Clusters:
        return Clusters(labels, len(self.multipliers), self._task.device, self._task.dtype)
