"""The hybrid for one objective."""

from math import frexp, inf
from typing import Any

import torch
from torch import Tensor

from torchgomea.algorithms.hybrid.alliance import Alliance
from torchgomea.algorithms.hybrid.effort import Effort
from torchgomea.algorithms.hybrid.hops import Hops
from torchgomea.algorithms.hybrid.long_descent import LongDescent
from torchgomea.algorithms.hybrid.long_sqp import LongSQP
from torchgomea.algorithms.hybrid.record import Record
from torchgomea.algorithms.rv_gomea import RVGOMEA
from torchgomea.descent.merit import Merit
from torchgomea.descent.sqp_course import SQPCourse
from torchgomea.search.algorithm import Search
from torchgomea.search.requests import Answer, Points, Steps
from torchgomea.search.scores import INFEASIBLE, Scores
from torchgomea.search.task import Task

_SET_UP = 30  # Ours, measured: colouring a gray box takes about as long as so many evaluations
_LEAST_FOR_EVOLUTION = 0.1  # Ours, beside 1 for hops: its larger populations may yet win
# Ours: the weight of hops whose outlook equals evolution's hopes, and the most that it adds.
_PROMISE, _MOST_PROMISE = 2.0, 4.0
_FOR_FINISHING = 0.1  # a descent soon gives the last digits of what another member has found
_DOUBLINGS = 3  # Ours: each larger population brings a burst after about 2 ** 3 times the work


