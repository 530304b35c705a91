"""A trust region around the best points: how far it reaches, and when to look beyond it."""

from math import sqrt

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.state import Stateful
from torchgomea.base.threads import one_blas_thread
from torchgomea.hybrid.surrogate.process import Process, squared_distances
from torchgomea.hybrid.surrogate.proposals import Focus, Proposals
from torchgomea.hybrid.surrogate.samples import Samples
from torchgomea.hybrid.surrogate.space import Space, count_features
from torchgomea.pareto.dominance import covered
from torchgomea.search.requests import Answer
from torchgomea.search.task import Task

_MOST_FEATURES, _MOST_OUTPUTS = 40, 100
_MOST_KEPT, _MOST_OUT = 1_000, 64
# The *reach* is the radius for one variable, as a share of its start range.
_FIRST_REACH, _FROM_A_GUESS, _LEAST_REACH, _MOST_REACH = 0.11, 0.05, 1e-5, 0.5
_WIDE_REACH = 0.15
_GROWTH, _KEPT = 2.0, 0.8  # after a gain it is so many steps, or at least this much of itself
_PATIENCE = 3  # times the root of the features: the failures that halve it
_SHORT, _TINY = 0.1, 0.01  # steps, of the radius
_HOPES, _ON_A_FRONT, _WIDE_HOPES = (1.0, 2.0), (0.0, 0.3), (2.0,)
_WIDE, _RIVALS, _JUMPS = 0.35, 0.6, 0.5  # shares: of all points once it fails, and of those
_FINE, _WIDE_FOR_CHOICES = 0.03, 0.8  # below this reach, other whole numbers promise more
_FOR_A_VISIT = 0.2  # what a point costs its labels, beside the logarithm of their rank
# It leads the run for so many evaluations, or failures for each feature, and ends a little later.
_LEAD, _STALL, _END = 300, 8, 400
_LEAD_POWER, _END_POWER = 0.3, 0.6  # each grows by this power of the points that are out at once


def suits_a_model(task: Task) -> bool:
    """Slopes and residuals say more than it could learn. It needs ranges, and meets no equality."""
    problem = task.problem
    may_be_costly = not problem.batched or not task.calls_function or task.workers > 1
    says_more = task.structure is not None or task.expects_autograd or problem.loss is not None
    if not may_be_costly or says_more or problem.noisy or problem.equalities:
        return False
    outputs = problem.objectives + problem.constraints
    is_small = outputs <= _MOST_OUTPUTS and 0 < count_features(task) <= _MOST_FEATURES
    return is_small and task.has_range is None


