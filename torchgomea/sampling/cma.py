"""The CMA-ES sampling model of Bouter et al. 2021, section 7.2, for each cluster and linkage set.

The paper gives the weights and leaves the rest to CMA-ES; the learning rates here are the usual
ones of that strategy. Ours: GOM keeps old values where a sample is refused, so the selection is no
fresh draw from the model. It is learned from by position, as CMA-ES learns from injected solutions.
"""

from functools import cache
from math import sqrt

import torch
from torch import Tensor

from torchgomea.base.state import Stateful
from torchgomea.linkage.waves import SizeClass, Wave
from torchgomea.sampling.gaussians import Gaussians, correlation_root, estimate, within_range
from torchgomea.sampling.membership import Membership
from torchgomea.sampling.samplers import Sampler
from torchgomea.search.task import Task


class Strategies(Stateful):
    """The states of one size class, each tensor `[clusters, sets, ...]`.

    The step size is folded into the deviations, and the rank-one path is in their units.
    """

    saved = ("mean", "deviation", "root", "path", "step_path", "started")

    def __init__(self, task: Task, clusters: int, kind: SizeClass) -> None:
        self._first = kind.sets.start
        shape = (clusters, kind.sets.stop - kind.sets.start, kind.size)
        self.mean, self.deviation, self.path, self.step_path = (
            torch.zeros(shape, device=task.device, dtype=task.dtype) for _ in range(4)
        )
        self.root = torch.ones_like(self.mean).diag_embed()
        self.started = False

    def update(self, wave: Wave, selection: Tensor) -> Gaussians:
        sets = slice(wave.sets.start - self._first, wave.sets.stop - self._first)
        mean, deviation, root = self.mean[:, sets], self.deviation[:, sets], self.root[:, sets]
        weights = _weights(selection.shape[1], mean.dtype, mean.device)
        if self.started:
            steps = (
                (selection - mean.unsqueeze(1)).div_(deviation.unsqueeze(1)).nan_to_num_(0, 0, 0)
            )
            if wave.real is not None:
                steps *= wave.real.unsqueeze(1)
            self._adapt(sets, steps.transpose(1, 2), weights, wave.real)
        else:
            deviation.copy_(estimate(selection, wave.real, diagonal=True).deviation)
        mean.copy_((selection * weights[:, None, None]).sum(1))
        return Gaussians(mean, deviation, root if wave.size > 1 else None)

    def _adapt(self, sets: slice, steps: Tensor, weights: Tensor, real: Tensor | None) -> None:
        """Learn from `[clusters, sets, s, k]` steps away from the old mean, in deviations."""
        deviation, root = self.deviation[:, sets], self.root[:, sets]
        path, step_path = self.path[:, sets], self.step_path[:, sets]
        k, mass = steps.shape[-1], _mass(len(weights), weights.dtype)
        path_rate = (4 + mass / k) / (k + 4 + 2 * mass / k)  # c_c
        step_rate = (mass + 2) / (k + mass + 5)  # c_sigma
        rank_one = 2 / ((k + 1.3) ** 2 + mass)  # c_1
        rank_mu = min(0.9 - rank_one, 2 * (mass - 1.75 + 1 / mass) / ((k + 2) ** 2 + mass))
        damping = 1 + step_rate + 2 * max(0, sqrt((mass - 1) / (k + 1)) - 1)  # d_sigma

        white = steps
        if k > 1:
            white = torch.linalg.solve_triangular(root.mT, steps, upper=True, left=False)
        longest = sqrt(k) + 2 * k / (k + 2)  # an injected step counts as no longer than this
        shortening = (longest / white.norm(dim=-1, keepdim=True)).clamp_max_(1)
        steps, white = steps * shortening, (white * shortening).nan_to_num_(0, 0, 0)
        weights = weights[:, None]
        path.mul_(1 - path_rate).add_(
            (steps * weights).sum(2), alpha=sqrt(path_rate * (2 - path_rate) * mass)
        )
        step_path.mul_(1 - step_rate).add_(
            (white * weights).sum(2), alpha=sqrt(step_rate * (2 - step_rate) * mass)
        )

        covariance = (1 - rank_one - rank_mu) * (root @ root.mT)
        covariance += rank_one * path.unsqueeze(-1) * path.unsqueeze(-2)
        covariance += rank_mu * (steps * weights).mT @ steps
        stretch = covariance.diagonal(dim1=-2, dim2=-1).sqrt()
        root.copy_(correlation_root(covariance / (stretch.unsqueeze(-1) * stretch.unsqueeze(-2))))
        path /= stretch

        size = k if real is None else real.sum(-1, keepdim=True).to(steps.dtype)
        expected = size**0.5 * (1 - 1 / (4 * size) + 1 / (21 * size**2))
        excess = step_path.norm(dim=-1, keepdim=True) / expected - 1  # cumulative step-size rule
        within_range(
            deviation.mul_(stretch).mul_((excess * step_rate / damping).clamp_max_(1).exp_())
        )


def _weights(count: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    ranks = torch.arange(1, count + 1, device=device, dtype=dtype)
    weights = ((count + 1) / ranks).log_()  # section 7.2.1
    return weights.div_(weights.sum())


@cache
def _mass(count: int, dtype: torch.dtype) -> float:
    """mu_eff, computed on the host so that no wave reads it back."""
    return 1 / float(_weights(count, dtype, torch.device("cpu")).square().sum())


class CMASampler(Sampler):
    saved = ("strategies",)

    def __init__(self, task: Task, clusters: int, classes: list[SizeClass]) -> None:
        self.strategies = [Strategies(task, clusters, kind) for kind in classes]
        self._by_size = {kind.size: s for kind, s in zip(classes, self.strategies, strict=True)}

    def fit(self, wave: Wave, selection: Tensor) -> Gaussians:
        return self._by_size[wave.size].update(wave, selection)

    def end_generation(self) -> None:
        for strategies in self.strategies:
            strategies.started = True

    def reorder(self, previous: Tensor) -> None:
        for strategies in self.strategies:
            for name in ("mean", "deviation", "root", "path", "step_path"):
                setattr(strategies, name, getattr(strategies, name)[previous])

    def multipliers(self, wave: Wave) -> None:
        return None

    def adapt(
        self,
        wave: Wave,
        gaussians: Gaussians,
        values: Tensor,
        success: Tensor,
        membership: Membership,
        stalled: bool,
    ) -> None:
        """All learning is from the next selection."""

    @property
    def collapsed(self) -> bool:
        return all(bool((s.mean + s.deviation == s.mean).all()) for s in self.strategies)
