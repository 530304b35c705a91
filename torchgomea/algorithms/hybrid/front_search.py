"""The hybrid for several objectives."""

from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from torchgomea.algorithms.gomea import default_linkage
from torchgomea.algorithms.hybrid.alliance import Alliance
from torchgomea.algorithms.hybrid.device_rays import placed
from torchgomea.algorithms.hybrid.effort import Effort
from torchgomea.algorithms.hybrid.evolution import front_gomea
from torchgomea.algorithms.hybrid.rays import Frame
from torchgomea.algorithms.mamalgam import MAMaLGaM
from torchgomea.algorithms.multi_objective import MultiObjectiveSearch
from torchgomea.base.host import Array, to_device, to_host
from torchgomea.base.indexing import as_index
from torchgomea.descent.course import Course
from torchgomea.descent.merit import Merit
from torchgomea.descent.projection import projected
from torchgomea.descent.sqp_course import course_for
from torchgomea.mixing.factory import mixer_for
from torchgomea.mixing.sums import sums_of
from torchgomea.pareto.archive import Archive
from torchgomea.pareto.clustering import scattered
from torchgomea.search.algorithm import Search
from torchgomea.search.requests import Answer, Points, Steps
from torchgomea.search.scores import INFEASIBLE, Scores
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

# Ours: the outlooks that members are granted, in units of the front. While all earn less, evolution
# is the best bet, as it goes on growing its populations.
_BETS = {"descent": 2e-5, "evolution": 1e-3, "filling": 2e-5, "mixture": 1e-3}
_ON_TRIAL = 0.2  # Ours: the least weight of a new member, beside the best one's
_LEAST_ROWS = 4  # Ours: with fewer rays at a time, parts of the front fall behind
_FILLING_LASTS = 0.25  # Ours: most of what filling gains is lost again when the front moves on
# Ours: where a `total` makes a full evaluation this cheap, changing a few variables saves nothing,
# so a mixture samples them all. Its populations would fill the memory beyond this many.
_CHEAP_IN_FULL, _MOST_MIXTURE_VARIABLES = 0.1, 10_000
_MIXTURE_STARTS = 10  # Ours: it has an archive of its own, and so needs some of the user's points
_SPREAD_STARTS, _SPREAD_VARIABLES = 300, 100  # Ours: enough to span a front, and quick to order
_TOLERANCE = 1e-4  # Ours: a front needs no more digits than this
# Ours: descents start anew from wherever the front is best by now, at first after so many advances.
# The front slows down, and their pairs become worth more, so this grows as the root of their work.
_ADVANCES = 2
# Ours: a soft distance is a weighted sum, which descends fastest; a hard one finds concave parts.
_SOFTEST, _HARDEST = 3.0, 0.1
# Ours: what descents get besides, beside 1 for all, where they alone can follow the constraints.
# They earn nothing until they are feasible, so by their gains they would never get that far.
_FOR_MULTIPLIERS = 2.0
_PENALTIES_KEPT = 0.1  # Ours: less than all, or they could only grow
# Ours, measured: the most that a spread of a local constraint weighs at first, in spreads of an
# objective. The first rays are far longer, and so stiff a penalty slows a descent along its kinks.
_STIFFEST_START = 3.0


