"""CMA-ES on all variables, with the active update and a diagonal that is learned apart.

It follows *Diagonal Acceleration for Covariance Matrix Adaptation Evolution Strategies* by Akimoto
and Hansen, whose symbols the comments give. The diagonal has few parameters and so learns fast: a
separable problem does not wait for the correlations.
"""

from math import exp, log, sqrt

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device
from torchgomea.base.state import Stateful
from torchgomea.sampling.folding import Folding
from torchgomea.search.task import Task

MOST_CORRELATED = 300  # variables. Ours: more would take millions of evaluations to learn
_MOST_SHRINKAGE = 0.75  # the paper's: no update takes more than this from a direction's variance
_WORST_CONDITION = 1e14  # Ours: near the most that float64 can decompose


def default_size(dim: int) -> int:
    """λ, the paper's."""
    return 4 + int(3 * log(dim))


class Rates:
    """The paper's defaults. Row 0 is for the correlations, and row 1 for the diagonal."""

    def __init__(self, dim: int, size: int, device: torch.device) -> None:
        self.size, self.parents = size, size // 2
        raw = np.log((size + 1) / 2 / np.arange(1, size + 1))
        good, bad = raw[: self.parents], raw[self.parents :]
        mass = _mass(good)  # mu_w
        self.step = (mass + 2) / (dim + mass + 5)  # c_sigma
        self.step_gain = sqrt(self.step * (2 - self.step) * mass)
        self.damping = 1 + self.step + 2 * max(0, sqrt((mass - 1) / (dim + 1)) - 1)  # d_sigma
        self.expected = sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2))  # chi_n

        freedom = np.array([[(dim + 1) / 2], [1]])  # m / n
        one = 1 / (2 * (freedom + 1) * (dim + 1) ** 0.75 + mass / 2)  # c_1
        mu = np.minimum((mass + 1 / mass - 2 + size / (2 * size + 10)) * one, 1 - one)  # c_mu
        path = np.sqrt(mass * one) / 2  # c_c
        active = np.minimum(1 + one / mu, 1 + 2 * _mass(bad) / (mass + 2))
        weights = mu * np.hstack([np.tile(good / good.sum(), (2, 1)), -active * bad / bad.sum()])
        self.one, self.path, self.total = one[:, 0], path[:, 0], weights.sum(1)
        self.recombination = to_device(good / good.sum(), device)
        self.weights = to_device(np.hstack([weights, np.diag(self.one)]), device)  # then the paths
        self.path_decay = to_device(1 - path, device)
        self.path_gain = to_device(np.sqrt(path * (2 - path) * mass), device)
        # For t_eig: ten times the paper's, which costs no evaluations that we could measure.
        self.period = max(1, int(1 / (dim * (one + mu)[0, 0])))


