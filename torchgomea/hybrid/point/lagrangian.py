"""Ranking the strategy's samples so that it follows constraints, and does not stop at them.

If feasible samples came first, the model would shrink against each wall, and miss any equality.
They are ranked by an augmented Lagrangian instead, whose scales come from the samples themselves.
"""

import torch
from torch import Tensor

from torchgomea.base.state import Stateful
from torchgomea.descent.merit import Merit
from torchgomea.search.requests import Answer
from torchgomea.search.task import Task

# A violation of one deviation weighs about as much as the samples' own differences.
_PENALTY = 1.0
_MARGIN = 0.7  # in deviations: this far inside, enough samples are feasible to set records
_LEARNING = 0.1  # the share of the way to the present forces that the multipliers go
_FARTHEST = 3.0  # in deviations: a larger violation says no more about its multiplier


class Lagrangian(Stateful):
    saved = ("multipliers",)

    def __init__(self, task: Task) -> None:
        self._task, self._merit = task, Merit(task)
        self.multipliers = task.lower.new_zeros(1, task.problem.constraints)

    def rank(self, outputs: Answer) -> Tensor:
        """The `[n]` merits of a generation, inf where invalid. The multipliers learn from it."""
        task, merit = self._task, self._merit
        f, g = merit.of_objectives(outputs[0])[0], outputs[1]
        if int((valid := f.isfinite() & g.isfinite().all(1)).sum()) < 2:
            return torch.full_like(f, torch.inf)
        f, g, largest = f[valid], g[valid], torch.finfo(f.dtype).max ** 0.3
        spread = _deviation(f + g @ self.multipliers[0])
        deviations = _deviation(g)[None]
        deviations = deviations.where(deviations > 0, g[:1].abs()).clamp_(1 / largest, largest)
        merit.multipliers = self.multipliers
        merit.penalties = (
            _PENALTY * spread.where(spread > 0, 1).clamp(1 / largest, largest) / deviations**2
        )
        merit.set_margins(_MARGIN * deviations)
        values = merit(outputs)[0]
        better = g[values[valid].argsort(stable=True)[: len(g) // 2]].mean(0, keepdim=True)
        reach = _FARTHEST * deviations + task.tolerance.slack
        forces = merit.forces(better.clamp(-reach, reach))
        self.multipliers = self.multipliers.lerp(forces, _LEARNING).clamp_(-largest, largest)
        return values


def _deviation(values: Tensor) -> Tensor:
    """Along the first axis, and without squares, which outliers would rule."""
    return (values - values.sort(0).values[len(values) // 2]).abs_().mean(0)
