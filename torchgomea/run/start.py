"""Checking the arguments that `minimize` and `Optimizer` share, and starting a search."""

import secrets
import zlib
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

from torchgomea.algorithms.noise import Assessed
from torchgomea.base.arguments import MAX_BATCH_SIZE, Numeric, real_tensor, whole_number
from torchgomea.base.memory import device_budget
from torchgomea.hybrid.settings import Hybrid
from torchgomea.problem.bounds import round_inwards
from torchgomea.problem.names import places, variable_called
from torchgomea.problem.problem import Problem
from torchgomea.problem.start_range import within_reach
from torchgomea.results.result import Result
from torchgomea.search.algorithm import Algorithm, Search
from torchgomea.search.batches import default_batch_size
from torchgomea.search.known import KnownPoints
from torchgomea.search.task import Task

KnownValues: TypeAlias = Numeric | tuple[Numeric, Numeric]


@dataclass
class StartConditions:
    """What, besides the problem, determines a search. None means "not chosen yet"."""

    algorithm: Algorithm | None
    seed: int | None
    dtype: torch.dtype | None
    x0: Tensor | None  # [k, dim], float64 on the CPU
    partial: bool
    workers: int = 1
    f0: list[Tensor] | None = None  # [f] or [f, g] of x0, likewise
    batch_size: int | None = None
    memory: int | None = None  # the bytes allowed on a GPU; None for the fixed budget
    resumed: bool = False  # if so, `memory` is what the run began with

    def start(self, problem: Problem, device: torch.device) -> tuple[Task, Search]:
        """Fill in the defaults and start the search, on a problem in search units."""
        task, self.algorithm = self.task(problem, device), self.algorithm or Hybrid()
        return task, self.search(task)

    def task(self, problem: Problem, device: torch.device) -> Task:
        if self.seed is None:
            self.seed = secrets.randbits(32)
        self.dtype = self.dtype or torch.float64
        x0, given = self.x0, problem.init
        if x0 is not None:
            x0 = x0 if problem._coding is None else problem._coding.encode(x0)
            low, high = round_inwards(problem.lower, problem.upper, self.dtype)
            problem = copy(problem)
            problem.init = within_reach(given, x0)
            x0 = x0.to(self.dtype).clamp(low, high).to(device)
        generator = torch.Generator(device).manual_seed(self.seed)
        self.batch_size = self.batch_size or default_batch_size(problem, device)
        if not self.resumed:
            self.memory = device_budget(device)
        task = Task(
            problem,
            generator,
            self.dtype,
            x0=x0,
            partial=self.partial,
            workers=self.workers,
            batch_size=self.batch_size,
            memory=self.memory,
        )
        has_range = (problem.init.low == given.low) & (problem.init.high == given.high)
        task.has_range = None if has_range.all() else has_range.to(device)
        return task

    def seed_for(self, occasion: float) -> int:
        """Another seed, which follows from the run's and such a number as a rank or a count."""
        return zlib.crc32(repr((self.seed, occasion)).encode())

    def search(self, task: Task) -> Search:
        assert self.algorithm is not None
        search = self.algorithm.start(task)
        return Assessed(task, search) if task.problem.noisy else search

    def known(self, task: Task) -> KnownPoints | None:
        """The start points, if they came with values."""
        if self.f0 is None or task.x0 is None:
            return None
        known = KnownPoints(task, learns=False)
        f, *g = (values.to(task.x0) for values in self.f0)
        known.add(task.x0, [f, *map(task.problem._in_own_order, g)])
        return known


def read_conditions(
    problem: Problem,
    algorithm: object,
    seed: Any,
    dtype: Any,
    x0: Numeric | Result | None,
    f0: KnownValues | None = None,
    *,
    partial: bool,
    batch_size: Any = None,
) -> StartConditions:
    if isinstance(algorithm, type) and issubclass(algorithm, Algorithm):
        raise TypeError(f"algorithm must be an instance: write {algorithm.__name__}()")
    if algorithm is not None and not isinstance(algorithm, Algorithm):
        raise TypeError(f"algorithm must be settings such as RVGOMEA(), not {algorithm!r}")
    if seed is not None:
        seed = whole_number("seed", seed, 0, 2**64 - 1)
    if batch_size is not None:
        batch_size = whole_number("batch_size", batch_size, 1, MAX_BATCH_SIZE)
    if isinstance(dtype, np.dtype) or dtype is np.float32 or dtype is np.float64:
        dtype = np.dtype(dtype).name
    if isinstance(dtype, str):
        dtype = {"float32": torch.float32, "float64": torch.float64}.get(dtype, dtype)
    if dtype not in (None, torch.float32, torch.float64):
        raise ValueError(f"dtype must be torch.float64 or torch.float32, not {dtype!r}")
    if x0 is None and f0 is not None:
        raise ValueError("f0 holds the values of x0, but there is no x0")
    if isinstance(x0, Result):
        x0, f0 = _by_name(x0, f0, problem)
    points = None if x0 is None else _read_x0(x0, problem)
    values = None if points is None or f0 is None else _read_f0(f0, points, problem)
    return StartConditions(
        algorithm, seed, dtype, points, partial, f0=values, batch_size=batch_size
    )


