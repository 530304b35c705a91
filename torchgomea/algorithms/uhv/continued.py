"""The hybrid's default gradient phase: one descent that goes on from generation to generation.

All of it is ours. It answers the stall that Ha 2022 describes in section 4.2.2, and its constants
were tuned on that thesis's problems 0 to 3.
"""

from math import inf

import numpy as np
import torch
from torch import Tensor

from torchgomea.algorithms.uhv.best import BestSolutionSet, choose_points
from torchgomea.algorithms.uhv.descent import UHVDescent
from torchgomea.algorithms.uhv.gradients import Visit
from torchgomea.algorithms.uhv.improvement import Gain
from torchgomea.algorithms.uhv.phases import GradientPhase, population_losses, step_size_for
from torchgomea.base.host import Array, to_device
from torchgomea.sampling.parameters import selection_size
from torchgomea.search.requests import Steps
from torchgomea.search.solutions import Solutions

# A descent is judged by where `_HORIZON` steps would lead at the pace of its last `_WINDOW`.
_WINDOW, _HORIZON = 20, 200
# A stalled descent that led to the best set tries again with shorter steps, to polish it.
_REFINEMENTS, _SHORTER = 3, 0.3
# The share by which a descent must promise to beat the best loss. While that is mostly
# penalty, last digits are of no use; from behind, it may be nearing the same optimum.
_MARGIN_ON_PENALTY, _MARGIN_FROM_BEHIND, _MARGIN = 0.05, 5e-5, 1e-12
_REGROWTH = 5  # repeats must spread over the whole front, which takes longer steps


class ContinuedPhase(GradientPhase):
    """The descent keeps its own step size and momentum, so that it never outruns them.

    It stays outside the population: a set far ahead in a local optimum would widen GOMEA's
    distributions and hide its successes. If it starts from several sets, the best goes on.

    - Overtaken by the population, it starts anew from the distribution method's targets.
    - If its points and the best set's combine into a better set than it is heading for, it goes on
      from that set.
    - Stalled after improving the best set, it tries that set again with ever shorter steps.
    - Stalled otherwise, it starts anew from one of these in turn: the mean of the selection; a
      random part of the best set, repeated; the targets.
    """

    saved = ("descent", "own", "trail", "record_at_start", "rival", "origin", "refinements")

    def __init__(self, descent: UHVDescent, best: BestSolutionSet, distribution: str) -> None:
        super().__init__(descent, best, distribution)
        self.own = BestSolutionSet(self._objective)  # of this descent
        self.trail: list[float] = []  # its loss after each of the last steps
        self.record_at_start = inf
        self.rival = inf  # the population's least loss when the descent was taken from it
        self.origin = "targets"
        self.refinements = 0  # left
        widths = self._task.init[1] - self._task.init[0]
        self._scales = torch.where(widths > 0, widths / widths.mean(), 1)  # [dim]

    @property
    def record(self) -> float:
        return self._best.loss

    def rescore(self) -> None:
        super().rescore()
        if self.own:
            self.own.rescore()
            self.trail, self.record_at_start, self.rival = [self.own.loss], self.record, inf

    def run(self, population: Solutions, calls: int, gain: Gain) -> Steps[None]:
        descent, record, losses = self.descent, self.record, population_losses(population)
        overtaken = not self.own or losses.min() < min(self.own.loss, self.rival)
        counts = np.array([calls])
        if overtaken or not self._go_on():
            self.origin = "targets" if overtaken else self._next_origin()
            step_size = step_size_for(population.x)
            if self.origin == "targets":
                start, _, counts = self._targets(population, losses, calls)
            elif self.origin == "mean":
                start = yield from self._mean(population, losses)
            else:
                start, step_size = self._regrown(), _REGROWTH * step_size_for(self._best.x)
            self._restart(start, step_size * self._scales)
            self.rival, self.refinements = float(losses.min()), 0
        gain.add([record], [self.record], inf, self._vectors)

        for done in range(counts[0]):
            self._keep_best(int((counts > done).sum()))
            before, record = descent.held_losses, self.record
            yield from self._step()
            gain.add(before, descent.held_losses, record, self._vectors)
            self.own.offer(descent.held_x, descent.held_values, descent.held_losses)
            self.trail = [*self.trail[-_WINDOW:], self.own.loss]
        self._keep_best(1)

    def _go_on(self) -> bool:
        """Whether the descent is worth more steps, perhaps after a move to a better set."""
        if len(self.trail) <= _WINDOW:
            return True
        best, own, step_size = self._best, self.own, self.descent.rule.step_size
        outlook = own.loss - (self.trail[0] - own.loss) * (_HORIZON / _WINDOW)
        record = best.loss
        margin = _MARGIN_FROM_BEHIND if own.loss > record else _MARGIN
        stalled = outlook >= record - abs(record) * (_MARGIN_ON_PENALTY if record > 0 else margin)

        # Good points from two descents combine for free, and a point that is stuck behind the
        # front is worth less than a repeat of one on it, which the gradient then moves apart.
        x, values = torch.cat([best.x, own.x]), torch.cat([best.values, own.values])
        rows = choose_points(self._objective, values)[None]
        merged = self._known(x[rows], values[rows])
        best.offer(merged.x, merged.values, merged.losses)
        if self._set_a_record:
            self.refinements = _REFINEMENTS
        if best.loss < min(record, outlook):
            self._restart(merged, step_size)
        elif stalled and self.refinements and record < 0:
            self.refinements -= 1
            self._restart(self._known(best.x[None], best.values[None]), step_size * _SHORTER)
        else:
            return not stalled
        return True

    @property
    def _set_a_record(self) -> bool:
        return self.record + _MARGIN * abs(self.record) < self.record_at_start

    def _next_origin(self) -> str:
        """The three take turns, but a mean that has just paid off goes again."""
        if self.origin == "targets" or (self.origin == "mean" and self._set_a_record):
            return "mean"
        has_front = self.record < 0 and self._objective.points > 1
        return "regrown" if self.origin == "mean" and has_front else "targets"

    def _regrown(self) -> Visit:
        """Some points of the best set, repeated: one on a local front may not be dominated."""
        random, points = self._task.host_random(), self._objective.points
        kept = random.permutation(points)[: random.integers(1, points)]
        rows = to_device(np.resize(kept, points)[None], self._task.device)
        return self._known(self._best.x[rows], self._best.values[rows])

    def _known(self, x: Tensor, values: Tensor) -> Visit:
        return Visit(x, values, self._objective.score(values))

    def _mean(self, population: Solutions, losses: Array) -> Steps[Visit]:
        """Among many local optima, a better guess than any one set."""
        selection = losses.argsort(kind="stable")[: selection_size(len(population))]
        mean = population.x[to_device(selection, self._task.device)].mean(0)
        x = self._task.clip(mean.view(1, self._objective.points, -1))
        return (yield from self.descent.source.visit(x))

    def _restart(self, start: Visit, step_size: Tensor) -> None:
        self.descent.restart(start, step_size)
        self.own.loss = inf
        for tracker in (self.own, self._best):
            tracker.offer(start.x, start.values, self.descent.losses)
        self.trail, self.record_at_start = [self.own.loss], self.record

    def _keep_best(self, count: int) -> None:
        """Several targets race, and the last ones drop out as their calls run out."""
        if count < len(self.descent):
            ranking = np.argsort(self.descent.held_losses, kind="stable")
            self.descent.keep(to_device(ranking[:count], self._task.device))
