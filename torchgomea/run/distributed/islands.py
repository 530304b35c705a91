"""Each process searches the whole problem, and is sent the others' best points."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import torch

from torchgomea.base.host import to_device, to_host
from torchgomea.base.modes import searching
from torchgomea.pareto.dominance import covered
from torchgomea.results.stop import Stop
from torchgomea.run.distributed.group import Group
from torchgomea.run.distributed.local import LocalSearch
from torchgomea.run.elite import Batch
from torchgomea.run.incumbents import Incumbents
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions

_MIGRANT_NUMBERS = 1 << 18  # from one island in one round, but at least two points


@dataclass
class Report:
    """Of one process."""

    evaluations: float
    closing_evaluations: int
    stop: Stop | None
    unconfirmed: bool  # whether any score rests on partial evaluations
    batches: list[Batch]  # its new full evaluations, for the record


class _Outbox(list[Batch]):
    """Stands in for an island's record, which the first process keeps."""

    def add(self, batch: Batch | None) -> None:
        if batch:
            self.append([table.clone() for table in batch])

    def set_closing(self, batches: list[Batch]) -> None:
        """A resumed run may not have those, and so a record keeps them apart."""


class Islands:
    """All processes make the same calls at the same time, and get the same answers."""

    def __init__(self, group: Group, local: LocalSearch, *, record: bool) -> None:
        self._group, self.local = group, local
        self.reports: tuple[Report, ...] = ()
        self.scores: Scores | None = None  # of the best point or front of all
        self._outbox, self._has_ended = _Outbox(), False
        local.driver.record = self._outbox if record else None  # type: ignore[assignment]

    def advance(self) -> None:
        """One round."""
        driver = self.local.driver
        self.reports, scores, migrants = zip(*self._group.each(self._round), strict=True)
        # Points without variables, since only their values are at hand.
        best = self._union(Incumbents(own.f[:, :0], own) if own else None for own in scores)
        self.scores = None if best is None else best.scores
        for rank, own in enumerate(migrants):
            if own is not None and rank != self._group.rank:
                driver.unconfirmed |= self.reports[rank].unconfirmed
                with searching(driver.task.device):
                    driver.search.welcome(Solutions(own.x, own.scores))

    def collect(self) -> Incumbents | None:
        """The best points. Until the end, without pieces of requests, which come by the clock."""
        best = self.local.driver.best
        return self._union(self._group.each(lambda: best(settled=not self._has_ended)))

    def confirm(self) -> Incumbents | None:
        """Likewise, with scores from full evaluations, each by its own tolerance of equalities."""
        answers = self._group.each(lambda: (self.local.run.confirmed_best(), self._report(None)))
        fronts, self.reports = zip(*answers, strict=True)
        return self._union(fronts)

    def finish(self, waits: bool) -> None:
        def own() -> Report:
            self.local.finish(waits=waits)
            self._has_ended = True
            if self.local.driver.record is not None:
                self._outbox += self.local.driver.unfinished()
            return self._report(None)

        self.reports = tuple(self._group.each(own))

    def _round(self) -> tuple[Report, Scores | None, Incumbents | None]:
        report = self._report(self.local.advance())
        if (best := self.local.driver.best(settled=True)) is None:
            return report, None, None
        return report, best.scores, self._migrants(best)

    def _report(self, stop: Stop | None) -> Report:
        driver, batches = self.local.driver, list(self._outbox)
        self._outbox.clear()
        spent = driver.evaluations if self._has_ended else driver.settled
        unconfirmed = driver.unconfirmed or self.local.run.discovery.was_traced
        return Report(spent, driver.closing_evaluations, stop, unconfirmed, batches)

    def _migrants(self, best: Incumbents) -> Incumbents | None:
        """Those that no island had matched a round ago."""
        rows = np.arange(len(best.x))
        if self.scores is not None:
            rows = rows[~covered(to_host(best.scores.fitness), to_host(self.scores.fitness))]
        if not len(rows):
            return None
        index, most = to_device(rows, best.x.device), max(2, _MIGRANT_NUMBERS // best.x.shape[1])
        return Incumbents(best.x[index], best.scores[index]).some(most)

    def _union(self, fronts: Iterable[Incumbents | None]) -> Incumbents | None:
        if not (found := [front for front in fronts if front is not None]):
            return None
        most = max(self.local.driver.most_points, *(len(front.x) for front in found))
        x, scores = torch.cat([f.x for f in found]), Scores.cat([f.scores for f in found])
        return Incumbents(x, scores).some(most)
