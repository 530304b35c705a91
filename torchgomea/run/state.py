"""One run's parts, as `minimize` and `Optimizer` share them."""

from time import perf_counter

import torch
from torch import Tensor

from torchgomea.base.arguments import Numeric
from torchgomea.base.host import to_device
from torchgomea.base.indexing import take_rows
from torchgomea.hybrid.local import Descent
from torchgomea.problem.problem import Problem
from torchgomea.results.result import Result
from torchgomea.results.stop import ORDINARY_ENDS, Stop
from torchgomea.run.discovery import Discovery
from torchgomea.run.divergence import Divergence
from torchgomea.run.driver import SearchDriver
from torchgomea.run.elite import Batch, Elite, looked_up
from torchgomea.run.incumbents import Incumbents
from torchgomea.run.monitor.gauge import Gauge
from torchgomea.run.monitor.history import History
from torchgomea.run.record import Record
from torchgomea.run.stall import Stall
from torchgomea.run.start import StartConditions
from torchgomea.run.stopping import Targets
from torchgomea.search.algorithm import PaidFor
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions

_LONGEST_DESCRIPTION = 300  # characters: settings may hold thousands of linkage sets
_UNHURRIED = (*ORDINARY_ENDS, Stop.TARGET, Stop.CALLBACK, Stop.INFEASIBLE)