def _by_name(result: Result, f0: Any, problem: Problem) -> tuple[Result, Any]:
    """A result's variables in the problem's order, and its own objectives too if they are `f0`."""
    if (order := places(result.names, problem.names, "x0")) is not None:
        result = replace(result, x=result.x[..., order])
    f, *g = f0 if isinstance(f0, tuple) and problem.constraints else [f0]
    if f is not None and real_tensor("f0", f).equal(real_tensor("f0", result.f)):
        order = places(result.objective_names, problem.objective_names, "f0")
        if order is not None:
            f0 = (result.f[..., order], *g) if g else result.f[..., order]
    return result, f0


def _read_f0(f0: KnownValues, x0: Tensor, problem: Problem) -> list[Tensor]:
    parts: list[tuple[str, Any, int]] = [("f0", f0, problem.objectives)]
    if problem.constraints:
        if not isinstance(f0, tuple) or len(f0) != 2:
            raise ValueError(f"with constraints={problem.constraints}, f0 must be a tuple (f, g)")
        parts = [("f of f0", f0[0], problem.objectives), ("g of f0", f0[1], problem.constraints)]
    tables = []
    for name, given, columns in parts:
        values, shape = real_tensor(name, given), [len(x0), columns]
        if [n for n in values.shape if n != 1] != [n for n in shape if n != 1]:
            raise ValueError(
                f"{name} must have shape {shape[: 1 + (columns > 1)]}, a row for each point of "
                f"x0, not {list(values.shape)}"
            )
        tables.append(values.reshape(shape))
    return tables


def _read_x0(x0: Numeric | Result, problem: Problem) -> Tensor:
    if isinstance(x0, Result):
        if x0.x.isnan().all():
            raise ValueError("x0 is the result of a run that found no valid point")
        x0 = x0.x
    return read_points("x0", x0, problem)


def read_points(name: str, given: Numeric, problem: Problem) -> Tensor:
    """`[k, dim]` points of the problem, in float64 on the CPU."""
    points = real_tensor(name, given)
    if points.ndim not in (1, 2) or points.shape[-1] != problem.dim or not len(points):
        raise ValueError(
            f"{name} must have shape [{problem.dim}] or [k, {problem.dim}], "
            f"not {list(points.shape)}"
        )
    points = points.reshape(-1, problem.dim)
    check_x0(points, problem, problem.lower, problem.upper, name=name)
    return points


def check_x0(
    points: Tensor,
    problem: Problem,
    low: Tensor,
    high: Tensor,
    *,
    allows_nan: bool = False,
    name: str = "x0",
) -> None:
    """Of `[k, dim]`, with bounds for all rows or for each."""
    kinds, low, high = problem._kinds, low.expand_as(points), high.expand_as(points)
    inside = (points >= low) & (points <= high)
    # float32(0.3) lies above 0.3, yet means the bound, also as the 15 digits that a table keeps.
    for bound in (low, high):
        inside |= points.isclose(bound.float().double(), rtol=1e-14, atol=0)
    if kinds is not None:
        if (broken := kinds.integer & points.isfinite() & (points != points.round())).any():
            row, i = broken.nonzero()[0].tolist()
            raise ValueError(
                f"{name} row {row} has {float(points[row, i])!r} for "
                f"{variable_called(i, problem.names)}, which takes whole numbers only"
            )
        inside |= kinds.periodic & (~kinds.log | (points > 0))
    if (outside := ~((inside & points.isfinite()) | (points.isnan() & allows_nan))).any():
        row, i = outside.nonzero()[0].tolist()
        raise ValueError(
            f"{name} row {row} has {float(points[row, i])!r} for "
            f"{variable_called(i, problem.names)}, which is not a finite value within the bounds "
            f"[{low[row, i]:g}, {high[row, i]:g}]"
        )
