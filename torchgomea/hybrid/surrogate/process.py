"""A Gaussian process that learns its metric as the search goes, one gradient step to a fit.

Its kernel is Matérn's 5/2, plus a plane and a bowl. All outputs share it, so that many cost little
more than one. See *Gaussian Processes for Machine Learning* by Rasmussen and Williams, 2.2 and 5.4.
"""

from dataclasses import dataclass, replace
from math import exp, sqrt

import numpy as np
import scipy

from torchgomea.base.host import Array
from torchgomea.base.state import Stateful

# Outputs are linear up to one of these multiples of their median, and logarithmic beyond.
_WARPS = np.array([1e3, 2, 0.3])
_METRIC_RATE, _METRIC_DECAY = 0.055, 0.02
_MOST_CHANGE = 0.3  # of the logarithm of a length, in one fit
# The logarithms of the length, the noise and the trend: their first values, least and most.
_FIRST, _LEAST, _MOST = np.array([[0.7, -8, 0], [-2, -22, -6], [3.4, 0, 8]])
_TINY = 1e-300


def squared_distances(a: Array, b: Array) -> Array:
    distances: Array = scipy.spatial.distance.cdist(a, b, "sqeuclidean")
    return distances


def _matern(squares: Array) -> tuple[Array, Array]:
    """Its values, and its slopes by the squared distances."""
    r = np.sqrt(5 * squares)
    decay = np.exp(-r)
    linear = (1 + r) * decay
    return linear + (5 / 3) * squares * decay, (-5 / 6) * linear


@dataclass
class Kernel:
    metric: Array  # [k, k], from features to units of the length
    extent: float  # of the features
    trend: float  # the deviation of the plane and the bowl
    noise: float  # a variance

    def basis(self, u: Array) -> Array:
        """`[n, k + 2]`, whose products are the kernel of the mean, the plane and the bowl."""
        basis = np.ones((len(u), u.shape[1] + 2))
        basis[:, 2:] = u * (self.trend / self.extent)
        basis[:, 1] = np.square(basis[:, 2:]).sum(1) / self.trend
        return basis

    def __call__(self, a: Array, b: Array) -> Array:
        smooth = _matern(squared_distances(a @ self.metric, b @ self.metric))[0]
        return smooth + self.basis(a) @ self.basis(b).T


@dataclass
class Posterior:
    """Predicts `q` outputs, each warped and then scaled to a deviation of 1."""

    kernel: Kernel
    points: Array  # [n, k]
    whitening: Array  # [n, n], the inverse of the Cholesky factor
    weights: Array  # [n, q]
    scales: Array  # [q], the deviations of the process
    origins: Array  # [q], the outputs at which each warp is 0
    knees: Array  # [q], how far from there it bends
    means: Array  # [q], of the warped outputs
    deviations: Array

    def __post_init__(self) -> None:
        self._z, self._basis = self.points @ self.kernel.metric, self.kernel.basis(self.points)

    def warp(self, y: Array) -> Array:
        warped: Array = (np.arcsinh((y - self.origins) / self.knees) - self.means) / self.deviations
        return warped

    def predict(self, u: Array) -> tuple[Array, Array]:
        """The `[n, q]` means and deviations."""
        near = self.kernel(u, self.points)
        explained = np.square(near @ self.whitening.T).sum(1)
        variances = 1 + np.square(self.kernel.basis(u)).sum(1) - explained
        return near @ self.weights, np.outer(np.sqrt(variances.clip(0)), self.scales)

    def bounds_at(self, u: Array, doubts: Array) -> tuple[Array, Array]:
        """At `[k]`, the `[q]` means plus so many deviations, and their `[q, k]` slopes."""
        kernel = self.kernel
        gaps, basis = u @ kernel.metric - self._z, kernel.basis(u[None])[0]
        near, slopes = _matern(np.einsum("ij,ij->i", gaps, gaps))
        near += self._basis @ basis
        white = self.whitening @ near
        deviation = sqrt(max(1 + basis @ basis - white @ white, 1e-15))
        shares = doubts * self.scales / deviation
        weights = self.weights.T - shares[:, None] * (white @ self.whitening)
        by_basis = (weights @ self._basis + shares[:, None] * basis) / kernel.extent
        gradients = 2 * ((weights * slopes) @ gaps) @ kernel.metric.T
        gradients += kernel.trend * by_basis[:, 2:] + 2 * by_basis[:, 1:2] * basis[2:]
        return near @ self.weights + shares * deviation**2, gradients

    def expecting(self, u: Array) -> "Posterior":
        """As if these points had their predicted values, which leaves no doubt around them."""
        known = self.kernel(u, self.points) @ self.whitening.T
        own = _whitening(self.kernel(u, u) - known @ known.T, self.kernel.noise)[0]
        count = len(self.points)
        whitening = np.zeros((count + len(u),) * 2)
        whitening[:count, :count], whitening[count:, count:] = self.whitening, own
        whitening[count:, :count] = -own @ known @ self.whitening
        weights = np.r_[self.weights, np.zeros((len(u), len(self.scales)))]
        return replace(self, points=np.r_[self.points, u], whitening=whitening, weights=weights)


