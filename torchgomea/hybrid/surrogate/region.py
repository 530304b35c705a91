"""The points so far, the trust region around the best of them, and the next points in it."""

from math import sqrt

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.state import Stateful
from torchgomea.base.threads import one_blas_thread
from torchgomea.hybrid.surrogate.acquisition import Acquisition
from torchgomea.hybrid.surrogate.process import Posterior, Process, squared_distances
from torchgomea.hybrid.surrogate.space import Space, count_features
from torchgomea.pareto.dominance import covered, nondominated
from torchgomea.search.requests import Answer
from torchgomea.search.scores import INFEASIBLE
from torchgomea.search.task import Task

K = dict(
    r0=0.15,
    rx=0.05,
    rmax=0.5,
    rmin=1e-5,
    fail=4,
    grow=2,
    keep=0.8,
    short=10,
    cap=100,
    rho=8,
    least=4,
    kap=(1, 2),
    kf=(0, 0.3),
    margin=0.5,
    cand=40,
    crowd=0.5,
    jit=0,
    lead=300,
    cp=0.3,
    stall=8,
    end=400,
    ce=0.6,
    wide=0.6,
    kw=2,
    jump=0.5,
    rival=0.6,
    vis=0.2,
    rr=2,
    wr=1,
    design=1.5,
    nc=4,
)
_MOST_KEPT, _MOST_OUT = 1_000, 64
_SAME = 0.01  # of the radius
_LARGEST = 1e100  # of an output, so that its square exists


def suits_a_model(task: Task) -> bool:
    """Slopes and residuals say more than a model could learn, and it meets no equality."""
    problem = task.problem
    may_be_costly = not problem.batched or not task.calls_function or task.workers > 1
    says_more = task.structure is not None or task.expects_autograd or problem.loss is not None
    if not may_be_costly or says_more or problem.noisy or problem.equalities:
        return False
    return 0 < count_features(task) <= 40 and problem.objectives + problem.constraints <= 100


