"""The hybrid for one objective."""

from math import frexp, inf
from typing import Any

import torch
from torch import Tensor

from torchgomea.algorithms.hybrid.alliance import Alliance
from torchgomea.algorithms.hybrid.effort import Effort
from torchgomea.algorithms.hybrid.hops import Hops
from torchgomea.algorithms.hybrid.long_descent import LongDescent
from torchgomea.algorithms.hybrid.record import Record
from torchgomea.algorithms.rv_gomea import RVGOMEA
from torchgomea.descent.merit import Merit
from torchgomea.search.algorithm import Search
from torchgomea.search.requests import Answer, Points, Steps
from torchgomea.search.scores import INFEASIBLE, Scores
from torchgomea.search.task import Task

_SET_UP = 30  # Ours, measured: colouring a gray box takes about as long as so many evaluations
_LEAST_FOR_EVOLUTION = 0.1  # Ours, beside 1 for hops: its larger populations may yet win
# Ours: the weight of hops whose outlook equals evolution's hopes, and the most that it adds.
_PROMISE, _MOST_PROMISE = 2.0, 4.0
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
        gom = effort.generation(10) + _SET_UP * (task.gray_box is not None)
        lumps = {"descent": effort.descent, "evolution": gom, "hops": 3 * effort.descent}
        super().__init__(task, effort, lumps)
        self.descent, self.hops = LongDescent(self.slopes), Hops(self.slopes)
        self.evolution: Search | None = None  # until its first turn, as setting it up is costly
        self.losses = dict.fromkeys(self.allocator.names, inf)  # after each one's last turn
        self.starts = 0  # of the long descent
        self.plain = inf  # the loss that its first start led to
        self.milestones = [inf]  # evolution's losses at the last doublings of its work
        self.next_start: Tensor | None = None  # [1, dim], for the long descent
        self.descended = inf  # evolution's loss when the long descent last started from its best
        self.hopped = 0.0  # by how much hops have lowered the best loss in this turn
        self.rival = [0.0, 0.0, 0.0]  # at the descent's start: its merit and work, others' pace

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
        own = self.evolution.metrics() if self.evolution else {"population_size": 0.0}
        return own | self.allocator.metrics()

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
        evolved = self.losses["evolution"]
        record = min(self._record().loss, evolved)
        weights = self._explorers(evolved, record)
        if self.next_start is not None or (self.descent and self._descent_leads(record)):
            weights["descent"] = self.descent.trust
        elif self.descent or evolved < self.descended:
            weights["descent"] = 0.0
        return self.allocator.choose(weights)

    def _explorers(self, evolved: float, record: float) -> dict[str, float]:
        """The weights of evolution and hops: what each has earned beyond a plain descent.

        Evolution that is catching up is credited with it all, since its gains come in late bursts.
        Hops get more by their outlook, against evolution's hopes: that, and another such burst.
        """
        allocator = self.allocator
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
        if self.task.problem.constraints:  # its merit is then only a forecast of its loss
            return record >= INFEASIBLE or bool(course.may_reach(record))
        first, work, pace = self.rival
        return value <= record and first - value >= pace * (self.allocator["descent"].work - work)

    def _is_busy(self, member: str) -> bool:
        return member != "descent" or bool(self.descent)

    def _advance(self, member: str) -> Steps[None]:
        if member == "evolution":
            return self._evolution().generation()
        return self._descend() if member == "descent" else self._hop()

    def _gain(self, member: str) -> float:
        before, self.losses = self.losses[member], self.losses | {member: self._loss(member)}
        if member == "evolution":
            work = self.allocator[member].work
            if frexp(work)[1] > frexp(work - self.allocator.turn_work)[1]:
                self.milestones = [*self.milestones[-_DOUBLINGS:], self.losses[member]]
        if member == "hops":
            gain, self.hopped = self.hopped, 0.0
            return gain
        return before - self.losses[member] if before < inf else 0.0

    def _descend(self) -> Steps[None]:
        descent, allocator, evolved = self.descent, self.allocator, self.losses["evolution"]
        start, self.next_start = self.next_start, None
        if start is None and (not descent or evolved < min(self.descended, descent.value)):
            start, self.descended = self._evolution().best_x().clone(), evolved
        if start is not None:
            yield from descent.start(start, self._merit(1))
            self.starts += 1
            pace = max(allocator["evolution"].pace, allocator["hops"].pace)
            self.rival = [descent.value, allocator["descent"].work, pace]
        yield from descent.advance()
        if self.starts == 1:
            self.plain = descent.record.loss

    def _hop(self) -> Steps[None]:
        hops, others = self.hops, min(self.descent.record.loss, self.losses["evolution"])
        record = min(others, hops.record.loss)
        if not hops:
            best, rows = self.best_x().clone(), self.effort.rows(self.slopes.source)
            evolved = [self._evolution().best_x()] if self.losses["evolution"] < inf else []
            yield from hops.start(best, evolved, rows, self._merit(rows))
        yield from hops.advance(self.best_x().clone(), others)
        self.hopped += record - hops.record.loss if hops.record.loss < record else 0
        if not hops and hops.batch.loss < others:
            self.next_start = hops.batch.best.x.clone()

    def _evolution(self) -> Search:
        self.evolution = self.evolution or RVGOMEA().start(self.task)
        return self.evolution

    def _evolved(self) -> Scores | None:
        return None if self.evolution is None else self.evolution.best_scores()

    def _record(self) -> Record:
        return min(self.descent.record, self.hops.record, key=lambda record: record.loss)

    def _loss(self, member: str) -> float:
        if member == "evolution":
            scores = self._evolved()
            return inf if scores is None else float(scores.fitness)
        return (self.descent if member == "descent" else self.hops).record.loss

    def _merit(self, rows: int) -> Merit:
        merit = Merit(self.task)
        if self.task.problem.constraints:
            merit.constrain(rows, *self.spreads)
        return merit
