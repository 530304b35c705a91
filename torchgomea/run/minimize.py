"""The entry point."""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from threading import TIMEOUT_MAX

import torch

from torchgomea.algorithms.uhv.search import UHVAlgorithm
from torchgomea.base.arguments import Numeric, real_number, true_or_false
from torchgomea.base.threads import one_thread
from torchgomea.problem.adapters import ProblemLike, as_problem
from torchgomea.problem.domain import read_device
from torchgomea.problem.problem import Problem
from torchgomea.results.result import Result
from torchgomea.run.checkpoint import file as checkpoint_file
from torchgomea.run.checkpoint.identity import describe_problem, encode
from torchgomea.run.checkpoint.resuming import Checkpoint
from torchgomea.run.checkpoint.saving import save
from torchgomea.run.distributed.group import Group
from torchgomea.run.distributed.loop import TeamLoop
from torchgomea.run.distributed.team import Team
from torchgomea.run.interrupts import Interrupts
from torchgomea.run.journal import Journal
from torchgomea.run.loop import MinimizeLoop
from torchgomea.run.monitor import board
from torchgomea.run.monitor.gauge import beyond_front
from torchgomea.run.monitor.progress import open_progress
from torchgomea.run.open_requests import assemble
from torchgomea.run.start import KnownValues, read_conditions
from torchgomea.run.state import RunState
from torchgomea.run.stopping import Limits
from torchgomea.run.workers.evaluators import Evaluator, Part
from torchgomea.run.workers.executors import ExecutorEvaluator
from torchgomea.search.algorithm import Algorithm
from torchgomea.search.requests import Answer, Points