class CMAES(Stateful):
    """`start`, then `sample` and `update` in turn. Its state is float64, and ignores the bounds.

    The step size is folded into `deviation`, and the `paths` are in its units.
    """

    saved = (
        *("size", "age", "mean", "deviation", "step_path", "paths"),
        *("root", "inverse_root", "pending", "condition", "donors"),
    )

    def __init__(self, task: Task) -> None:
        self._task, self._folding = task, Folding(task)
        self._correlated = 1 < task.dim <= MOST_CORRELATED
        self._rates: Rates | None = None
        self.size = self.age = 0
        nothing = task.lower.new_empty(0, dtype=torch.float64)
        self.mean = self.deviation = self.step_path = nothing  # [dim]: m, sigma * D and p_sigma
        self.paths = nothing  # [2, dim], p_c and p_c,D
        self.root = self.inverse_root = self.pending = nothing  # [dim, dim]: of C; and Z
        self.condition = 1.0  # of C
        self.donors = nothing  # [k, dim], whose labels the samples take, if there are categories
        self._latest: tuple[Tensor, Tensor] | None = None  # a sample of this very model, and its z

    @property
    def centre(self) -> Tensor:
        """`[1, dim]`, the mean as a point of the problem."""
        x, labels = self._folding.fold(self.mean[None]), self._task.labels
        return x if labels is None else self.donors.round().mode(0).values.where(labels > 0, x)

    @property
    def is_spent(self) -> bool:
        """Whether rounding has taken over, in the samples or in the model."""
        least = self._task.precision * self.mean.abs()
        is_narrow = self.deviation <= least.clamp_min_(torch.finfo(self._task.dtype).tiny ** 0.5)
        return self.condition >= _WORST_CONDITION or bool(is_narrow.all())

    def start(self, x: Tensor, reach: float, size: int, widths: Tensor | None = None) -> None:
        """Around `[1, dim]`, with deviations of this share of the start range, or of `widths`."""
        dim = self._task.dim
        self.size, self.age, self.condition = size, 0, 1.0
        is_global, widths = widths is None, self._task.widths() if widths is None else widths
        self.mean, self.deviation = self._folding.unfold(x)[0], widths.double()
        self.widen(reach)
        if self._task.labels is not None:
            self.donors = self._task.start_points(size) if is_global else x.clone()
        self.step_path, self.paths = torch.zeros_like(self.mean), self.mean.new_zeros(2, dim)
        if self._correlated:
            self.root = self.inverse_root = torch.ones_like(self.mean).diag()
            self.pending = torch.zeros_like(self.root)

    def widen(self, factor: float) -> None:
        deviation = torch.minimum(self.deviation * factor, self._folding.widest)
        self.deviation, self._latest = self._task.alive(deviation, self.mean), None

    def sample(self, count: int | None = None) -> Tensor:
        """Points within the bounds: `[size, dim]`, or so many."""
        task = self._task
        z = task.normal(count or self.size, task.dim).double()
        x = self._folding.fold(self.mean.addcmul(self.deviation, self._correlate(z)))
        if task.labels is not None:
            donors = self.donors.gather(0, (task.uniform(*x.shape) * len(self.donors)).long())
            x = task.inherit(x, donors)
        self._latest = x, z
        return x

    def update(self, x: Tensor, order: Tensor) -> None:
        """Learn from `[size, dim]` samples, in this order from the best. They may be old ones."""
        rates, dim, z = self._current_rates(), self._task.dim, self._noise_of(x)[order]
        self.age += 1
        if self._task.labels is not None:
            self.donors = x[order[: rates.parents]]
        shift = rates.recombination @ z[: rates.parents]
        step = self._correlate(shift)
        self.mean = self.mean.addcmul(self.deviation, step).clamp_(*self._folding.limits)

        # Cumulative step-size adaptation. A path's variance starts at 0, and gamma allows for that.
        self.step_path.mul_(1 - rates.step).add_(shift, alpha=rates.step_gain)
        length, gamma = float(self.step_path.norm()), 1 - (1 - rates.step) ** (2 * self.age)
        growth = (length / rates.expected - sqrt(gamma)) * rates.step / rates.damping
        self.paths.mul_(rates.path_decay)
        if length**2 < gamma * dim * (2 + 4 / (dim + 1)):  # h_sigma
            self.paths.addcmul_(rates.path_gain, step)

        worse = z[rates.parents :]
        worse.mul_(sqrt(dim) / worse.norm(dim=1, keepdim=True).clamp_min_(1e-30))
        white = self.paths @ self.inverse_root if self._correlated else self.paths
        self._learn_shape(torch.cat([z, white]), rates)
        self.widen(exp(min(growth, 1)))

    def _noise_of(self, x: Tensor) -> Tensor:
        """The z of these points, shortened as in Hansen's *Injecting External Solutions*."""
        if self._latest is not None and self._latest[0] is x:
            return self._latest[1]
        task, dim = self._task, self._task.dim
        z = (self._folding.unfold(x) - self.mean) / self.deviation
        z = z.nan_to_num_(0, 0, 0)
        if task.labels is not None:
            z = z.where(task.labels == 0, task.normal(*x.shape).double())
        z = z @ self.inverse_root if self._correlated else z
        longest = sqrt(dim) + 2 * dim / (dim + 2)
        return z * (longest / z.norm(dim=1, keepdim=True)).clamp_max_(1)

    def _learn_shape(self, steps: Tensor, rates: Rates) -> None:
        """The rank-mu, active and rank-one updates, from whitened `[size + 2, dim]` steps."""
        expected = rates.total + rates.one * (1 - (1 - rates.path) ** (2 * self.age))
        # Beta: among strong correlations, a change of the diagonal would undo them.
        damping = max(1, sqrt(self.condition) - 1)
        change = (rates.weights[1] @ steps.square()).sub_(expected[1])
        stretch = change.div_(2 * damping).clamp_(-1, 1).exp_()
        if self._correlated:
            self.pending.addmm_(steps.T * rates.weights[0], steps).diagonal().sub_(expected[0])
            if self.age % rates.period == 0:
                stretch *= self._decompose()
        self.deviation *= stretch
        self.paths /= stretch

    def _decompose(self) -> Tensor:
        """Apply the pending updates. Returns the part that belongs to the diagonal."""
        least = float(torch.linalg.eigvalsh(self.pending)[0])
        change = self.pending.mul_(_MOST_SHRINKAGE / max(-least, _MOST_SHRINKAGE))
        change.diagonal().add_(1)
        covariance = self.root @ change @ self.root
        stretch = covariance.diagonal().sqrt()
        variances, axes = torch.linalg.eigh(covariance / stretch.outer(stretch))
        lengths = variances.clamp_min_(1 / _WORST_CONDITION).sqrt_()
        self.root, self.inverse_root = (axes * lengths) @ axes.T, (axes / lengths) @ axes.T
        self.condition = float(lengths[-1] / lengths[0]) ** 2
        self.pending.zero_()
        return stretch

    def _correlate(self, z: Tensor) -> Tensor:
        return z @ self.root if self._correlated else z

    def _current_rates(self) -> Rates:
        if self._rates is None or self._rates.size != self.size:
            self._rates = Rates(self._task.dim, self.size, self._task.device)
        return self._rates


def _mass(weights: Array) -> float:
    """The effective number of samples."""
    return float(weights.sum() ** 2 / np.square(weights).sum())
