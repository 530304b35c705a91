"""Solving some of the instances: here, or as a worker's job."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.modes import searching
from torchgomea.base.threads import one_thread
from torchgomea.descent.dense.partition import Columns, Partition
from torchgomea.hybrid.local import Descent
from torchgomea.hybrid.optima.parts import PartSearch, rows_in_a_call
from torchgomea.problem.instances import Instances, describe
from torchgomea.problem.problem import Problem
from torchgomea.problem.start_range import some_range
from torchgomea.results.each import EachResult
from torchgomea.results.stop import Stop
from torchgomea.run.each.schedule import Schedule
from torchgomea.run.minimize import minimize
from torchgomea.run.start import StartConditions
from torchgomea.run.stopping import Limits
from torchgomea.search.algorithm import Algorithm
from torchgomea.search.batches import default_batch_size
from torchgomea.search.requests import Request, Steps, T
from torchgomea.search.scores import INFEASIBLE

Show = Callable[[float], object]  # is told how many of the chunk's instances are done


@dataclass
class Chunk(Request):
    """A row for each instance. Its answer is an `EachResult`."""

    first: int
    x0: Tensor  # [n, dim] in float64, or [n, 0] without any; on the run's device
    algorithm: Algorithm | None
    limits: Limits  # of one instance, whose seconds are its share of the call's
    target: float | None
    seed: int
    dtype: torch.dtype
    is_batch: bool  # or else `minimize` takes them one by one
    by_autograd: bool = False

    def __len__(self) -> int:
        return len(self.x0)

    def part(self, rows: slice) -> Self:
        return replace(self, first=self.first + rows.start, x0=self.x0[rows])

    def evaluate(self, problem: Problem) -> Any:
        return self.solve(problem, lambda _: None)

    def solve(self, instances: Problem, show: Show) -> EachResult:
        """After Ctrl-C, the best so far."""
        assert isinstance(instances, Instances)
        with one_thread():
            return (self._in_batch if self.is_batch else self._one_by_one)(instances, show)

    def _in_batch(self, instances: Instances, show: Show) -> EachResult:
        deadline, count = perf_counter() + self.limits.seconds * len(self), len(self)
        box, function = instances.gray_box_of(slice(self.first, self.first + count))
        device, has_x0 = self.x0.device, bool(self.x0.shape[1])
        x0 = self.x0.cpu().reshape(1, -1) if has_x0 else None
        if x0 is not None:
            is_given = x0.isfinite()
            x0 = x0.where(is_given, torch.stack(some_range(box.init)).mean(0))
        conditions = StartConditions(None, self._seed(0), self.dtype, x0, partial=True)
        task = conditions.task(box._in_search_units(), device)
        sign = -1 if instances.maximize[0] else 1
        with searching(device):
            columns = Columns(
                instances._loss,
                instances.residuals[1] if instances.residuals else 1,
                *(instances.constraints, instances.equalities, instances.equality_tolerance),
            )
            variables, x = np.arange(task.dim).reshape(count, -1), task.x0
            x = (
                task.start_points(1)
                if x is None
                else x.where(is_given.to(device), task.start_points(1))
            )
            partition = Partition(task, variables, [np.arange(count)], x, columns)
            partition.by_autograd, partition.weights = self.by_autograd, [x.new_full((1, 1), sign)]
            search = PartSearch(partition, self.limits.evaluations)
            schedule = Schedule(
                search,
                rows=max(
                    default_batch_size(instances, device),
                    instances.batched * rows_in_a_call(instances.dim, instances.width),
                ),
                restarts=not isinstance(self.algorithm, Descent),
                is_limited=self.limits.given,
                target=None if self.target is None else sign * self.target,
            )
        ending, failed = Stop.MAX_SECONDS, list[int]()
        try:
            while answer_all(schedule.advance(failed), task.problem, device):
                failed = [number - self.first for number in function.errors]
                show(schedule.progress())
                if perf_counter() >= deadline:
                    break
        except KeyboardInterrupt:
            ending = Stop.INTERRUPTED
        is_valid = search.f < torch.inf
        x = task.problem._decode(search.x.reshape(1, -1)).view(count, -1)
        stops = [stop or ending for stop in schedule.stops()]
        for number in function.errors:
            stops[number - self.first] = Stop.ERROR
        return EachResult(
            x.where(is_valid.unsqueeze(1), torch.nan),
            (sign * search.f).where(is_valid, torch.nan),
            search.g.clone(),
            search.loss < INFEASIBLE,
            search.spent.clone(),
            stops,
            function.errors,
        )

    def _one_by_one(self, instances: Instances, show: Show) -> EachResult:
        like = self.x0.to(self.dtype)
        found = EachResult._blank(len(self), instances.dim, instances.constraints, like)
        limits = {"max_evals": self.limits.evaluations, "max_seconds": self.limits.seconds}
        keywords: dict[str, Any] = {name: most for name, most in limits.items() if most < np.inf}
        keywords |= {"target": self.target, "device": like.device, "dtype": self.dtype}
        for row, x0 in enumerate(self.x0):
            problem, own = (
                instances.one(self.first + row, like),
                x0 if len(x0) and x0.isfinite().all() else None,
            )
            try:
                result = minimize(
                    problem,
                    self.algorithm,
                    x0=own,
                    seed=self._seed(row),
                    progress=False,
                    **keywords,
                )
            except Exception as error:
                if not hasattr(error, "result"):  # an argument is at fault
                    raise
                result, found.errors[self.first + row] = error.result, describe(error)
            found.x[row], found.f[row], found.stop[row] = result.x, result.f, result.stop
            found.feasible[row], found.evaluations[row] = result.feasible, result.evaluations
            found.g[row] = torch.nan if result.g is None else result.g
            if result.stop == Stop.INTERRUPTED:
                break
            show(row + 1)
        return found

    def _seed(self, row: int) -> int:
        return (self.seed + self.first + row) % 2**64


def answer_all(steps: Steps[T], problem: Problem, device: torch.device) -> T:
    """Without a driver: nothing is counted, kept or saved."""
    answer: Any = None
    while True:
        try:
            with searching(device):
                request = steps.send(answer)
        except StopIteration as end:
            return end.value
        answer = request.evaluate(problem)
