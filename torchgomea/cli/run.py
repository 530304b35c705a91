"""`torchgomea run`."""

import copy
import os
import sys
import tempfile
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import click
import torch

from torchgomea.base.arguments import optional_whole_number
from torchgomea.cli import run_options
from torchgomea.cli.algorithms import build_algorithm
from torchgomea.cli.errors import INTERRUPTED, traceback_option
from torchgomea.cli.points import read_points, read_start_points, read_start_values
from torchgomea.cli.problems import build_problem
from torchgomea.cli.user_code import load_object
from torchgomea.cli.workers import dask_cluster, process_pool
from torchgomea.problem.problem import Problem
from torchgomea.results.files.saving import check_result_path
from torchgomea.results.result import Result
from torchgomea.results.stop import Stop
from torchgomea.run.minimize import minimize

Flags = dict[str, Any]


@click.command(params=[click.Argument(["source"], metavar="PROBLEM"), *run_options.ALL])
@traceback_option
def run(**flags: Any) -> None:
    """Optimise PROBLEM: a name from `torchgomea list`, or FILE.py:NAME.

    NAME is a Problem, a GrayBox, a pymoo problem, or a function that returns one.
    """
    _check_early(flags)
    problem = _problem(flags)
    keywords = run_options.values_of(run_options.MINIMIZE, flags)
    if flags["x0"]:
        keywords["x0"] = read_start_points(flags["x0"], problem)
    if flags["f0"]:
        keywords["f0"] = read_start_values(flags["f0"], problem)
    if flags["callback"]:
        keywords["callback"] = load_object(flags["callback"], "callback")
    settings = run_options.values_of(run_options.SETTINGS, flags) | dict(flags["settings"])
    algorithm = build_algorithm(flags["algorithm"], settings, problem.objectives)
    with _executor(flags) as executor:
        try:
            result = minimize(problem, algorithm, executor=executor, **keywords)
        except BaseException as error:
            if isinstance(so_far := getattr(error, "result", None), Result) and _speaks(flags):
                _save(so_far, flags["out"])
            raise
    if not _speaks(flags):
        return
    if flags["thin"]:
        result = result.thin(flags["thin"])
    try:
        _save(result, flags["out"])
    finally:
        # A name need not fit the output's code page.
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        click.echo(repr(result).encode(encoding, "backslashreplace").decode(encoding))
    if result.stop == Stop.NO_VALID_POINT:
        raise ValueError(result.stop.advice)
    if result.stop == Stop.INTERRUPTED:
        raise click.exceptions.Exit(INTERRUPTED)


def _speaks(flags: Flags) -> bool:
    """Of several processes, the first prints and saves for all."""
    return not flags["distributed"] or torch.distributed.get_rank() == 0


def _check_early(flags: Flags) -> None:
    if flags["workers"] is not None and flags["dask"] is not None:
        raise click.UsageError("give --workers or --dask, not both")
    optional_whole_number("--thin", flags["thin"])
    for out in flags["out"]:
        check_result_path(out)
        for other in ("checkpoint", "front"):
            if flags[other] and flags[other].resolve() == out.resolve():
                raise click.UsageError(f"--out would overwrite the file of --{other}")
    only_csv = all(out.suffix.lower() == ".csv" for out in flags["out"])
    if flags["record"] and only_csv and not flags["checkpoint"] and not flags["callback"]:
        click.echo("Warning: only a .json or .npz file of --out keeps the record", err=True)


def _problem(flags: Flags) -> Problem:
    sizes = {name: flags[name] for name in ("dim", "objectives") if flags[name] is not None}
    problem = build_problem(flags["source"], dict(flags["arguments"]) | sizes)
    if flags["black_box"]:
        problem = problem.black_box()
    if flags["front"]:
        problem = copy.copy(problem)
        front = read_points(flags["front"], "f", problem.objectives, problem.objective_names)
        problem._front = problem._read_front(front)
    return problem


def _executor(flags: Flags) -> AbstractContextManager[Executor | None]:
    if flags["workers"] is not None:
        return process_pool(flags["workers"], flags["device"])
    return nullcontext() if flags["dask"] is None else dask_cluster(flags["dask"])


def _save(result: Result, paths: tuple[Path, ...]) -> None:
    if not result.f.isfinite().any():
        return  # an earlier run's file is worth more than an empty one
    for path in paths:
        try:
            result.save(path)
        except OSError as error:
            handle, spare = tempfile.mkstemp(".npz", "torchgomea-")
            os.close(handle)
            result.save(spare)
            raise OSError(f"{error}; the result is in {spare} instead") from None
        click.echo(f"Saved {path}")
