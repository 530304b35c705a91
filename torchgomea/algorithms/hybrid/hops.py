"""Basin hopping: batches of short descents from around the best point, and from afar."""

from math import inf

import torch
from torch import Tensor

from torchgomea.algorithms.hybrid.patches import Patches
from torchgomea.algorithms.hybrid.record import Record
from torchgomea.base.state import Stateful
from torchgomea.descent.course import Course
from torchgomea.descent.merit import Merit
from torchgomea.descent.slopes import Slopes
from torchgomea.descent.sqp_course import course_for
from torchgomea.search.requests import Answer, Points, Steps
from torchgomea.search.scores import INFEASIBLE

_TOLERANCE = 1e-6  # Ours: enough to rank local optima; the long descent finishes the best
# Ours: under multipliers each digit takes another descent, and the batch waits for the slowest.
_ROUGH_TOLERANCE, _MOST_UPDATES = 1e-4, 12
# Ours: the shares of starts that are fresh, and that lie on a line through the best point.
_FRESH, _ON_A_LINE = 0.2, 0.2
_FRESH_IF_DEAR = 0.6  # Ours: slopes by differences allow too few hops to walk from basin to basin
# Ours: no scale is known, so lengths between these shares of the start range are all tried.
_SHORTEST_HOP, _LONGEST_HOP = 0.01, 0.5
# Ours: this share of the hops takes the style of one that has gained, give or take this much.
_REPEATED, _JITTER, _STYLES_KEPT = 0.6, 0.07, 8


class Hops(Stateful):
    """A hop's *style* is four numbers from 0 to 1: its kind, length, extent and coherence."""

    saved = ("course", "record", "batch", "styles", "ended", "ends", "proven")

    def __init__(self, slopes: Slopes) -> None:
        task = self._task = slopes.task
        self._slopes, self._patches = slopes, Patches(task) if Patches.suit(task) else None
        self.record = Record(task)
        self.batch = Record(task)  # the best of the latest batch
        self.course = course_for(slopes, self._notice, many=True)
        self.styles = task.lower.new_empty(0, 4)  # of the hops under way
        self.ended: list[Tensor] = []  # the styles of the batch's other hops
        self.ends: list[Tensor] = []  # and where those have ended
        self.proven = self.styles  # the latest styles that have gained

    def __bool__(self) -> bool:
        """Whether a batch is under way."""
        return bool(len(self.course))

    def start(self, best: Tensor, others: list[Tensor], rows: int, merit: Merit) -> Steps[None]:
        """From around `best`, `[1, dim]`, and from its lines through `others` and the last hop."""
        task, (low, high) = self._task, self._task.init
        self.styles = self._draw_styles(rows)
        kind, length, extent, coherence = self.styles.T.unsqueeze(2)
        length = _SHORTEST_HOP * (_LONGEST_HOP / _SHORTEST_HOP) ** length
        moves = self._displacements(extent, coherence).mul_(length * (high - low))
        x = best + task.effective(moves, best)
        last = [self.batch.best.x] if len(self.batch.best) else []
        ends = torch.cat([*others, *last, ((low + high) / 2)[None]])
        picks = (extent[:, 0] * len(ends)).long().clamp_max_(len(ends) - 1)
        fresh = _FRESH_IF_DEAR if self._slopes.source == "differences" else _FRESH
        x = torch.where(kind < fresh + _ON_A_LINE, best.lerp(ends[picks], 3 * coherence - 2), x)
        x = torch.where(kind < fresh, task.start_points(rows), x)
        self.batch.loss = inf
        yield from self.course.start(task.clip(x), merit)

    def advance(self, best: Tensor, loss: float) -> Steps[None]:
        """Some steps, after which those end that cannot beat the `best` point, with this `loss`."""
        course = self.course
        if isinstance(course, Course) and (self._slopes.softens or self._task.problem.constraints):
            ended = yield from course.advance(_ROUGH_TOLERANCE, _MOST_UPDATES)
        else:
            ended = yield from course.advance(_TOLERANCE)
        if (record := min(loss, self.record.loss)) < INFEASIBLE:
            ended |= ~course.may_reach(record)
        if not ended.any():
            return
        if self._patches and self._slopes.few_sums:
            self.ended.append(self.styles[ended])
            self.ends.append(course.x[ended])
        course.keep((~ended).nonzero()[:, 0])
        self.styles = self.styles[~ended]
        if self.ends and not self:
            yield from self._cross(best, record)

    def _cross(self, best: Tensor, loss: float) -> Steps[None]:
        assert self._patches is not None
        styles, ends, self.ended, self.ends = torch.cat(self.ended), torch.cat(self.ends), [], []
        child, gains = yield from self._patches.cross(best, ends)
        if (gain := float(gains.max())) > 0:
            self._notice(child, (yield Points(child)))
        if gain > _TOLERANCE * abs(loss):
            self.proven = torch.cat([styles[gains.argmax()][None], self.proven])[:_STYLES_KEPT]

    def _draw_styles(self, rows: int) -> Tensor:
        task, styles = self._task, self._task.uniform(rows, 4)
        if not len(self.proven):
            return styles
        chance = task.uniform(rows, 1) / _REPEATED
        picks = (chance[:, 0] * len(self.proven)).long().clamp_max_(len(self.proven) - 1)
        repeated = (self.proven[picks] + _JITTER * task.normal(rows, 4)).clamp_(0, 1)
        return repeated.where(chance < 1, styles)

    def _displacements(self, extent: Tensor, coherence: Tensor) -> Tensor:
        """`[n, dim]`, standard normal in some variables. A coherent patch moves as one."""
        task = self._task
        noise = task.normal(len(extent), task.dim)
        if self._patches is None:
            draws = task.uniform(len(extent), task.dim)
            return noise * (draws <= torch.maximum(task.dim**-extent, draws.amin(1, keepdim=True)))
        patches = self._patches.draw(extent)
        return noise.where(coherence < 0.5, noise.gather(1, patches.clamp_min(0))) * (patches >= 0)

    def _notice(self, x: Tensor, outputs: Answer) -> None:
        self.batch.offer(x, outputs)
        if self._task.prefers_masks:
            self.record.offer(x, outputs)
        elif self.batch.loss < self.record.loss:
            self.record.best, self.record.loss = self.batch.best.clone(), self.batch.loss