class TrustRegion(Stateful):
    """Points may be proposed and added in any order, and those of others added too."""

    saved = (
        "x",
        "y",
        "fitness",
        "out",
        "serials",
        "proposals",
        "reach",
        "process",
        "broad",
        "failures",
        "seen",
        "is_closed",
        "is_near",
        "led",
        "crowd",
    )

    def __init__(self, task: Task) -> None:
        self._task, self._space = task, Space(task)
        self.x = self.out = np.empty((0, task.dim))  # the points with values, and those without
        self.y = np.empty((0, task.objectives + task.problem.constraints))  # minimised
        self.fitness = np.empty((0, task.objectives))
        self.serials, self.proposals = np.empty(0, int), 0
        self.reach = K["r0"] if task.x0 is None else K["rx"]  # for a variable, of its range
        self.process, self.broad = Process(self._space.size), Process(self._space.size)
        self.failures, self.is_wide = 0, False
        self.seen, self.is_closed, self.is_near, self.led, self.crowd = (
            0,
            False,
            np.empty(0, bool),
            True,
            1,
        )

    @property
    def has_converged(self) -> bool:
        return self.reach < K["rmin"]

    @property
    def leads(self) -> bool:
        self.led = (
            self.led
            and not self.has_converged
            and self.seen < K["lead"] * self.crowd ** K["cp"]
            and self.failures < K["stall"] * (self._space.size + 2) * self.crowd**0.5
        )
        return self.led

    @property
    def _radius(self) -> float:
        return self.reach * sqrt(len(self._space.ordered) or 1)

    def add(self, x: Tensor, outputs: Answer) -> None:
        task, space = self._task, self._space
        f = outputs[0] if task.signs is None else outputs[0] * task.signs
        y, fitness = (
            to_host(own).astype(float)
            for own in (torch.cat([f, *outputs[1:]], 1), task.score(outputs).fitness)
        )
        points = space.snapped(to_host(x).astype(float))
        rows = np.sort(fitness.min(1).argsort(kind="stable")[:_MOST_KEPT])
        with one_blas_thread():
            for row in rows:
                self._add(points[row : row + 1], y[row : row + 1], fitness[row : row + 1])
        self.seen += len(x)
        self.is_closed = self.seen > K["end"] * self.crowd ** K["ce"]
        if len(self.x) > _MOST_KEPT:
            kept = np.sort(
                self._gaps(self.x, self.x[self._best()]).min(1).argsort()[: _MOST_KEPT // 2]
            )
            self.x, self.y, self.fitness = self.x[kept], self.y[kept], self.fitness[kept]

    def propose(self, count: int) -> Tensor:
        task, random, self.is_wide = self._task, self._task.host_random(), False
        with one_blas_thread():
            if (self.fitness[:, 0] < np.inf).sum() <= len(self._space.ordered) + 1:
                x = self._design(count, random)
            else:
                x = self._modelled(count, random)
        serials = np.r_[self.serials, self.proposals + np.arange(count)]
        self.proposals += count
        is_expected = serials >= self.proposals - 3 * _MOST_OUT  # or it may never come back
        self.out, self.serials = np.r_[self.out, x][is_expected], serials[is_expected]
        self.is_near = np.r_[self.is_near, np.full(count, not self.is_wide)][is_expected]
        self.crowd = max(self.crowd, min(len(self.out), _MOST_OUT))
        return task.clip(to_device(x, task.device, task.dtype))

    def _add(self, x: Array, y: Array, fitness: Array) -> None:
        """A point of our own adapts the region, and so does any that gains."""
        same, crowd = _SAME * self._radius, len(self.out)
        gaps = self._gaps(x, self.out)[0]
        if is_own := gaps.min(initial=np.inf) <= 10 * same:  # its user may have rounded it
            rest = np.arange(crowd) != gaps.argmin()
            is_near = self.is_near[gaps.argmin()]
            self.out, self.serials, self.is_near = (
                self.out[rest],
                self.serials[rest],
                self.is_near[rest],
            )
        best, gaps = self._best(), self._gaps(x, self.x)[0]
        gains = fitness[0, 0] < np.inf and not covered(fitness, self.fitness[best])[0]
        if len(self.x) > len(self._space.ordered) + 1 and len(best):
            step = self.reach * gaps[best].min() / self._radius
            self.failures = self.failures + is_own if not gains or step < 0.01 else 0
            if gains:
                self.reach = min(max(K["keep"] ** is_own * self.reach, K["grow"] * step), K["rmax"])
            elif is_own and is_near:
                patience = K["fail"] * sqrt(self._space.size) * crowd ** K["crowd"]
                self.reach *= (
                    0.5 ** (1 / patience) if K["short"] * step > self.reach else 0.5 ** (1 / crowd)
                )
        if gains or gaps.min(initial=np.inf) > same * (not is_own):  # and no difference's point
            self.x, self.y = np.r_[self.x, x], np.r_[self.y, y.clip(-_LARGEST, _LARGEST) + 0 * y]
            self.fitness = np.r_[self.fitness, fitness]

    def _best(self) -> Array:
        """The rows of the front, or of the best point."""
        rows = np.flatnonzero(self.fitness[:, 0] < np.inf)
        if not len(rows):
            return rows
        if self._task.objectives == 1 or self.fitness.min() >= INFEASIBLE:
            return self.fitness.argmin(0)[:1]
        return rows[nondominated(self.fitness[rows])]

    def _gaps(self, a: Array, b: Array) -> Array:
        features, metric = self._space.features, self.process.metric
        return np.sqrt(squared_distances(features(a) @ metric, features(b) @ metric))

    def _design(self, count: int, random: np.random.Generator) -> Array:
        """Around the user's best point or else the middle, which comes first."""
        space, x0, best = self._space, self._task.x0, self._best()
        x = space.anywhere(count, random)
        if self.proposals > _MOST_OUT and not len(best):
            return x
        centre = space.snapped((space.low / 2 + space.high / 2)[None])
        if x0 is not None:
            centre = self.x[best[:1]] if len(best) else to_host(x0[:1]).astype(float)
        if self._task.objectives == 1 or x0 is not None:
            steps = K["design"] * self.reach * random.uniform(-1, 1, (count, len(space.ordered)))
            x[:, space.reals] = (centre[:, space.ordered] + steps * space.widths[space.ordered])[
                :, : len(space.reals)
            ]
            x = space.snapped(x)
        if x0 is None and not self.proposals:
            x[:1] = centre
        return x

    def _modelled(self, count: int, random: np.random.Generator) -> Array:
        space, best, objectives = self._space, self._best(), self._task.objectives
        centre = self.x[random.choice(best, 1)]
        radius = self._radius
        if is_wide := random.random() < K["wide"] * min(self.failures / (space.size + 2), 1):
            radius *= max(K["r0"] * K["wr"] * 2 ** random.uniform(-1, 1.5) / self.reach, 1)
        self.is_rival = (
            is_wide
            and 0 < len(space.reals) < space.size
            and random.random() < K["rival"]
            and objectives == 1
        )
        if self.is_rival:
            order = self.fitness[:, 0].argsort(kind="stable")
            keys = space.features(self.x[order])[:, len(space.reals) :] @ random.random(
                space.size - len(space.reals)
            )
            _, first, visits = np.unique(keys, return_index=True, return_counts=True)
            ranks = first.argsort().argsort()
            score = np.log(ranks + 1e-9) + K["vis"] * visits + 1e3 * (ranks == 0)
            best = order[first[score.argmin()]][None]
            centre = self.x[best]
            radius = K["r0"] * K["rr"] * sqrt(len(space.ordered))
        origin, gaps = space.features(centre), self._gaps(centre, self.x)[0]
        rows = np.argsort(gaps, kind="stable")
        if is_wide:
            cells = np.round(space.features(self.x[rows]) / (0.1 * radius)) @ random.random(
                space.size
            )
            rows = rows[np.sort(np.unique(cells, return_index=True)[1])]
        size = np.clip((gaps[rows] < K["rho"] * radius).sum(), K["least"] * space.size, K["cap"])
        rows = rows[:size]
        self.is_wide = is_wide
        # A failed point is as bad as the worst.
        y = np.where(np.isfinite(self.y[rows]), self.y[rows], np.nan)
        y = np.where(np.isnan(y), np.nan_to_num(np.fmax.reduce(y)), y)
        origins = np.r_[y[:, :objectives].min(0), np.zeros(y.shape[1] - objectives)]
        posterior = (self.broad if is_wide else self.process).fit(
            space.features(self.x[rows]) - origin, y, origins
        )
        best = best[self.fitness[best, 0] < INFEASIBLE]
        front = posterior.warp(self.y[best])[:, :objectives]
        best = best[np.isin(best, rows)]
        new, expected = np.empty((0, self._task.dim)), self.out[-_MOST_OUT:]
        for serial in range(self.proposals, self.proposals + count):
            if len(expected):
                u = space.features(expected) - origin
                if objectives > 1 and len(front):
                    front = np.r_[front, posterior.predict(u)[0][:, :objectives]]
                posterior = posterior.expecting(u)
            hopes = K["kap"] if objectives == 1 else K["kf"]
            doubts = np.full(y.shape[1], K["margin"])
            doubts[:objectives] = (
                -K["kw"] if is_wide and not self.is_rival else -hopes[serial % len(hopes)]
            )
            centres = self.x[best] if len(best) else centre
            expected = self._next(
                Acquisition(posterior, front, doubts), origin, centres, radius, random
            )
            new = np.r_[new, expected]
        return new

    def _next(
        self,
        acquisition: Acquisition,
        origin: Array,
        centres: Array,
        radius: float,
        random: np.random.Generator,
    ) -> Array:
        """`[1, dim]`: the best of some candidates, with its real variables polished."""
        space, reals = self._space, self._space.reals
        radius *= 2 ** (K["jit"] * random.uniform(-1, 1) * bool(len(self.out)))
        count = K["cand"] * (1 if len(reals) == space.size and len(centres) == 1 else K["nc"])
        steps = random.standard_normal((count, len(space.ordered)))
        steps *= random.random((count, 1)) / np.linalg.norm(steps, axis=1, keepdims=True).clip(1e-9)
        centres = centres[random.integers(len(centres), size=count)]
        if self.is_wide and not self.is_rival and random.random() < K["jump"]:
            i = random.integers(centres.shape[1])
            centres[:, i] = space.anywhere(1, random)[0, i]
            radius = self._radius
        x = space.moved(centres, steps @ self._axes(len(space.ordered)) * radius, random)
        if self.is_rival:
            keep = centres.copy()
            keep[:, reals] = x[:, reals]
            x = keep
        u = space.features(x) - origin
        excess, losses = acquisition.losses(u)
        is_old = self._is_old(u, acquisition.posterior)
        if is_old.all():
            return space.anywhere(1, random)
        row = np.lexsort([losses, excess, is_old])[0]
        x, centre = x[row : row + 1], centres[row : row + 1]
        if not len(reals):
            return x
        middle, widths = centre[0, reals], space.widths[reals]
        shift = np.zeros(space.size)
        shift[: len(reals)] = (space.features(centre) - origin)[0, : len(reals)]
        lower, upper = ((side[reals] - middle) / widths for side in (space.lower, space.upper))
        axes = radius * self._axes(len(reals))
        better = acquisition.polished(u[row], shift, axes, lower, upper, 4 * losses.std() + 1e-12)
        if not self._is_old(better[None], acquisition.posterior)[0]:
            x[0, reals] = middle + (better - shift)[: len(reals)] * widths
        return x.clip(space.lower, space.upper)

    def _axes(self, count: int) -> Array:
        """Of the metric's unit ball in the first features, at the volume of a plain one."""
        squares, axes = np.linalg.eigh((self.process.metric @ self.process.metric)[:count, :count])
        logs = np.log(squares.clip(1e-14))
        lengths: Array = np.exp((logs.sum() / max(count, 1) - logs) / 2)
        return lengths[:, None] * axes.T

    def _is_old(self, u: Array, posterior: Posterior) -> Array:
        metric = self.process.metric
        gaps = squared_distances(u @ metric, posterior.points @ metric).min(1)
        is_old: Array = gaps <= (1e-4 * self._radius) ** 2
        return is_old