class Process(Stateful):
    saved = ("metric", "logs")

    def __init__(self, features: int) -> None:
        self.metric = np.eye(features)  # symmetric, with a determinant of 1
        self.logs = _FIRST.copy()

    def fit(self, u: Array, y: Array, origins: Array) -> Posterior:
        """To `[n, k]` features around 0, and `[n, q]` finite outputs."""
        count, (length, noise, trend) = len(u), np.exp(self.logs)
        extent, spread = (sqrt(np.square(own).sum() / count) or 1 for own in (u, u @ self.metric))
        kernel = Kernel(self.metric / (spread * length), extent, sqrt(trend), noise)
        z, basis = u @ kernel.metric, kernel.basis(u)
        smooth, slopes = _matern(squared_distances(z, z))
        whitening, kernel.noise = _whitening(smooth + basis @ basis.T, noise)

        # Each output takes its likeliest warp.
        gaps = (y - origins)[..., None]
        sizes = np.sort(np.abs(gaps), 0)
        knees = np.maximum(sizes[count // 2], 1e-9 * sizes[-1] + _TINY) * _WARPS
        warped = np.arcsinh(gaps / knees)
        means, deviations = warped.mean(0), warped.std(0) + 1e-12
        white = np.tensordot(whitening, (warped - means) / deviations, 1)
        variances = np.square(white).mean(0) + _TINY
        stretches = np.log(np.hypot(gaps, knees)).mean(0) + np.log(deviations)
        best = np.arange(y.shape[1]), (stretches + np.log(variances) / 2).argmin(1)
        weights, scales = whitening.T @ white[:, *best], np.sqrt(variances[best])

        unit = weights / scales
        pulls = unit @ unit.T / y.shape[1] - whitening.T @ whitening
        self._learn(pulls, slopes, z, basis[:, 1:], kernel.noise)
        warp = origins, knees[best], means[best], deviations[best]
        return Posterior(kernel, u, whitening, weights, scales, *warp)

    def _learn(self, pulls: Array, slopes: Array, z: Array, trend: Array, noise: float) -> None:
        """One step up the likelihood, given twice its slope by the kernel's matrix."""
        (count, size), forces = z.shape, pulls * slopes
        stretch = 2 * ((z.T * forces.sum(1)) @ z - z.T @ forces @ z)  # by the metric's logarithm
        steps = (
            -0.3 * (stretch.trace() + (self.logs[0] - 0.5) / 2) / sqrt(count),
            noise * pulls.trace() / 2 - 0.2,
            0.15 * np.vdot(pulls @ trend, trend),
        )
        limits = np.array([_MOST_CHANGE, 1, 0.5])
        self.logs[1] = np.log(noise)
        self.logs = (self.logs + np.clip(steps, -limits, limits)).clip(_LEAST, _MOST)

        # Variables differ in scale more often than they are correlated.
        uniform = stretch.trace() / size * np.eye(size)
        stretch = (stretch + np.diag(stretch.diagonal())) / 2 - uniform
        changes, axes = np.linalg.eigh(_METRIC_RATE / sqrt(count / size + 1) * stretch)
        root = self.metric @ (axes * np.exp(changes.clip(-_MOST_CHANGE, _MOST_CHANGE)))
        squares, axes = np.linalg.eigh(root @ root.T)
        logs = np.log(squares.clip(1e-14)) * (1 - _METRIC_DECAY) / 2
        self.metric = (axes * np.exp(logs - logs.mean())) @ axes.T


def _whitening(matrix: Array, noise: float) -> tuple[Array, float]:
    """The inverse Cholesky factor with noise on the diagonal, and how much of it that took."""
    while True:
        factor, failure = scipy.linalg.lapack.dpotrf(matrix + noise * np.eye(len(matrix)), lower=1)
        if not failure:
            return scipy.linalg.lapack.dtrtri(factor, lower=1)[0], noise
        noise *= exp(2)
