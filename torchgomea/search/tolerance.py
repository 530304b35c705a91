"""How near to 0 an equality must be to hold: as the user has said, or else by its own scale."""

from math import inf

import torch
from torch import Tensor

from torchgomea.base.state import Stateful
from torchgomea.problem.graybox import structure_of
from torchgomea.problem.problem import Problem

_ROUNDINGS = 16  # of an equality's terms: what a longer sum of them loses
_DEVIATIONS = 4  # of its noise, where that was measured
_NEAR = 100  # deviations, within which a point may be as near as it can get
_LATITUDE = 8  # the factor by which those terms may differ between the points of one run
_OF_SAMPLES = 1e-6  # of a typical value, for a search without slopes, which needs room to move
_WIDEST = 1e-4  # pymoo's own tolerance, and that of the CEC competitions
_LEAST_SAMPLES = 3  # one or two may be start points that meet the equality already


class Tolerance(Stateful):
    """Each of the function's own constraints has a *band*, by which it may miss.

    An inequality has none, unless an opposite one leaves it no inside. A search with slopes
    `measure`s the bands where it meets the constraints: the start range says nothing of their
    rounding there, since idle bounds may be any distance away.
    """

    saved = ("bands", "is_sampled", "sizes", "loss")

    def __init__(self, problem: Problem, like: Tensor) -> None:
        local = box.local_inequalities if (box := structure_of(problem)) else 0
        self._equations = box.local_equalities if box else 0
        self._count, self._equalities = problem.constraints - local, problem.equalities
        self._is_front = problem.objectives > 1  # on which no one point is best
        self._precision = torch.finfo(like.dtype).eps
        self.is_given = problem.equality_tolerance is not None
        self.slack = problem.equality_tolerance or 0.0  # what a search may spend
        self.by_slopes = False  # whether the search will measure the equalities' bands
        self.is_sampled = self.is_given
        self.bands: Tensor | None = None  # [count]; None while all are 0
        self.sizes: Tensor | None = None  # [count], of their terms at the best measured point
        self.loss = inf  # of that point
        if self._equalities:
            self.bands = like.new_zeros(self._count)
            self.bands[-self._equalities :] = self.slack

    def excess(self, g: Tensor, *, of_sums: bool = False) -> Tensor:
        """Constraints `[..., c]` as inequalities, which hold where `<= 0`.

        Those `of_sums`, as mixing has them, end without a gray box's equations.
        """
        if self.bands is None:
            return g
        end = g.shape[-1] + self._equations * of_sums
        first, last = end - self._count, end - self._equalities
        own = torch.cat([g[..., first:last], g[..., last:].abs()], -1)
        own = own - self.bands[: own.shape[-1]]
        return torch.cat([g[..., :first], own], -1) if first else own

    def sample(self, g: Tensor) -> None:
        """Set the equalities' first bands by the first `[n, c]` values."""
        if self.is_sampled or self.bands is None:
            return
        sizes = g[:, -self._equalities :].abs()
        if len(sizes := sizes[sizes.isfinite().all(1)]) < _LEAST_SAMPLES:
            return
        share = max(_ROUNDINGS * self._precision, 0 if self.by_slopes else _OF_SAMPLES)
        bands = share * sizes.sort(0).values[max(len(sizes) // 4, 1)]
        # Far from the solution all values may be huge, and then say nothing of it.
        bands = bands.clamp_max_(_WIDEST)
        self.bands, self.is_sampled = torch.cat([self.bands[: -self._equalities], bands]), True

    def measure(self, g: Tensor, sizes: Tensor, noise: Tensor, tight: Tensor, loss: float) -> None:
        """Learn the bands of the `tight` constraints from a point, if it nearly meets all.

        Args:
            g: Its `[c]` constraints.
            sizes: `[c]`, of their terms: the sum of each slope times its variable.
            noise: `[c]`, their measured deviations, or 0.
            tight: `[c]`, those that have no inside.
            loss: Its objective. Only the best point so far may narrow a band, or widen it much.
        """
        if not (self.excess(g) <= self._precision**0.4 * sizes + _NEAR * noise).all():
            return
        first = len(g) - self._count
        sizes, tight = sizes[first:], tight[first:] & (sizes[first:] > 0)
        rounding = _ROUNDINGS * self._precision * sizes + _DEVIATIONS * noise[first:]
        bands = torch.zeros_like(sizes) if self.bands is None else self.bands
        if self.sizes is None or loss <= self.loss or self._is_front:
            # One of many equations may be small here by chance, and not at the earlier points.
            kept = sizes
            if self.sizes is not None:
                now, before = (
                    own.where(tight, 0).nan_to_num(0, 0).max() for own in (sizes, self.sizes)
                )
                kept = sizes.maximum(
                    self.sizes.nan_to_num(0, 0) * (now / before).nan_to_num(0, 0).clamp_max(1)
                )
            self.sizes, self.loss = kept, loss
            widest = _LATITUDE * (rounding + _ROUNDINGS * self._precision * (kept - sizes))
            bands = bands.minimum(widest).where(tight, bands)
        self.bands = bands.maximum(rounding).where(tight & (sizes <= _LATITUDE * self.sizes), bands)
