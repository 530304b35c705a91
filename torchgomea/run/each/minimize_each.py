"""The entry point for many instances."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing, nullcontext, suppress
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgomea.base.arguments import Numeric, real_number, real_tensor, true_or_false, whole_number
from torchgomea.base.memory import device_budget, fitting, numbers_at_once
from torchgomea.descent.noise import has_all_digits
from torchgomea.descent.sources import DerivativeSource
from torchgomea.hybrid.local import Descent
from torchgomea.hybrid.optima.parts import MOST_VARIABLES
from torchgomea.hybrid.settings import Hybrid
from torchgomea.problem.advice import warn
from torchgomea.problem.domain import read_device
from torchgomea.problem.instances import Instances, per_instance
from torchgomea.problem.start_range import require_range
from torchgomea.problem.term_data import TermData, read_tables
from torchgomea.results.each import EachResult
from torchgomea.results.stop import Stop
from torchgomea.run.distributed.group import Group
from torchgomea.run.each.chunk import Chunk, answer_all
from torchgomea.run.monitor.progress import open_progress
from torchgomea.run.start import StartConditions, check_x0, read_conditions
from torchgomea.run.stopping import Limits
from torchgomea.run.workers.evaluators import Part
from torchgomea.run.workers.executors import ExecutorEvaluator
from torchgomea.search.algorithm import Algorithm
from torchgomea.search.requests import Points, Residuals, Steps
from torchgomea.search.task import Task

_CHUNK_NUMBERS = 1 << 23  # of a chunk's Jacobians and matrices: enough to hide its last few steps
_COPIES = 16  # of those numbers, counted in the code
_PROBES = 16  # instances that must all raise before the function itself is taken to be at fault


def minimize_each(
    fn: Callable[..., Any],
    dim: int,
    data: Sequence[Numeric] = (),
    *,
    shared: Sequence[Numeric] = (),
    count: int | None = None,
    algorithm: Algorithm | None = None,
    x0: Numeric | EachResult | None = None,
    max_evals: float | None = None,
    max_seconds: float | None = None,
    target: float | None = None,
    seed: int | None = None,
    device: str | torch.device | None = None,
    dtype: torch.dtype | None = None,
    executor: Executor | None = None,
    distributed: bool = False,
    progress: bool | None = None,
    **keywords: Any,
) -> EachResult:
    """Solve one small problem for each row of the data, all at once.

    Each instance has its own descents, restarts and end. One without valid values, or for which
    `fn` raises, ends alone. Ctrl-C returns the best so far.

    Args:
        fn: As for `Terms`, `fn(v, *data, *shared)` gets `v` of `[..., s, dim]` for any `s` of the
            instances, and their `s` rows of each tensor in `data`. It returns `[..., s]`, or with
            a `loss` residuals `[..., s, r]`, or with constraints a pair of that and `[..., s, c]`.
            With `batched=False` it gets one point and one row of each.
        dim: The number of variables of one instance.
        data: Tensors with one row for each instance. They follow the run's device and dtype.
        shared: Tensors that all instances use. They follow the run too.
        count: The number of instances, if neither `data` nor `x0` has a row for each.
        algorithm: `Descent()` makes no restarts. Any but that and the default takes the instances
            one by one, with the seeds `seed`, `seed + 1`, and so on.
        x0: Start points, `[dim]` or `[count, dim]`, or an earlier result. A NaN is no guess.
        max_evals: The most evaluations of each instance.
        max_seconds: The most wall time of the whole call.
        target: An instance ends when a feasible point is this good.
        seed: Repeats the call. By default it is drawn afresh, and reported in the result.
        device: Where the search runs: "cpu", the default, "cuda" or "cuda:N".
        dtype: The search's precision: `torch.float64`, the default, or `torch.float32`.
        executor: Each of its workers solves a share of the instances.
        distributed: Whether all processes that `torchrun` has started make this call. Each solves
            a share, and all get the one result.
        progress: Whether to show progress. By default only on a terminal or in a notebook.
        **keywords: Those of a `Problem` with one objective, such as `bounds`, `loss` and
            `constraints`. `lower` and `upper` may also be `[count, dim]`.

    Returns:
        Each instance's best point and value, and why its search ended.

    Raises:
        TypeError: If an argument is of the wrong kind, or the function cannot be sent to workers.
        ValueError: If an argument is out of range, the tables differ in their number of rows, or
            the function returns the wrong shape.

    Example:
        >>> import torch, torchgomea as tg
        >>> times, rates = torch.linspace(0, 1, 20), torch.tensor([[1.0], [2.0], [5.0]])
        >>> def misfit(v, seen, times):
        ...     return (-v * times).exp() - seen
        >>> decays = (-rates * times).exp()
        >>> fits = tg.minimize_each(
        ...     misfit, 1, data=[decays], shared=[times], loss="squares", bounds=(0, 10), seed=1
        ... )
        >>> fits.x.round(decimals=3).tolist()
        [[1.0], [2.0], [5.0]]
    """
    group = Group(device) if true_or_false("distributed", distributed) else None
    device = group.device if group else read_device(device)
    began, limits = perf_counter(), Limits.read(max_evals, max_seconds)
    starts = None if x0 is None else real_tensor("x0", x0.x if isinstance(x0, EachResult) else x0)
    count = _count(data, count, starts)
    instances = Instances(fn, dim, TermData(data, shared, count, "instances"), count, **keywords)
    conditions = read_conditions(instances, algorithm, seed, dtype, None, partial=True)
    if starts is None:
        require_range(instances.init)
    else:
        starts = per_instance("x0", starts, count, instances.dim)
        check_x0(starts, instances, *instances.bounds_of(slice(None)), allows_nan=True)
    evaluator = None if executor is None else ExecutorEvaluator(instances, executor, None)
    workers = min(count, (evaluator.workers if evaluator else 1) * (group.size if group else 1))
    whole = Chunk(
        0,
        (torch.zeros(count, 0, device="cpu") if starts is None else starts).to(device),
        algorithm,
        replace(limits, seconds=limits.seconds * workers / count),
        None if target is None else real_number("target", target),
        secrets.randbits(32) if conditions.seed is None else conditions.seed,
        conditions.dtype or torch.float64,
        is_batch=isinstance(algorithm, Hybrid | Descent | None)
        and not instances.noisy
        and instances.dim <= MOST_VARIABLES,
    )
    if group is not None:
        whole.seed = group.exchange(whole.seed)[0]
    _probe(instances, whole)
    result = EachResult._blank(count, dim, instances.constraints, whole.x0.to(whole.dtype))
    rank, size = (group.rank, group.size) if group else (0, 1)
    own = slice(count * rank // size, count * (rank + 1) // size)
    display = None if rank else open_progress(progress, count, limits.seconds, "instances")

    def show(done: float) -> None:
        if display:
            row = {"seconds": perf_counter() - began, "evaluations": done * size}
            display.show(row, np.empty(0))

    def solve(put: Callable[[int, EachResult], None]) -> None:
        with closing(display) if display else nullcontext(), suppress(KeyboardInterrupt):
            for first, some in _solved(instances, whole.part(own), evaluator, show):
                put(own.start + first, some)

    def share() -> dict[int, EachResult]:
        chunks: dict[int, EachResult] = {}
        solve(chunks.__setitem__)
        return chunks

    if group is None:
        solve(result._put)
    else:
        for chunks in group.each(share):
            for first, some in chunks.items():
                result._put(first, some)
    result.seconds, result.seed = perf_counter() - began, whole.seed
    if result.errors:
        first = min(result.errors)
        warn(
            f"fn raised for {len(result.errors):,} of {count:,} instances, which are in the "
            f"result's `errors`. For instance {first}: {result.errors[first]}"
        )
    return result


def _count(data: Sequence[Numeric], count: int | None, x0: Tensor | None) -> int:
    if count is not None:
        return whole_number("count", count)
    tables = [*read_tables(data), *([x0] if x0 is not None and x0.ndim == 2 else [])]
    if not tables or not tables[0].ndim:
        raise ValueError("give data with one row for each instance, such as data=[y], or a count")
    return whole_number("the number of instances", len(tables[0]))


def _probe(instances: Instances, whole: Chunk) -> None:
    """Outside the budget, see that the function works, and settle where slopes come from."""
    device, errors = whole.x0.device, list[Exception]()
    for index in np.unique(np.linspace(0, len(whole) - 1, _PROBES).astype(int)).tolist():
        problem, x0 = (
            instances.one(index, whole.x0.to(whole.dtype)[:0]),
            whole.x0[index : index + 1],
        )
        problem._tries_autograd = not problem.numpy
        given = x0.cpu() if x0.numel() and x0.isfinite().all() else None
        conditions = StartConditions(None, whole.seed, whole.dtype, given, partial=True)
        try:
            task = conditions.task(problem._in_search_units(), device)
            if answer_all(_look_at(task, instances, whole), task.problem, device):
                return
        except Exception as error:
            errors.append(error)
    if errors and (len(errors) == min(_PROBES, len(whole)) or not instances.width):
        raise errors[0]


def _look_at(task: Task, instances: Instances, whole: Chunk) -> Steps[bool]:
    """Says whether this instance had a value to go by."""
    x = task.start_points(1)
    x = (
        x
        if task.x0 is None
        else task.clip(task.x0 + 1e-3 * task.fine_widths(x) * task.normal(1, task.dim))
    )
    outputs = yield (Points(x) if instances.loss is None else Residuals(x))
    if instances.loss is not None:
        instances.residuals = tuple(outputs.pop().shape[1:])
    if not (whole.is_batch and task.score(outputs).valid):
        return not whole.is_batch
    yield from (source := DerivativeSource(task)).choose(x, outputs)
    whole.by_autograd = source.kind == "autograd"
    # A long Jacobian takes autograd two backward passes, and differences a fifth of their time.
    if instances.differentiable is None and instances.width > task.dim and task.precision < 1e-9:
        whole.by_autograd &= not (yield from has_all_digits(task, x, outputs))
    return True


def _solved(
    instances: Instances,
    whole: Chunk,
    evaluator: ExecutorEvaluator | None,
    show: Callable[[float], None],
) -> Iterator[tuple[int, EachResult]]:
    """Each chunk's first instance and its result, as they come."""
    device, dim, done = whole.x0.device, instances.dim, 0
    numbers = (dim + 1) * (dim + instances.width) + instances.data.numbers
    fits = fitting(_COPIES * numbers * whole.dtype.itemsize, device_budget(device))
    size = max(1, min(numbers_at_once(device, _CHUNK_NUMBERS) // numbers, fits))
    size = size if whole.is_batch or evaluator is None else 1
    gaps = [slice(first, min(first + size, len(whole))) for first in range(0, len(whole), size)]
    if evaluator is None:
        for gap in gaps:
            some = whole.part(gap).solve(instances, partial(_from, gap.start, show))
            yield gap.start, some
            if Stop.INTERRUPTED in some.stop:
                return
        show(len(whole))
        return
    with closing(evaluator):
        for gap in gaps:
            evaluator.send(instances, Part(0, gap.start, whole.part(gap)))
        while evaluator.is_busy:
            try:
                evaluator.wait()
            finally:
                while evaluator.arrived:
                    _, first, solved = evaluator.arrived.popleft()
                    yield first, solved  # type: ignore[misc]
                    done += len(solved)
            show(done)


def _from(first: int, show: Callable[[float], None], done: float) -> None:
    show(first + done)
