"""Levenberg and Marquardt's method on residuals, and BFGS on the rest, for many small problems.

Every row makes one trial a step, so one request serves all. Nothing else is shared between rows,
and they come and go at any step.
"""

from math import inf

import torch
from torch import Tensor

from torchgomea.descent.dense.model import Models
from torchgomea.descent.dense.partition import Partition
from torchgomea.descent.parts import LEAST_CUT, MOST_CUT, ULPS
from torchgomea.descent.rows import Rows
from torchgomea.search.requests import Steps

_GOOD, _GROWTH = 0.5, 3.0  # a step that gains this share of its promise lets the next one grow
_FIRST_DAMPING, _LESS, _MORE = 1e-3, 0.2, 6.0  # Marquardt's, and its factors
_TIMID = 1.5  # a step that gains this many times what was expected was too short
_ROUGH = 3e-3  # a row that trails has ended when it gains no more than this share of the gap
_MOST_STEPS = 60  # and as many for each variable: a descent that creeps must not starve the hops


class DenseDescents(Rows):
    saved = ("parts", "x", "models", "radius", "damping", "steps")

    def __init__(self, partition: Partition, parts: Tensor, x: Tensor) -> None:
        """From `[n, k]` starts, which the first step evaluates."""
        self._partition, self.parts, self.x = partition, parts, x
        self.models = Models(partition, x)
        self.radius = x.new_full((len(x),), inf)  # of a step, in its model's metric
        self.damping = x.new_full((len(x),), _FIRST_DAMPING * partition.has_loss)
        self.steps = self.spent = torch.zeros_like(parts)  # `spent` is of the last step

    def __len__(self) -> int:
        return len(self.parts)

    def step(self, rivals: Tensor, central: Tensor) -> Steps[Tensor]:
        """Returns `[n]`, the rows that have ended: at an optimum, or too far above their `rivals`.

        The `central` rows take any differences on both sides.
        """
        partition, parts, models = self._partition, self.parts, self.models
        units, is_new, precision = partition.units[parts], self.steps == 0, partition.task.precision
        lower, upper, scale = partition.lower[parts], partition.upper[parts], units + (units == 0)
        room = (lower - self.x) / scale, (upper - self.x) / scale
        merit = models.merit(models.f, models.g)
        move, promise = models.propose(
            room, units > 0, self.damping, self.radius, 1 + self.x.abs() / scale
        )
        x = torch.where(move >= room[1], upper, self.x.addcmul(move, units).clamp_(lower, upper))
        x = torch.where(move <= room[0], lower, x)  # exactly, whatever the rounding
        move = (x - self.x) / scale

        readings = yield from partition.read(parts, x)
        f, g = partition.outputs(readings, len(x))
        gain, (slope, expected) = merit - models.merit(f, g), models.expected(move)
        rounding = ULPS * precision * merit.abs()
        accepted = (is_new & (f < inf)) | (gain > 0) | models.is_nearer(g, gain >= -rounding)
        length = models.length(move)
        resolution = precision ** (0.8 if partition.by_autograd else 0.6)
        is_tiny = (move.abs() <= resolution * (self.x.abs() / scale + resolution)).all(1)
        # A model that is far too stiff promises nothing, but gains twice what it expects.
        is_timid = (gain > _TIMID * expected) & (gain > rounding / ULPS)
        is_flat = (promise <= rounding) & (self.damping <= 1) & ~is_timid
        is_settled = ~is_new & (is_flat | is_tiny)
        gap = _ROUGH * (merit - rivals)
        is_behind = ~is_new & accepted & (torch.maximum(promise, gain) <= gap)

        is_final = (is_settled | is_behind) & (not partition.constraints)
        learns = f < inf if partition.has_free_slopes else accepted & ~is_final
        slopes = yield from partition.slopes(readings, parts, learns, central)
        self.spent = 1 + learns * partition.slope_cost * (
            1 + (central & (not partition.by_autograd))
        )
        self.x = x.where(accepted.unsqueeze(1), self.x)
        is_inside = (self.x > lower) & (self.x < upper)
        models.learn(
            move, f, g, slopes, self.x.abs() / scale, is_inside, accepted, learns, self.steps
        )
        self._adapt(accepted | is_new, gain, slope, expected, length)
        if partition.constraints:
            is_settled, renewed = models.update_multipliers(
                is_settled, ~is_new & (accepted | is_tiny), promise
            )
            self.radius = self.radius.masked_fill(renewed, inf)
        self.steps = self.steps + 1
        is_late = self.steps > _MOST_STEPS * (1 + x.shape[1])
        return is_settled | is_behind | is_late | (models.f == inf)

    def _adapt(
        self, accepted: Tensor, gain: Tensor, slope: Tensor, expected: Tensor, length: Tensor
    ) -> None:
        is_good = accepted & (gain >= _GOOD * expected)
        # The minimum of the parabola through both values.
        cut = (slope / (slope + gain) / 2).nan_to_num_(0, 0, 0).clamp_(LEAST_CUT, MOST_CUT)
        grown = self.radius.maximum(length.mul(_GROWTH).where(is_good, 0))
        self.radius = grown.where(accepted, cut * length)
        if self._partition.has_loss:
            factor = torch.where(accepted, torch.where(is_good & (length > 0), _LESS, 1), _MORE)
            least = _FIRST_DAMPING**2 * ~accepted
            self.damping = (self.damping * factor).maximum(least)
