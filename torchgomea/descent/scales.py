"""The variables' own lengths, from the function's slopes and bends, whatever its start range says.

They give a difference its step (Moré and Wild, *Estimating Derivatives of Noisy Simulations*), and
a descent its units where those of the start range are far off.
"""

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import to_device, to_host
from torchgomea.base.state import Stateful
from torchgomea.descent.bends import MOST_NUMBERS, slopes_and_bends
from torchgomea.descent.differences import nudges, sizes_of
from torchgomea.descent.lengths import (
    fitting_units,
    groups_of_like_size,
    least_sizes,
    lengths_and_sizes,
)
from torchgomea.descent.noise import measure_noise
from torchgomea.search.requests import Answer, Steps
from torchgomea.search.task import Task

_NOISY = 1e-12  # of a size: less noise leaves a one-sided difference six digits
_NEAR_ZERO = 1e-4  # of its size: the noise of a smaller value is not its own rounding
_STEP = 1.5  # times the one whose bend equals the noise, which is near the best for either stencil
_BLUR = 2.0  # deviations, by which two equal values may differ
_CLEAR = 20.0  # times its error: a one-sided gradient that is smaller spoils a quasi-Newton model
_ROUNDINGS = 1000  # of a variable, in the shortest step


class Scales(Stateful):
    """Empty until `measure`. Moving a variable by its *length* changes an output by its *size*."""

    saved = ("lengths", "sizes", "noise", "relative", "units")

    def __init__(self, task: Task) -> None:
        self._task = task
        self.lengths: Tensor | None = None  # [dim], NaN for a variable without effect
        self.sizes = self.noise = task.lower.new_empty(0)  # [k], for the first outputs
        self.relative = self.noise  # [k], the part of the noise that follows the value
        self.units: Tensor | None = None  # [dim], if not the widths of the start range

    def __bool__(self) -> bool:
        return self.lengths is not None

    def steps(self, x: Tensor, outputs: Answer, power: float) -> Tensor:
        """Like `x`, for differences whose error is this `power` of the noise."""
        task, usual = self._task, nudges(self._task, x, power)
        if self.lengths is None:
            return usual
        steps = (_STEP * self.lengths * self._share(outputs) ** power).maximum(
            _ROUNDINGS * task.precision * x.abs()
        )
        return steps.where(steps > 0, usual)

    def is_noisy(self, outputs: Answer) -> bool:
        """Whether these outputs, where it was measured, have far fewer digits than their dtype."""
        return bool(self) and bool(
            (self._deviations(outputs) > _NOISY * self.sizes)[:, self.sizes > 0].any()
        )

    def blur(self, outputs: Answer, weights: list[Tensor]) -> Tensor:
        """`[n]`, how far noise may move the weighted outputs."""
        return _BLUR * self._weighted(self._deviations(outputs), weights)

    def drowns(self, gradient: Tensor, outputs: Answer, weights: list[Tensor]) -> bool:
        """Whether some row's gradient is too small for one-sided differences."""
        if self.lengths is None:
            return False
        rises = (gradient * self.lengths).square().nanmean(1).sqrt()
        errors = self._weighted(self.sizes, weights) * self._share(outputs)[:, 0].sqrt()
        return bool((rises < _CLEAR * errors).any())

    def noise_of_constraints(self) -> Tensor:
        """`[c]`, 0 where it has not been measured."""
        task = self._task
        return (
            self.noise[task.objectives :]
            if self
            else task.lower.new_zeros(task.problem.constraints)
        )

    def bend(self, weights: Tensor) -> Tensor:
        """`[n, 1]`, the typical curvature of the weighted objectives in `units`; 0 if unknown."""
        if self.lengths is None:
            return weights[:, :1] * 0
        units = self._task.widths() if self.units is None else self.units
        ratio = (units / self.lengths).log().nanmean().exp()
        size = weights.abs() @ self.sizes[: weights.shape[1], None]
        return (2 * size * ratio.square()).nan_to_num_(0, 0, 0)

    def measure(
        self, x: Tensor, outputs: Answer, *, each: bool, noisy: bool, at_most: int = 0
    ) -> Steps[None]:
        """At a valid `[1, dim]`: for `each` variable, or for groups of like size and range.

        Where groups will not do, `at_most` so many variables are measured apart all the same.
        """
        task = self._task
        noise = torch.zeros_like(values := torch.cat(outputs, 1)[0])
        if noisy:
            noise = yield from measure_noise(task, x, outputs)
        groups = groups_of_like_size(task, x, each=each, at_most=at_most)
        if not (count := int(groups.max()) + 1):
            return
        kept = max(task.objectives, MOST_NUMBERS // count)
        value, deviation = (to_host(row[:kept]).astype(float) for row in (values, noise))
        magnitude = np.nan_to_num(abs(value), posinf=0)
        least = np.maximum(deviation, task.precision * magnitude)
        slopes, bends = yield from slopes_and_bends(task, x, groups, value, least)
        with np.errstate(all="ignore"):
            lengths, sizes = lengths_and_sizes(
                slopes, bends, least_sizes(task, slopes, bends, value, least)
            )
            lengths[np.isnan(lengths) & slopes.any(1)] = 1  # straight throughout: as guessed
            sizes = np.where(sizes > 0, sizes, np.nan_to_num(slopes * lengths[:, None]).max(0))
            relative = np.nan_to_num(
                deviation / np.maximum(magnitude, _NEAR_ZERO * sizes), posinf=0
            )
        relative[task.objectives :] = 0  # a constraint's terms are no smaller where it is 0
        tables = sizes, relative.clip(task.precision), magnitude, np.r_[lengths, np.nan][groups]
        self.sizes, self.relative, size, own = (to_device(t, x.device, x.dtype) for t in tables)
        noise[:kept] -= self.relative * size
        self.noise = noise.clamp_min_(0)
        self.lengths = (own * sizes_of(task, x)[0]).minimum(task.upper - task.lower)
        fitting = fitting_units(task, x, self.lengths)
        if fitting is None and count < task.dim <= at_most and not each:
            yield from self.measure(x, outputs, each=True, noisy=noisy)
        elif fitting is None:
            self.units = self.lengths.where(self.lengths > 0, sizes_of(task, x)[0])
        else:
            self.units = None if fitting.equal(task.widths()) else fitting.clone()

    def _share(self, outputs: Answer) -> Tensor:
        """`[n, 1]`, the noise of the noisiest output, in its size."""
        shares = (self._deviations(outputs) / self.sizes).nan_to_num_(0, 0, 0)
        return shares.amax(1, keepdim=True).clamp_(self._task.precision, 1)

    def _deviations(self, outputs: Answer) -> Tensor:
        values = torch.cat(outputs, 1)[:, : len(self.sizes)].abs().nan_to_num_(0, 0, 0)
        return self.noise[: len(self.sizes)] + self.relative * values

    def _weighted(self, table: Tensor, weights: list[Tensor]) -> Tensor:
        return (torch.cat(weights, 1)[:, : len(self.sizes)].abs() * table).sum(1)
