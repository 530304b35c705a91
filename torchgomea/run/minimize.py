"""The entry point."""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import torch

from torchgomea.algorithms.search import Algorithm
from torchgomea.algorithms.uhv_search import UHVAlgorithm
from torchgomea.problem.adapters import as_problem
from torchgomea.run import board, checkpoint_file
from torchgomea.run.checkpoint import Checkpoint, save
from torchgomea.run.evaluators import Evaluator
from torchgomea.run.executors import ExecutorEvaluator
from torchgomea.run.identity import encode
from torchgomea.run.interrupts import Interrupts
from torchgomea.run.journal import Journal
from torchgomea.run.loop import Loop
from torchgomea.run.progress import open_progress
from torchgomea.run.result import Result
from torchgomea.run.run import Run
from torchgomea.run.setup import read_device, read_setup
from torchgomea.run.stopping import Limits, real_number


def minimize(
    problem: Any,
    algorithm: Algorithm | None = None,
    *,
    max_evals: float | None = None,
    max_seconds: float | None = None,
    target: float | None = None,
    target_igd: float | None = None,
    target_hv: float | None = None,
    reference: Any = None,
    seed: int | None = None,
    device: str | torch.device | None = None,
    dtype: torch.dtype | None = None,
    x0: Any = None,
    log_dir: str | PathLike[str] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    checkpoint_seconds: float = 60.0,
    executor: Executor | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Search for the optimum, or the Pareto front, of a problem.

    Ctrl-C returns the best so far. An exception from the function is passed on, with the best so
    far as its attribute `result`.

    Args:
        problem: A `Problem`, a `GrayBox` or a pymoo problem.
        algorithm: Settings such as `RVGOMEA()`; by default chosen from the problem.
        max_evals, max_seconds: Limits, which count resumed parts too. With neither, the run ends
            when progress has stalled.
        target, target_igd, target_hv: End when the feasible best is this good.
        reference: The hypervolume's reference point; by default the algorithm's, or chosen once.
        seed: Repeats a run; by default drawn afresh, and reported in the result.
        device, dtype: Where the search runs, and in what precision; the CPU and float64 by default.
        x0: Start points, `[dim]` or `[k, dim]`.
        log_dir: A directory for TensorBoard.
        checkpoint: A file to save the run in, and to resume from if it exists.
        checkpoint_seconds: The time between saves.
        executor: Evaluates each batch in parts, in parallel.
        callback: Gets the result so far after each generation; a true answer ends the run.
        progress: Whether to show progress; by default only on a terminal or in a notebook.
    """
    problem = as_problem(problem)
    limits, device = Limits.read(max_evals, max_seconds), read_device(device)
    if (
        reference is not None
        and isinstance(algorithm, UHVAlgorithm)
        and algorithm.reference is None
    ):
        algorithm = replace(algorithm, reference=reference)
    setup = read_setup(problem, algorithm, seed, dtype, x0, partial=True)
    if (save_seconds := real_number("checkpoint_seconds", checkpoint_seconds)) < 0:
        raise ValueError(f"checkpoint_seconds must be at least 0, not {checkpoint_seconds}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {type(callback).__name__}")
    evaluator = Evaluator(problem) if executor is None else ExecutorEvaluator(problem, executor)
    setup.workers = evaluator.workers
    logs = _prepared("log_dir", log_dir, board.prepare)
    file = _prepared("checkpoint", checkpoint, checkpoint_file.prepare)

    saved = Checkpoint(file, problem) if file and file.exists() else None
    goals = {"target": target, "target_igd": target_igd, "target_hv": target_hv}
    run = Run(problem, saved.setup(setup) if saved else setup, device, reference=reference, **goals)
    if saved:
        saved.restore(run)
        del saved  # it holds a second copy of the state
    elif file:
        encode(setup.algorithm)  # fails now if the settings cannot be saved
        run.driver.journal = Journal()

    with ExitStack() as stack:
        interrupts = stack.enter_context(Interrupts(catch_sigterm=bool(file or logs)))
        for display in (logs and board.Board(logs, run), open_progress(progress, limits)):
            if display:
                run.history.listeners.append(stack.enter_context(closing(display)).show)
        saver = partial(_save_or_warn, run, file) if file else None
        loop = Loop(run, limits, evaluator, interrupts, callback, saver, save_seconds)
        result = interrupts.result = loop.finish()
    return result


def _prepared(name: str, value: Any, prepare: Callable[[Path], None]) -> Path | None:
    if value is None:
        return None
    prepare(path := checkpoint_file.read_path(name, value))
    return path


def _save_or_warn(run: Run, path: Path) -> None:
    """A full disk must not cost the run that is still in memory."""
    try:
        save(run, path)
    except (OSError, RuntimeError) as error:
        warnings.warn(f"could not save checkpoint {path}: {error}", stacklevel=2)