class TrustRegion(Stateful):
    """Points may be proposed and added in any order, and those of others added too."""

    saved = (
        *("samples", "near", "wide", "out", "serials", "is_near", "proposals", "crowd"),
        *("seen", "reach", "failures", "leads", "is_closed"),
    )

    def __init__(self, task: Task) -> None:
        self._task, self._space, self.samples = task, Space(task), Samples(task)
        self.near, self.wide = Process(self._space.size), Process(self._space.size)
        self.out = np.empty((0, task.dim))  # the proposals that have no values yet
        self.serials, self.is_near = np.empty(0, int), np.empty(0, bool)  # of each of those
        self.proposals, self.crowd = 0, 1  # so far, and the most that have been out at once
        self.seen = self.failures = 0  # evaluations, and its own since the last real gain
        self.reach = _FIRST_REACH if task.x0 is None else _FROM_A_GUESS
        self.leads, self.is_closed = True, False

    @property
    def has_converged(self) -> bool:
        return self.reach < _LEAST_REACH and not self._space.has_choices

    def add(self, x: Tensor, outputs: Answer) -> None:
        task, space, samples = self._task, self._space, self.samples
        f = outputs[0] if task.signs is None else outputs[0] * task.signs
        tables = x, torch.cat([f, *outputs[1:]], 1), task.score(outputs).fitness
        points, y, fitness = (to_host(table).astype(float) for table in tables)
        points = space.snapped(points)
        with one_blas_thread():
            for row in np.sort(fitness.min(1).argsort(kind="stable")[:_MOST_KEPT]):
                self._add(points[[row]], y[[row]], fitness[[row]])
            if len(samples) > _MOST_KEPT:
                gaps = self._gaps(samples.x, samples.x[samples.best()]).min(1, initial=np.inf)
                samples.keep(np.sort(gaps.argsort(kind="stable")[: _MOST_KEPT // 2]))
        self.seen += len(x)
        has_stalled = self.failures >= _STALL * (space.size + 2) * sqrt(self.crowd)
        if has_stalled or self.has_converged or self.seen >= _LEAD * self.crowd**_LEAD_POWER:
            self.leads = False
        self.is_closed |= self.seen >= _END * self.crowd**_END_POWER

    def propose(self, count: int) -> Tensor:
        task, random, focus = self._task, self._task.host_random(), None
        if not self._can_fit:
            x = self._design(count, random)
        else:
            with one_blas_thread():
                focus = self._focus(random)
                proposals = Proposals(self._space, self.samples, self.near.metric, focus, random)
                process = self.wide if focus.is_wide else self.near
                x = proposals.make(process, count, self.out[-_MOST_OUT:])
        self.out = np.r_[self.out, x]
        self.serials = np.r_[self.serials, self.proposals + np.arange(count)]
        self.is_near = np.r_[self.is_near, np.full(count, focus is not None and not focus.is_wide)]
        self.proposals += count
        self._expect(self.serials >= self.proposals - 3 * _MOST_OUT)  # some never come back
        self.crowd = max(self.crowd, min(len(self.out), _MOST_OUT))
        return task.clip(to_device(x, task.device, task.dtype))

    @property
    def _can_fit(self) -> bool:
        return len(self.samples.valid) > len(self._space.ordered) + 1

    def _radius(self, reach: float) -> float:
        return reach * sqrt(len(self._space.ordered) or 1)

    def _add(self, x: Array, y: Array, fitness: Array) -> None:
        """A point of our own adapts the region, and so does any that gains."""
        samples, radius, crowd = self.samples, self._radius(self.reach), len(self.out)
        gaps, is_near = self._gaps(x, self.out)[0], False
        is_own = bool(gaps.min(initial=np.inf) <= _SHORT * radius)  # a user may have rounded it
        if is_own:
            is_near = self.is_near[gaps.argmin()]
            self._expect(np.arange(crowd) != gaps.argmin())
        best, gaps = samples.best(), self._gaps(x, samples.x)[0]
        gains = fitness[0, 0] < np.inf and not covered(fitness, samples.fitness[best])[0]
        if self._can_fit:
            step = float(gaps[best].min()) / radius
            self.failures = 0 if gains and step >= _TINY else self.failures + is_own
            if gains:
                self.reach = min(self.reach * max(_KEPT**is_own, _GROWTH * step), _MOST_REACH)
            elif is_near:  # a short step says that the model has found its optimum
                patience = _PATIENCE * sqrt(self._space.size * crowd) if step > _SHORT else crowd
                self.reach = max(self.reach * 0.5 ** (1 / patience), _LEAST_REACH / 2)
        # The points of a difference would crowd out all others.
        if gains or gaps.min(initial=np.inf) > _TINY * radius * (not is_own):
            samples.append(x, y, fitness)

    def _expect(self, rows: Array) -> None:
        self.out, self.serials = self.out[rows], self.serials[rows]
        self.is_near = self.is_near[rows]

    def _gaps(self, a: Array, b: Array) -> Array:
        features, metric = self._space.features, self.near.metric
        return np.sqrt(squared_distances(features(a) @ metric, features(b) @ metric))

    def _design(self, count: int, random: np.random.Generator) -> Array:
        """Around the user's best point, or else the middle, which comes first. A front is wide."""
        space, x0, best = self._space, self._task.x0, self.samples.best()
        x = space.anywhere(count, random)
        centre = space.snapped((space.low / 2 + space.high / 2)[None])
        if x0 is not None:
            centre = to_host(x0[:1]).astype(float)
        # Where most points fail, the first that has not says where to look.
        is_failing = len(self.samples) > 2 * len(self.samples.valid) + space.size
        if len(best) and (x0 is not None or is_failing):
            centre = self.samples.x[best[:1]]
        if (self._task.objectives == 1 or x0 is not None) and (len(best) or not is_failing):
            steps = 2 * self.reach * random.uniform(-1, 1, x.shape) * space.widths
            x[:, space.reals] = (centre + steps).clip(space.lower, space.upper)[:, space.reals]
        if x0 is None and not self.proposals:
            x[:1] = centre
        return x

    def _focus(self, random: np.random.Generator) -> Focus:
        """The more it fails, the more often it looks at the whole range."""
        space, best, is_front = self._space, self.samples.best(), self._task.objectives > 1
        radius, hopes = self._radius(self.reach), _ON_A_FRONT if is_front else _HOPES
        chance = _WIDE * min(self.failures / (space.size + 2), 1)
        if space.has_choices and (self.reach < _FINE or self.failures > len(space.reals)):
            chance = _WIDE_FOR_CHOICES
        if random.random() >= chance:
            return Focus(best, radius, hopes)
        wide = self._radius(_WIDE_REACH)
        if not is_front and 0 < len(space.reals) < space.size and random.random() < _RIVALS:
            return Focus(self._rival(), 2 * wide, hopes, is_wide=True, holds_labels=True)
        wide, jumps = max(wide * 2 ** random.uniform(-1, 1.5), radius), random.random() < _JUMPS
        return Focus(best, wide, _WIDE_HOPES, is_wide=True, jump=radius * jumps)

    def _rival(self) -> Array:
        """The best row with other whole numbers, whose real variables have had few tries."""
        samples, rows = self.samples, self.samples.valid
        rows = rows[samples.fitness[rows, 0].argsort(kind="stable")]
        whole = self._space.features(samples.x[rows])[:, len(self._space.reals) :]
        _, firsts, visits = np.unique(whole, return_index=True, return_counts=True, axis=0)
        order = firsts.argsort()[len(firsts) > 1 :]
        costs = np.log(np.arange(len(order)) + 1) + _FOR_A_VISIT * visits[order]
        return rows[firsts[order[[costs.argmin()]]]]