class FrontSearch(Alliance):
    """All members fill one archive, and start from it. Evolution is MO-RV-GOMEA.

    Descents follow rays through the front. Filling tries the point between the two members of the
    archive that lie on either side of a ray, which on a smooth front is nearly on it.
    """

    saved: ClassVar[tuple[str, ...]] = (
        *Alliance.saved,
        *("evolution", "mixture", "frame", "course", "advances", "before", "penalties"),
    )

    def __init__(self, task: Task) -> None:
        effort = Effort(task)
        lumps = self._lumps(task, effort)
        # The GOMEAs meet the user's points in the archive, as they meet everyone's.
        cold, archive = task.starting_from(None), Archive(task.objectives, budget=task.budget)
        self.mixture: MultiObjectiveSearch | None = None
        if effort.in_full < _CHEAP_IN_FULL and task.dim <= _MOST_MIXTURE_VARIABLES:
            few = None if task.x0 is None else task.x0[:: -(-len(task.x0) // _MIXTURE_STARTS)]
            self.mixture = MAMaLGaM("univariate").start(task.starting_from(few))
            lumps["mixture"] = effort.descent
        super().__init__(task, effort, lumps)
        self.evolution: Search = front_gomea(cold, archive)
        self._archive, self._mixer = archive, mixer_for(task, default_linkage(task))
        self.frame = Frame()
        self.course = course_for(self.slopes, self._notice)
        self.advances = 0  # of the present descents
        self.penalties: Tensor | None = None  # [c], what the last descents needed
        self.before: Tensor | None = None  # [k, m], the archive's fitness when the turn began

    @staticmethod
    def _lumps(task: Task, effort: Effort) -> dict[str, float]:
        lumps = {"descent": _ADVANCES * effort.descent, "evolution": effort.generation(50)}
        return lumps | {"filling": effort.call}

    def best_scores(self) -> Scores | None:
        return self.evolution.best_scores()

    def best_x(self) -> Tensor:
        return self.evolution.best_x()

    def metrics(self) -> dict[str, float]:
        return {"population_size": 0.0} | self.evolution.metrics() | self.allocator.metrics()

    def choices(self) -> str:
        return "; ".join(filter(None, [super().choices(), self.evolution.choices()]))

    def _begin(self, x: Tensor) -> Steps[Answer]:
        """The budget may end among the user's points, so those that span the front go first."""
        task, order = self.task, np.arange(len(x))
        if task.x0 is not None and not self.allocator.evaluations:
            spanning = _spanning_first(task, task.x0)
            if task.calls_function:  # who tells the values may count on the order that they gave
                order[: len(spanning)] = spanning
        asked, back = x[as_index(order, x.device)], as_index(order.argsort(), x.device)
        if task.gray_box is None:
            outputs = [output[back] for output in (yield Points(asked))]
            self._notice(x, outputs)
            return outputs
        self._archive.offer(solutions := (yield from self._mixer.evaluate(asked))[back])
        if task.gray_box.subject_to:  # of which solutions keep only the violations
            return (yield Points(x))
        return task.combine(sums_of(solutions), (len(x),))

    def _notice(self, x: Tensor, outputs: Answer) -> None:
        if self.task.gray_box is None:
            (self._archive.inbox or self._archive).offer(Solutions(x, self.task.score(outputs)))

    def _offer_with_terms(self, x: Tensor) -> Steps[None]:
        """A gray box's elitists must bring the values of their terms, which a gradient lacks."""
        if self.task.gray_box is not None:
            self._archive.offer((yield from self._mixer.evaluate(x)))

    def _choose(self) -> str:
        archive, allocator = self._archive, self.allocator
        self.before = torch.from_numpy(archive.fitness)
        weights = self._weights()
        if self._needs_multipliers():
            weights["descent"] += _FOR_MULTIPLIERS * sum(weights.values())
        if len(archive) < 2:
            del weights["filling"]
        if len(archive):
            self.frame.follow(archive.front, to_host(self.spreads[0]), allocator.work)
        if not len(archive) or self.task.problem.noisy:  # differences would be mostly noise
            del weights["descent"]
        return allocator.choose(weights)

    def _needs_multipliers(self) -> bool:
        task = self.task
        return task.has_reals and bool(task.problem.equalities or self._has_local_constraints())

    def _has_local_constraints(self) -> bool:
        return self.task.gray_box is not None and bool(self.task.gray_box.subject_to)

    def _weights(self) -> dict[str, float]:
        allocator = self.allocator
        bets = {name: _BETS.get(name, _BETS["evolution"]) for name in allocator.names}
        weights = {name: allocator.outlook(name) + bet for name, bet in bets.items()}
        weights["filling"] *= _FILLING_LASTS
        trial = _ON_TRIAL * max(weights.values())
        return {name: w + trial * allocator.is_new(name) for name, w in weights.items()}

    def _gain(self, member: str) -> float:
        if self.before is None or not len(self.before):
            return 0.0
        before, after = to_host(self.before), self._archive.fitness
        if before[0, 0] >= INFEASIBLE:
            return float(1 - after[0, 0] / before[0, 0])
        return self.frame.gain(before, after, self.task.host_random())

    def _advance(self, member: str) -> Steps[None]:
        others = {"descent": self._descend, "filling": self._fill, "mixture": self._sample}
        return others.get(member, self.evolution.generation)()

    def _descend(self) -> Steps[None]:
        course = self.course
        if not len(course):
            yield from course.start(*self._aim())
            self.advances = 0
        self._archive.open_inbox(self.task)
        ended = yield from course.advance(_TOLERANCE)
        self._archive.collect()
        yield from self._offer_with_terms(course.x)
        self.advances += 1
        most = max(_ADVANCES, (self.allocator["descent"].work / self.effort.descent) ** 0.5)
        wanted = torch.full_like(ended, self.advances < most)
        if isinstance(course, Course) and (unfinished := course.unfinished()) is not None:
            wanted |= unfinished
            if (penalties := course.descents.merit.penalties) is not None:
                self.penalties = penalties.amin(0) * _PENALTIES_KEPT
        course.keep((~ended & wanted).nonzero()[:, 0])

    def _aim(self) -> tuple[Tensor, Merit]:
        """For new rays, the archive's best points on them, and the distance along each."""
        task, front, rows = self.task, self._archive.front, self._descent_rows()
        random, least = task.host_random(), np.zeros(task.objectives)
        # Nobody else widens a front along an equality, so half of the batches look far beyond it.
        if task.problem.equalities and (len(front) == 1 or random.random() < 0.5):
            least = to_host(self.spreads[0])
        rays = self.frame.rays(front, rows, random, outward=True, least_unit=least)
        (nearest, lengths), merit = placed(rays, task).nearest(front), Merit(task)
        unit = to_device(rays.directions * lengths[:, None], task.device, task.dtype)
        origin = to_device(rays.origin, task.device, task.dtype).expand_as(unit)
        merit.aim(origin, unit, _SOFTEST * (_HARDEST / _SOFTEST) ** task.uniform(rows, 1))
        if len(self.spreads) > 1:
            self._constrain(merit)
        return self._archive.points(nearest), merit

    def _descent_rows(self) -> int:
        # Each row meets local constraints only as it ends, so a few rows find a first front sooner.
        is_first = self._has_local_constraints() and self._archive.fitness[0, 0] >= INFEASIBLE
        rows = self.effort.asked_rows if is_first else self.effort.rows
        return max(_LEAST_ROWS, rows(self.slopes.source) // 2)

    def _constrain(self, merit: Merit) -> None:
        scale: Tensor | float = 1.0  # a ray's length
        if self._has_local_constraints():
            spread = (self.spreads[0] / merit.unit).amax(1, keepdim=True)
            scale = (_STIFFEST_START * spread).clamp_max_(1)
        merit.constrain(len(merit.unit), scale, self.spreads[1])
        if self.penalties is not None:
            merit.penalties = merit.penalties.maximum(self.penalties)

    def _fill(self) -> Steps[None]:
        task, archive, front = self.task, self._archive, self._archive.front
        rays = self.frame.rays(front, self._batch_rows(), task.host_random())
        near, far, share = placed(rays, task).crossings(front)
        if (between := (share > 0) & (share < 1)).any():
            way = to_device(share[between, None], task.device, task.dtype)
            x = task.clip(archive.points(near[between]).lerp_(archive.points(far[between]), way))
            if task.tolerance.by_slopes:
                yield from self._onto_equalities(x)
            else:
                archive.offer((yield from self._mixer.evaluate(x)))

    def _onto_equalities(self, x: Tensor) -> Steps[None]:
        """The line between two points of a curved equality leaves it."""
        self._notice(x, outputs := (yield Points(x)))
        scores = self.task.score(outputs)
        assert scores.violation is not None
        off = scores.valid & (scores.violation > 0)
        x, _ = yield from projected(self.slopes, self.slopes.scales, self._notice, x, outputs, off)
        yield from self._offer_with_terms(x)

    def _batch_rows(self) -> int:
        return max(2 * _LEAST_ROWS, self.task.least_rows, self.effort.rows())

    def _sample(self) -> Steps[None]:
        """A generation of the mixture, whose own archive has no terms, and so is kept apart."""
        assert self.mixture is not None
        yield from self.mixture.generation()
        own = self.mixture.archive
        if len(new := np.flatnonzero(self._archive.admits(own.fitness))):
            yield from self._offer_with_terms(own.points(new))


def _spanning_first(task: Task, x: Tensor) -> Array:
    """An order of the rows: a result's ends, which are its first and last; then the farthest."""
    if len(x) < 3:
        return np.arange(len(x))
    rows, stride = np.roll(np.arange(len(x)), 1), -(-task.dim // _SPREAD_VARIABLES)
    points = to_host((x[:, ::stride] / task.widths()[::stride]).double())[rows]
    count = min(len(x) - 2, _SPREAD_STARTS)
    first = np.r_[1, 0, scattered(points, count, task.host_random(), taken=2)]
    return rows[np.r_[first, np.setdiff1d(rows, first)]]
