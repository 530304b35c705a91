"""The loop of the first process, which alone watches limits and targets, logs and saves."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchgomea.results.result import Result
from torchgomea.results.stop import Stop
from torchgomea.run.distributed.group import ProcessLost
from torchgomea.run.distributed.team import Team, TeamSearch
from torchgomea.run.driver import SearchDriver
from torchgomea.run.incumbents import Incumbents
from torchgomea.run.loop import MinimizeLoop
from torchgomea.run.spinning import SpinGuard
from torchgomea.run.start import StartConditions
from torchgomea.run.stopping import Limits
from torchgomea.search.requests import Answer

_DRAWS, _LEAST_DRAWS = 0.01, 3  # of a noisy run's evaluations, for the values of its result
_AT_ONCE = (Stop.INTERRUPTED, Stop.UNBOUNDED, Stop.MAX_SECONDS)  # one process ends the run by these


@dataclass(kw_only=True)
class TeamLoop(MinimizeLoop):
    """A generation is a round of the team."""

    team: Team
    evaluate: Callable[[Tensor], Answer]  # outside the budget

    def __post_init__(self) -> None:
        """All start from the best of a resumed run."""
        super().__post_init__()
        run, driver, limits = self.run, self.run.driver, self.limits
        self._resumed, self._closing = driver.evaluations, 0  # the islands', as last counted
        driver.carried, driver.settled = driver.best(), driver.evaluations
        if driver.record is not None:
            for batch in driver.unfinished():
                driver.record.add(batch)
        conditions = _from(driver, driver.carried) if driver.carried else driver.conditions
        left = max(limits.evaluations - driver.settled, 0), limits.seconds - run.seconds
        self.team.order("start", conditions, Limits(*left, given=True), run.record is not None)
        assert self.team.islands is not None
        self._islands, self._team = self.team.islands, TeamSearch(self.team, self.team.islands)
        driver.search, driver.open, driver.awaited = self._team, {}, None
        driver.take_snapshot()

    def _advance(self, guard: SpinGuard) -> Stop | None:
        self._team.advance()
        self._count()
        stops = {report.stop for report in self._islands.reports}
        if urgent := [stop for stop in _AT_ONCE if stop in stops]:
            return urgent[0]
        if None not in stops:
            return Stop.MAX_EVALS if Stop.MAX_EVALS in stops else Stop.CONVERGED
        if self.callback is not None:
            self._team.collect()
        return Stop.CALLBACK if self._end_generation() else None

    def _diverges(self) -> bool:
        """Each island sees to that, as it has the point at hand."""
        return False

    def _count(self) -> None:
        driver, reports = self.run.driver, self._islands.reports
        driver.settled = self._resumed + sum(report.evaluations for report in reports)
        closing = sum(report.closing_evaluations for report in reports)
        driver.closing_evaluations += closing - self._closing
        self._closing, self.run.discovery.note = closing, self._islands.local.run.discovery.note
        for report in reports:
            driver.unconfirmed |= report.unconfirmed
            while report.batches and driver.record is not None:
                driver.record.add(report.batches.pop(0))

    def _confirmed_best(self) -> Incumbents | None:
        is_alone, carried = self.team.group.is_lost, self.run.driver.carried
        found = self._islands.local.run.confirmed_best() if is_alone else self.team.order("confirm")
        self._count()
        if (record := self.run.record) is not None:
            record.set_closing([own for report in self._islands.reports for own in report.closing])
        if found is None or carried is None:
            return found or carried
        return found.merged(carried, len(found.x))

    def _unconfirmed_best(self) -> Incumbents | None:
        self._team.collect()
        return super()._unconfirmed_best()

    def _save(self) -> None:
        self._team.collect()
        super()._save()

    def _save_last(self) -> None:
        if not self.team.group.is_lost:  # or the last one has the best points of all
            super()._save_last()

    def _close(self, stop: Stop) -> Result:
        driver, settled = self.run.driver, self.run.driver.settled
        with suppress(ProcessLost):
            self.team.order("finish", self.repeatable and stop not in (*_AT_ONCE, Stop.ERROR))
        self._count()
        if driver.problem.noisy or driver.settled > settled:  # the last answers may beat it
            self._winner = None
        return super()._close(stop)

    def _final_best(self, stop: Stop) -> Incumbents | None:
        """In noise the best of the islands is also the luckiest, so it is drawn afresh."""
        best, driver = super()._final_best(stop), self.run.driver
        if best is None or not driver.problem.noisy or stop in (Stop.ERROR, Stop.INTERRUPTED):
            return best
        draws = max(_LEAST_DRAWS, int(_DRAWS * driver.settled / len(best.x)))
        outputs = self.evaluate(best.x.repeat(draws, 1))
        means = [output.unflatten(0, (draws, -1)).nanmean(0) for output in outputs]
        return Incumbents(best.x, driver.task.score_as_given(means)).valid() or best


def _from(driver: SearchDriver, best: Incumbents) -> StartConditions:
    """With other random numbers than those that the run has used, or it would repeat its points."""
    task, problem = driver.task, driver.problem
    seed = driver.conditions.seed_for(driver.settled)
    f = best.scores.f if task.signs is None else best.scores.f * task.signs
    x0, f = (table.to("cpu", torch.float64) for table in (task.problem._decode(best.x), f))
    is_known = not (problem.constraints or problem.noisy or driver.unconfirmed)
    return replace(driver.conditions, seed=seed, x0=x0, f0=[f] if is_known else None)