class RunState:
    def __init__(
        self,
        problem: Problem,
        conditions: StartConditions,
        device: torch.device,
        *,
        is_local: bool = False,
        record: bool = False,
        reference: Numeric | None = None,
        target: float | None = None,
        target_igd: float | None = None,
        target_hv: float | None = None,
    ) -> None:
        self.began = perf_counter()  # moved back by the seconds of a checkpoint
        self.driver = SearchDriver(problem, conditions, device)
        self.driver.record = Record(self.driver.task) if record else None
        self.gauge = Gauge(self.driver, reference)
        self.targets = Targets(self.gauge, target, target_igd, target_hv)
        self.stall = Stall(self.driver, self.gauge)
        self.divergence = Divergence(self.driver)
        self.history = History(self.driver, self.gauge)
        self.discovery = Discovery(self.driver, is_local=is_local)
        self._is_local = is_local
        self._closing: list[Batch] = []  # that last confirmed the best
        self.description = repr(conditions.algorithm)
        if len(self.description) > _LONGEST_DESCRIPTION:
            self.description = self.description[:_LONGEST_DESCRIPTION] + "...)"

    @property
    def seconds(self) -> float:
        return perf_counter() - self.began

    @property
    def record(self) -> Record | None:
        return self.driver.record

    def confirmed_best(self) -> Incumbents | None:
        """The best so far, with scores that rest on full evaluations."""
        driver, found = self.driver, self.driver.found()
        if is_traced := self.discovery.needs_confirming():  # as do the elite's values
            found = driver.with_elite(found)
        if found is not None and (driver.unconfirmed or is_traced):
            batches: list[Batch] = []
            found, self._closing = self.confirm(found, batches), batches
            if self.record is not None:
                self.record.set_closing(batches)
        return found if is_traced else driver.with_elite(found)

    def review(self) -> None:
        """Between generations. If a watched function has changed, go on from the best points."""
        driver = self.driver
        search = driver.search
        if not self.discovery.is_refuted():
            return
        scores = search.best_scores()
        found = None if scores is None else Incumbents(search.best_x(), scores).valid()
        driver.carried = driver.with_elite(found) or driver.carried
        self.go_on_from(driver.carried)

    def go_on_from(self, best: Incumbents | None) -> None:
        """Give some points to a search that has just started, with values that are true now."""
        driver = self.driver
        driver.elite = Elite(driver.task)
        best = driver.carried = best and self.confirm(best, [])
        points = Solutions(best.x.clone(), best.scores.clone()) if best else None
        driver.rebuild(PaidFor(driver.settled, points, [], {}))
        self.stall = Stall(driver, self.gauge)
        self.stall.progress_at = driver.settled

    def confirm(self, found: Incumbents, batches: list[Batch]) -> Incumbents | None:
        confirmed = found.confirmed(self.driver.task, batches)
        self.driver.closing_evaluations += sum(len(batch[0]) for batch in batches)
        return confirmed

    def result(
        self,
        best: Incumbents | None,
        stop: Stop,
        history: dict[str, list[float]],
        *,
        final: bool = False,
        settled: bool = False,
    ) -> Result:
        """A result that shares no memory with the run.

        A `settled` one is quick, as it has no `g`, and leaves out pieces, which come by the clock.
        """
        driver, task = self.driver, self.driver.task
        found = best or self._nothing()
        f = found.scores.f if task.signs is None else found.scores.f * task.signs
        violation = found.scores.violation
        if violation is None:
            violation = f.new_zeros(len(f))
        order = f[:, 0].argsort(stable=True)
        x, f, violation = take_rows(found.x, order), f[order].contiguous(), violation[order]
        g = multipliers = None
        if not settled and task.problem.constraints and not task.problem.noisy:
            g = self._constraints_at(x, f, may_evaluate=best is not None and stop in _UNHURRIED)
            if len(x) == 1 and (multipliers := driver.search.multipliers_at(x)) is not None:
                multipliers = task.problem._in_given_order(multipliers).clone()
        x = task.problem._decode(x)
        if task.objectives == 1:
            x, f, violation, g = x[0], f[0, 0], violation[0], None if g is None else g[0]
        reference = self.gauge.reference
        front = driver.problem.front
        return Result(
            x=x,
            f=f,
            violation=violation,
            feasible=best is not None and not bool(violation.any()),
            evaluations=driver.settled if settled else driver.evaluations,
            seconds=self.seconds,
            stop=stop,
            history=history,
            reference=None
            if reference is None
            else to_device(reference * self.gauge.signs, f.device),
            front=None if front is None else front.to(f.device, copy=True),
            name=driver.problem.name,
            algorithm=": ".join(filter(None, [self.description, driver.search.choices()])),
            seed=driver.conditions.seed,
            closing_evaluations=driver.closing_evaluations,
            g=g,
            multipliers=multipliers,
            structure=self.discovery.note,
            names=driver.problem.names,
            objective_names=driver.problem.objective_names,
            maximize=None if task.signs is None else driver.problem.maximize,
            evaluated=None
            if self.record is None
            else self.record.evaluated([] if settled else driver.unfinished(), final=final),
        )

    def ending(self, stop: Stop, best: Incumbents | None) -> Stop:
        """A limit is not the cause, if there is nothing to be found."""
        if stop not in ORDINARY_ENDS or best is None:
            return Stop.NO_VALID_POINT if stop in ORDINARY_ENDS else stop
        if best.scores.violation is None or not best.scores.violation.any():
            return stop
        conditions, is_given_up = self.driver.conditions, stop in (Stop.STALLED, Stop.CONVERGED)
        is_exact = self.driver.problem.equalities or isinstance(conditions.algorithm, Descent)
        return (
            Stop.INFEASIBLE
            if self.driver.search.is_infeasible or (is_given_up and is_exact)
            else stop
        )

    def _constraints_at(self, x: Tensor, f: Tensor, *, may_evaluate: bool) -> Tensor:
        """`[k, c]`, from the evaluations that are at hand. Others are made if they may be."""
        driver, task, f0 = self.driver, self.driver.task, self.driver.conditions.f0
        given = [[task.x0, *(own.to(x) for own in f0)]] if f0 and task.x0 is not None else []
        batches = [*self._closing, *driver.unfinished(), *driver.elite.batches, *given]
        g, is_missing = looked_up(x, f, batches, task.problem.constraints)
        if may_evaluate and self._is_local and is_missing.any():
            g[is_missing] = task.problem._in_given_order(
                task.problem._confirm(x[is_missing])[1].detach()
            )
            driver.closing_evaluations += int(is_missing.sum())
        return g

    def warn_of_left_out(self, result: Result) -> None:
        if self.record is not None and result.evaluated is not None:
            self.record.warn_once(result.evaluated.left_out)

    def _nothing(self) -> Incumbents:
        task = self.driver.task
        rows = int(task.objectives == 1)
        x = task.lower.new_full((rows, task.dim), torch.nan)
        f = x.new_full((rows, task.objectives), torch.nan)
        return Incumbents(x, Scores(f, x.new_full((rows,), torch.inf)))
