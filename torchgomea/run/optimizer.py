"""Ask and tell, for those who evaluate the points themselves."""

from os import PathLike
from typing import Any, Self

import torch
from torch import Tensor

from torchgomea.base.files import read_path
from torchgomea.problem.adapters import as_problem
from torchgomea.problem.outputs import read_outputs
from torchgomea.results.result import Result
from torchgomea.results.stop import Stop
from torchgomea.run.checkpoint import file as checkpoint_file
from torchgomea.run.checkpoint.contents import Checkpoint, save
from torchgomea.run.journal import Journal
from torchgomea.run.start import read_conditions, read_device
from torchgomea.run.state import RunState
from torchgomea.search.algorithm import Algorithm
from torchgomea.search.requests import Gradients, Points


class Optimizer:
    """The search of `minimize`, a batch at a time: `x = ask()`, then `tell(f)` or `tell(f, g)`.

    The problem's function is never called, and a gray box is searched as a black box. A call that
    raises changes nothing. The arguments are those of `minimize`.
    """

    def __init__(
        self,
        problem: Any,
        algorithm: Algorithm | None = None,
        *,
        seed: int | None = None,
        device: str | torch.device | None = None,
        dtype: torch.dtype | None = None,
        x0: Any = None,
    ) -> None:
        problem = as_problem(problem)
        conditions = read_conditions(problem, algorithm, seed, dtype, x0, partial=False)
        self._run = RunState(problem, conditions, read_device(device))
        self._run.driver.journal = Journal()
        self._asked = False

    def ask(self) -> Tensor:
        """The `[n, dim]` points to evaluate next. Until `tell`, these stay the same."""
        request = self._run.driver.next_request()
        if request is None:
            raise RuntimeError("the search has converged and has no more points: see result()")
        if isinstance(request, Gradients):
            raise ValueError(
                'ask and tell carry no gradients: give the algorithm gradients="finite-difference"'
            )
        assert isinstance(request, Points)
        self._asked = True
        return request.x.clone()

    def tell(self, f: Any, g: Any = None) -> None:
        """Give the values of all asked points, in their order. NaN marks a failed point.

        Args:
            f: `[n]` or `[n, objectives]`, in the user's signs.
            g: `[n, constraints]`, if the problem has constraints.
        """
        run, driver, problem = self._run, self._run.driver, self._run.driver.problem
        if not self._asked:
            raise RuntimeError("no points are waiting for values: call ask() before each tell()")
        if (g is None) != (problem.constraints == 0):
            call = "tell(f, g)" if problem.constraints else "tell(f)"
            raise ValueError(f"the problem has {problem.constraints} constraints: call {call}")
        request = driver.next_request()
        assert isinstance(request, Points)
        told = (f, g) if problem.constraints else list(f) if isinstance(f, tuple) else f
        shape = (len(request),), problem.objectives, problem.constraints
        outputs = read_outputs(told, "the evaluation given to tell", *shape, request.x)
        self._asked = False
        driver.answer([output.detach().clone() for output in outputs])
        if driver.request is None:
            run.gauge.choose_reference()
        if (seconds := run.seconds) >= run.history.due:
            run.history.record(seconds)

    def result(self) -> Result:
        """The best so far. Its `stop` is "running", "converged" or "no_valid_point"."""
        run, best = self._run, self._run.driver.best()
        stop = Stop.CONVERGED if run.driver.search.converged else Stop.RUNNING
        if best is None:
            stop = Stop.NO_VALID_POINT if run.driver.evaluations else stop
            return run.result(None, stop, run.history.copy())
        row = run.history.measure(best.scores, run.driver.evaluations, run.seconds)
        return run.result(best, stop, run.history.extended(row))

    def save(self, path: str | PathLike[str]) -> None:
        """Write a checkpoint. Points that were asked for can be told after loading it."""
        save(self._run, checkpoint_file.prepare("path", path), asked=self._asked)

    @classmethod
    def load(
        cls,
        path: str | PathLike[str],
        problem: Any,
        algorithm: Algorithm | None = None,
        *,
        device: str | torch.device | None = None,
    ) -> Self:
        """Continue from a checkpoint. Only an algorithm of your own needs to be given again."""
        problem = as_problem(problem)
        given = read_conditions(problem, algorithm, None, None, None, partial=False)
        saved = Checkpoint(read_path("path", path), problem)
        optimizer = cls.__new__(cls)
        optimizer._run = RunState(problem, saved.conditions(given), read_device(device))
        optimizer._asked = saved.restore(optimizer._run) and saved.asked
        return optimizer

    def __repr__(self) -> str:
        driver = self._run.driver
        return (
            f"Optimizer({driver.problem!r}, {self._run.description}, "
            f"evaluations={driver.evaluations:,.0f})"
        )
