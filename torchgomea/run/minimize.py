"""The entry point."""

from collections.abc import Callable
from typing import Any

import torch

from torchgomea.algorithms.search import Algorithm
from torchgomea.problem.adapters import as_problem
from torchgomea.run.evaluators import Evaluator
from torchgomea.run.interrupts import Interrupts
from torchgomea.run.loop import Loop
from torchgomea.run.result import Result
from torchgomea.run.run import Run
from torchgomea.run.setup import read_device, read_setup
from torchgomea.run.stopping import Limits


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
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Search for the minimum, or the Pareto front, of a problem."""
    problem = as_problem(problem)
    limits = Limits.read(max_evals, max_seconds)
    setup = read_setup(problem, algorithm, seed, dtype, x0, partial=True)
    goals = {"target": target, "target_igd": target_igd, "target_hv": target_hv}
    run = Run(problem, setup, read_device(device), reference=reference, **goals)
    with Interrupts(catch_sigterm=False) as interrupts:
        return Loop(run, limits, Evaluator(problem), interrupts, callback).finish()