class PointSearch(Alliance):
    """Evolution is `RVGOMEA()`. It is shown nothing of the others, whose ends would collapse it.

    The long descent finishes whatever is best: the start, evolution's best, or the end of a hop.
    Hops start around the best point, and on a gray box the better parts of their ends join it.
    """

    saved = (
        *Alliance.saved,
        *("descent", "hops", "evolution", "losses", "starts", "plain", "milestones"),
        *("next_start", "descended", "hopped", "rival"),
    )

    def __init__(self, task: Task) -> None:
        effort = Effort(task)
        super().__init__(task, effort, self._lumps(task, effort))
        self._evolution_task = task.starting_from(None)
        self.descent: LongDescent | LongSQP = (LongSQP if SQPCourse.suits(task) else LongDescent)(
            self.slopes
        )
        self.hops = Hops(self.slopes)
        self.evolution: Search | None = None  # until its first turn, as setting it up is costly
        self.losses = dict.fromkeys(self.allocator.names, inf)  # after each one's last turn
        self.starts = 0  # of the long descent
        self.plain = inf  # the loss that its first start led to
        self.milestones = [inf]  # evolution's losses at the last doublings of its work
        self.next_start: Tensor | None = None  # [1, dim], for the long descent
        self.descended = inf  # the loss of the last find that the long descent started from
        self.hopped = 0.0  # by how much hops or scans have lowered the best loss in this turn
        self.rival = [0.0, 0.0, 0.0]  # at the descent's start: its merit and work, others' pace

    @staticmethod
    def _lumps(task: Task, effort: Effort) -> dict[str, float]:
        gom = effort.generation(10) + _SET_UP * (task.gray_box is not None)
        return {"descent": effort.descent, "evolution": gom, "hops": 3 * effort.descent}

    def best_scores(self) -> Scores | None:
        record, evolved = self._record(), self._evolved()
        if evolved is not None and float(evolved.fitness) < record.loss:
            return evolved
        return record.best.scores if len(record.best) else None

    def best_x(self) -> Tensor:
        if self._loss("evolution") < self._record().loss:
            return self._evolution().best_x()
        return self._record().best.x

    def metrics(self) -> dict[str, float]:
        own = self.evolution.metrics() if self.evolution else {}
        return {"population_size": 0.0} | own | self.allocator.metrics()

    def load(self, state: dict[str, Any], device: torch.device) -> None:
        if state["evolution"] is not None:
            self._evolution()
        super().load(state, device)

    def _begin(self, x: Tensor) -> Steps[Answer]:
        """The first descent is from the user's best point, even if one of ours is better."""
        record, given = self.descent.record, 0 if self.task.x0 is None else len(self.task.x0)
        outputs = yield Points(x)
        if 0 < given < len(x):
            record.offer(x[:given], [output[:given] for output in outputs])
        users = record.best.x
        record.offer(x, outputs)
        self.next_start = users if len(users) else record.best.x
        return outputs

    def _choose(self) -> str:
        record = self._best_loss()
        weights = self._explorers(record)
        if self.next_start is not None or (self.descent and self._descent_leads(record)):
            weights["descent"] = self.descent.trust
        elif self.losses[self._finder()] < min(self.descended, self.descent.record.loss):
            weights["descent"] = _FOR_FINISHING
        elif self.descent or self.losses[self._finder()] < self.descended:
            weights["descent"] = 0.0
        return self.allocator.choose(weights)

    def _explorers(self, record: float) -> dict[str, float]:
        """The weights of evolution and hops: what each has earned beyond a plain descent.

        Evolution that is catching up is credited with it all, since its gains come in late bursts.
        Hops get more by their outlook, against evolution's hopes: that, and another such burst.
        """
        allocator, evolved = self.allocator, self.losses["evolution"]
        if allocator.is_new("evolution"):
            return {"evolution": 1.0, "hops": 0.0}
        lead = allocator.outlook("evolution", evolved - record)
        earned = 1.0
        if evolved > record and not lead:
            is_ahead = evolved < self.plain < inf
            earned = (self.plain - evolved) / (self.plain - record) if is_ahead else 0.0
        bursts = max(min(self.milestones[0], self.plain) - evolved, 0)
        hoped = evolved - record + lead + bursts
        promise = _PROMISE * allocator.outlook("hops") / hoped if 0 < hoped < inf else 0.0
        hops = 1 - earned + min(promise, _MOST_PROMISE)
        return {"evolution": max(earned, _LEAST_FOR_EVOLUTION), "hops": hops}

    def _descent_leads(self, record: float) -> bool:
        """Whether it sets records, and has gained faster than the others did at its start."""
        course, value = self.descent.course, self.descent.value
        if self.task.problem.constraints or self.slopes.softens:  # its merit is only a forecast
            return record >= INFEASIBLE or bool(course.may_reach(record))
        first, work, pace = self.rival
        return value <= record and first - value >= pace * (self.allocator["descent"].work - work)

    def _is_busy(self, member: str) -> bool:
        return member != "descent" or bool(self.descent)

    def _advance(self, member: str) -> Steps[None]:
        if member == "evolution":
            if self.task.x0 is not None:  # the user's best, as far as descents have taken it
                self._evolution_task.x0 = self.descent.record.best.x
            return self._evolution().generation()
        return self._descend() if member == "descent" else self._hop()

    def _gain(self, member: str) -> float:
        before, self.losses = self.losses[member], self.losses | {member: self._loss(member)}
        if member == "evolution":
            work = self.allocator[member].work
            if frexp(work)[1] > frexp(work - self.allocator.turn_work)[1]:
                self.milestones = [*self.milestones[-_DOUBLINGS:], self.losses[member]]
        if member in ("hops", "scans"):
            gain, self.hopped = self.hopped, 0.0
            return gain
        return before - self.losses[member] if before < inf else 0.0

    def _descend(self) -> Steps[None]:
        descent, allocator, finder = self.descent, self.allocator, self._finder()
        start, self.next_start, found = self.next_start, None, self.losses[finder]
        if start is None and (not descent or found < min(self.descended, descent.value)):
            start, self.descended = self._point(finder).clone(), found
        if start is not None:
            yield from descent.start(start, self._merit(1))
            self.starts += 1
            pace = max(allocator[name].pace for name in allocator.names if name != "descent")
            self.rival = [descent.value, allocator["descent"].work, pace]
        yield from descent.advance()
        if self.starts == 1:
            self.plain = descent.record.loss

    def _hop(self) -> Steps[None]:
        hops, finder = self.hops, self._finder()
        others = min(self.descent.record.loss, self.losses[finder])
        record = min(others, hops.record.loss)
        if not hops:
            best, rows = self.best_x().clone(), self.effort.rows(self.slopes.source)
            evolved = [self._point(finder)] if self.losses[finder] < inf else []
            yield from hops.start(best, evolved, rows, self._merit(rows))
        yield from hops.advance(self.best_x().clone(), others)
        self.hopped += record - hops.record.loss if hops.record.loss < record else 0
        if not hops and hops.batch.loss < others:
            self.next_start = hops.batch.best.x.clone()

    def _evolution(self) -> Search:
        self.evolution = self.evolution or self._start_evolution(self._evolution_task)
        return self.evolution

    def _start_evolution(self, task: Task) -> Search:
        return RVGOMEA().start(task)

    def _evolved(self) -> Scores | None:
        return None if self.evolution is None else self.evolution.best_scores()

    def _records(self) -> dict[str, Record]:
        """Of all members but evolution, which keeps its own."""
        return {"descent": self.descent.record, "hops": self.hops.record}

    def _record(self) -> Record:
        return min(self._records().values(), key=lambda record: record.loss)

    def _best_loss(self) -> float:
        return min(self._record().loss, self.losses["evolution"])

    def _finder(self) -> str:
        """The best of the members that do not descend."""
        finders = (name for name in self.losses if name not in ("descent", "hops"))
        return min(finders, key=self.losses.__getitem__)

    def _point(self, member: str) -> Tensor:
        if member == "evolution":
            return self._evolution().best_x()
        return self._records()[member].best.x

    def _loss(self, member: str) -> float:
        if member == "evolution":
            scores = self._evolved()
            return inf if scores is None else float(scores.fitness)
        return self._records()[member].loss

    def _merit(self, rows: int) -> Merit:
        merit = Merit(self.task)
        if self.task.problem.constraints:
            merit.constrain(rows, *self.spreads)
        return merit