def minimize(
    problem: ProblemLike,
    algorithm: Algorithm | None = None,
    *,
    max_evals: float | None = None,
    max_seconds: float | None = None,
    target: float | None = None,
    target_igd: float | None = None,
    target_hv: float | None = None,
    reference: Numeric | None = None,
    seed: int | None = None,
    device: str | torch.device | None = None,
    dtype: torch.dtype | None = None,
    batch_size: int | None = None,
    x0: Numeric | Result | None = None,
    f0: KnownValues | None = None,
    record: bool = False,
    log_dir: str | PathLike[str] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    checkpoint_seconds: float = 60.0,
    executor: Executor | None = None,
    repeatable: bool = True,
    timeout: float | None = None,
    distributed: bool = False,
    callback: Callable[[Result], object] | None = None,
    progress: bool | None = None,
) -> Result:
    """Search for the optimum, or the Pareto front, of a problem.

    Ctrl-C returns the best so far. An exception from the function is passed on, with the best so
    far as its attribute `result`.

    With neither `max_evals` nor `max_seconds`, the run ends when progress has stalled.

    Args:
        problem: A `Problem`, a `GrayBox` or a pymoo problem.
        algorithm: Settings such as `RVGOMEA()`. The default is `Hybrid()`.
        max_evals: The most evaluations, resumed parts included. A partial evaluation counts as its
            share of the terms.
        max_seconds: The most wall time, resumed parts included.
        target: End when a feasible point is this good. For one objective.
        target_igd: End when the feasible front's IGD is at most this. The problem needs a `front`.
        target_hv: End when the feasible front's hypervolume is at least this.
        reference: The hypervolume's reference point. By default it is the checkpoint's or the
            algorithm's, or chosen once, just beyond the front.
        seed: Repeats a run. By default it is drawn afresh, and reported in the result.
        device: Where the search runs: "cpu", the default, "cuda" or "cuda:N".
        dtype: The search's precision: `torch.float64`, the default, or `torch.float32`.
        batch_size: How many rows a call of the function should have. Populations and batches grow
            towards it, which takes more evaluations in fewer calls. By default 4,096 for a batched
            torch function on a GPU, and otherwise 1, at which nothing grows.
        x0: Start points within the bounds, `[dim]` or `[k, dim]`, or an earlier `Result`.
        f0: The values of `x0`, which is then not evaluated: `f`, or `(f, g)` with constraints.
        record: Whether to keep every fully evaluated point in the result's `evaluated`, up to
            2**25 numbers in all. A checkpoint that has a record goes on with it.
        log_dir: A directory for TensorBoard.
        checkpoint: A file to save the run in, and to resume from if it exists.
        checkpoint_seconds: The time between saves.
        executor: Evaluates points in parallel. One whose worker dies is a failed point.
        repeatable: Whether answers from workers are taken in the order of their points, so that a
            seed repeats the run. Otherwise they are taken as they arrive, and no worker waits.
        timeout: The seconds after which an evaluation is a failed point. The function then gets
            one point at a time.
        distributed: Whether all processes that `torchrun` has started make this call, and search
            together. They share the limits, and all get the one result.
        callback: Gets the result so far after each generation. A true answer ends the run.
        progress: Whether to show progress. By default only on a terminal or in a notebook.

    Returns:
        The best point or front, and why the run ended.

    Raises:
        TypeError: If an argument is of the wrong kind, or the problem cannot be sent to workers.
        ValueError: If an argument is out of range or does not suit the problem, the function
            returns the wrong shape, or the checkpoint is damaged or of another run or function.
        OSError: If `checkpoint` or `log_dir` cannot be written at the start.
        RuntimeError: If the run is `distributed`, and the program was not started for that.
        ConnectionError: If another of its processes is killed.
        concurrent.futures.BrokenExecutor: If workers die as they start, or at every point.

    Example:
        >>> import torchgomea as tg
        >>> problem = tg.Problem(lambda x: x.square().sum(-1), 3, lower=-5, upper=5)
        >>> result = tg.minimize(problem, target=1e-8, seed=1)
        >>> print(result.stop, float(result.f) <= 1e-8)
        target True
    """
    problem = as_problem(problem)
    limits = Limits.read(max_evals, max_seconds)
    record, repeatable = true_or_false("record", record), true_or_false("repeatable", repeatable)
    timeout = _read_timeout(timeout)
    conditions = read_conditions(
        problem, algorithm, seed, dtype, x0, f0, partial=True, batch_size=batch_size
    )
    if (save_seconds := real_number("checkpoint_seconds", checkpoint_seconds)) < 0:
        raise ValueError(f"checkpoint_seconds must be at least 0, not {checkpoint_seconds}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {type(callback).__name__}")
    if executor is None and timeout is not None:
        executor = ThreadPoolExecutor(1)  # whose thread ends with it
    group = Group(device) if true_or_false("distributed", distributed) else None
    place = group.device if group else read_device(device)
    goals = {"target": target, "target_igd": target_igd, "target_hv": target_hv}
    interrupts = Interrupts(catch_sigterm=checkpoint is not None or log_dir is not None)

    def evaluator_of(own: Problem) -> Evaluator:
        if executor is None:
            return Evaluator()
        return ExecutorEvaluator(own._in_search_units(), executor, timeout)

    def lead(team: Team | None) -> Result:
        logs = None if log_dir is None else board.prepare(log_dir)
        file = None if checkpoint is None else checkpoint_file.prepare("checkpoint", checkpoint)
        saved = Checkpoint(file, problem) if file and file.exists() else None
        own = saved.problem if saved else problem
        evaluator = team.evaluator if team else evaluator_of(own)
        conditions.workers = evaluator.workers
        if not saved and isinstance(algorithm, UHVAlgorithm) and algorithm.reference is None:
            # The search aims at the hypervolume that the run is judged by.
            aim = beyond_front(own) if reference is None and target_hv is not None else reference
            conditions.algorithm = replace(algorithm, reference=aim)  # type: ignore[arg-type]
        with one_thread():
            run = RunState(
                own,
                saved.conditions(conditions) if saved else conditions,
                place,
                is_local=executor is None,
                record=record,
                reference=reference,
                **goals,
            )
            evaluate = partial(_evaluate_again, run, evaluator)
            if saved:
                saved.restore(run)
                with closing(evaluator):
                    saved.verify(run, evaluate)
                del saved  # it holds a second copy of the state
            elif file:
                encode(conditions.algorithm)  # fails now if the settings cannot be saved
                run.driver.journal = Journal(describe_problem(own))
        if target_hv is not None:
            run.gauge.fix_reference()

        with one_thread(), interrupts, ExitStack() as stack:
            curves = logs and board.TensorBoardCurves(logs, run.gauge, run.history)
            for display in (curves, open_progress(progress, limits.evaluations, limits.seconds)):
                if display:
                    run.history.listeners.append(stack.enter_context(closing(display)).show)
            saver = partial(_save_or_warn, run, file) if file else None
            kind = partial(TeamLoop, team=team, evaluate=evaluate) if team else MinimizeLoop
            loop = kind(
                run, limits, evaluator, interrupts, callback, saver, save_seconds, repeatable
            )
            result = interrupts.result = loop.finish()
        run.warn_of_left_out(result)
        return result

    if group is None:
        return lead(None)
    return Team(group, problem, evaluator_of(problem), interrupts, repeatable).run(lead)


def _read_timeout(timeout: float | None) -> float | None:
    if timeout is None:
        return None
    if (seconds := real_number("timeout", timeout)) <= 0:
        raise ValueError(f"timeout must be above 0 seconds, not {timeout}")
    return seconds if seconds < TIMEOUT_MAX else None


def _evaluate_again(run: RunState, evaluator: Evaluator, x: torch.Tensor) -> Answer:
    """Outside the budget, and where the run's other points are evaluated."""
    request = Points(x)
    evaluator.send(run.driver.task.problem, Part(0, 0, request))
    while evaluator.is_busy:
        evaluator.wait()
    pieces = {start: answer for _, start, answer in evaluator.arrived}
    evaluator.arrived.clear()
    run.driver.closing_evaluations += len(x)
    f, *g = assemble(pieces, request)
    return [f, *map(run.driver.task.problem._in_given_order, g)]


def _save_or_warn(run: RunState, path: Path) -> None:
    """A full disk must not cost the run that is still in memory."""
    try:
        save(run, path)
    except (OSError, RuntimeError) as error:
        warnings.warn(f"could not save checkpoint {path}: {error}", stacklevel=2)
