"""Each process searches the whole problem, and is sent the others' best points."""

from collections.abc import Callable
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
from torchgomea.search.algorithm import Search
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions

_MIGRANT_NUMBERS = 1 << 16  # from one island in one round, but at least two points


@dataclass
class Report:
    """Of one process."""

    evaluations: float
    closing_evaluations: int
    stop: Stop | None
    unconfirmed: bool  # whether any score rests on partial evaluations
    batches: list[Batch]  # its new full evaluations, for the record
    closing: list[Batch]  # and those that have just confirmed its best


class _Outbox(list[Batch]):
    """Stands in for an island's record, which the first process keeps."""

    def __init__(self) -> None:
        self.closing: list[Batch] = []

    def add(self, batch: Batch | None) -> None:
        if batch:
            self.append([table.clone() for table in batch])

    def set_closing(self, batches: list[Batch]) -> None:
        self.closing = batches


class Islands:
    """All processes make the same calls at the same time, and get the same answers."""

    def __init__(self, group: Group, local: LocalSearch, *, record: bool) -> None:
        self._group, self.local = group, local
        self.reports: tuple[Report, ...] = ()
        self.scores: Scores | None = None  # of the best point or front of all
        self._outbox, self._has_ended = _Outbox(), False
        local.driver.record = self._outbox if record else None  # type: ignore[assignment]

    @property
    def search(self) -> Search:
        """This process's own, whose choices and metrics stand for all."""
        return self.local.driver.search

    def choices(self) -> str:
        return f"{self._group.size} islands; {self.search.choices()}".rstrip("; ")

    def advance(self) -> None:
        """One round."""
        driver = self.local.driver
        self.reports, scores, migrants = zip(*self._group.each(self._round), strict=True)
        if found := list(filter(None, scores)):  # as points without variables
            joined = Scores.cat(found)
            self.scores = Incumbents(joined.f[:, :0], joined).nondominated().scores
        for rank, own in enumerate(migrants):
            if own is not None and rank != self._group.rank:
                driver.unconfirmed |= self.reports[rank].unconfirmed
                with searching(driver.task.device):
                    driver.search.welcome(Solutions(own.x, own.scores))

    def collect(self) -> Incumbents | None:
        """The best points. Until the end, without pieces of requests, which come by the clock."""
        return self._union(lambda: self.local.driver.best(settled=not self._has_ended))

    def confirm(self) -> Incumbents | None:
        """Likewise, with scores from full evaluations, each by its own tolerance of equalities."""
        best = self._union(self.local.run.confirmed_best)
        self.reports = tuple(self._group.exchange(self._report(None)))
        self._outbox.closing = []
        return best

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
        scores = self.local.driver.search.best_scores()
        if scores is None or not scores.valid.any():
            return report, None, None
        return report, scores, self._migrants(scores)

    def _report(self, stop: Stop | None) -> Report:
        driver, batches = self.local.driver, list(self._outbox)
        self._outbox.clear()
        spent = driver.evaluations if self._has_ended else driver.settled
        unconfirmed = driver.unconfirmed or self.local.run.discovery.was_traced
        return Report(
            spent, driver.closing_evaluations, stop, unconfirmed, batches, self._outbox.closing
        )

    def _migrants(self, scores: Scores) -> Incumbents | None:
        """Some of those that no island had matched a round ago, from one end to the other."""
        driver, fitness = self.local.driver, to_host(scores.fitness)
        rows = fitness[:, 0].argsort(kind="stable")
        if self.scores is not None:
            rows = rows[~covered(fitness[rows], to_host(self.scores.fitness))]
        if not len(rows):
            return None
        count = min(len(rows), max(2, _MIGRANT_NUMBERS // driver.task.dim))
        rows = rows[np.linspace(0, len(rows) - 1, count, dtype=int)]
        return Incumbents(driver.search.best_rows(rows), scores[to_device(rows, scores.f.device)])

    def _union(self, best: Callable[[], Incumbents | None]) -> Incumbents | None:
        """The values are compared first, so that only the points that stay are sent."""
        group, driver, own = self._group, self.local.driver, []

        def values() -> Scores | None:
            own.append(found := best())
            return None if found is None else found.scores

        scores = group.each(values)
        sizes = [len(each or ()) for each in scores]
        if not any(sizes):
            return None
        joined = Scores.cat(list(filter(None, scores)))
        numbers = torch.arange(len(joined), device=joined.f.device)[:, None]
        kept = Incumbents(numbers, joined).some(max(driver.most_points, *sizes))
        rows = kept.x[:, 0] - sum(sizes[: group.rank])
        x = None if own[0] is None else own[0].x[rows[(rows >= 0) & (rows < len(own[0].x))]]
        return Incumbents(torch.cat([x for x in group.exchange(x) if x is not None]), kept.scores)
