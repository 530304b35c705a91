"""Ask and tell, for those who evaluate the points themselves."""

from os import PathLike
from typing import Self

import torch
from torch import Tensor

from torchgomea.base.arguments import Numeric, real_tensor, true_or_false
from torchgomea.base.files import read_path
from torchgomea.base.threads import one_thread
from torchgomea.problem.adapters import ProblemLike, as_problem
from torchgomea.problem.domain import read_device
from torchgomea.problem.outputs import read_outputs
from torchgomea.results.result import Result
from torchgomea.results.stop import Stop
from torchgomea.run.checkpoint import file as checkpoint_file
from torchgomea.run.checkpoint.format1.sections import Unsigned
from torchgomea.run.checkpoint.identity import describe_problem
from torchgomea.run.checkpoint.resuming import Checkpoint
from torchgomea.run.checkpoint.saving import save
from torchgomea.run.journal import Journal
from torchgomea.run.start import KnownValues, read_conditions
from torchgomea.run.state import RunState
from torchgomea.search.algorithm import Algorithm
from torchgomea.search.requests import Gradients, Points


class Optimizer:
    """The search of `minimize`, a batch at a time: `x = ask()`, then `tell(f)` or `tell(f, g)`.

    The problem's function is never called, and a gray box is searched as a black box. A call that
    raises changes nothing.

    Args:
        problem: A `Problem`, a `GrayBox` or a pymoo problem.
        algorithm: Settings such as `RVGOMEA()`. The default is `Hybrid()`.
        seed: Repeats a run. By default it is drawn afresh, and reported in the result.
        device: Where the search runs: "cpu", the default, "cuda" or "cuda:N".
        dtype: The search's precision: `torch.float64`, the default, or `torch.float32`.
        batch_size: How many rows a batch of `ask` should have. Populations and batches grow
            towards it, which takes more evaluations in fewer calls. By default 4,096 for a batched
            torch function on a GPU, and otherwise 1, at which nothing grows.
        x0: Start points within the bounds, `[dim]` or `[k, dim]`, or an earlier `Result`.
        f0: The values of `x0`, which is then not evaluated: `f`, or `(f, g)` with constraints.
        record: Whether to keep every fully evaluated point in the result's `evaluated`, up to
            2**25 numbers in all.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If an argument is out of range or does not suit the problem.

    Example:
        >>> import torchgomea as tg
        >>> problem = tg.Problem(lambda x: x.square().sum(-1), 3, lower=-5, upper=5)
        >>> optimizer = tg.Optimizer(problem, seed=1)
        >>> for _ in range(100):
        ...     x = optimizer.ask()
        ...     optimizer.tell(x.square().sum(-1))
        >>> float(optimizer.result().f) < 0.01
        True
    """

    def __init__(
        self,
        problem: ProblemLike,
        algorithm: Algorithm | None = None,
        *,
        seed: int | None = None,
        device: str | torch.device | None = None,
        dtype: torch.dtype | None = None,
        batch_size: int | None = None,
        x0: Numeric | Result | None = None,
        f0: KnownValues | None = None,
        record: bool = False,
    ) -> None:
        problem = as_problem(problem)
        conditions = read_conditions(
            problem, algorithm, seed, dtype, x0, f0, partial=False, batch_size=batch_size
        )
        with one_thread():
            self._run = RunState(
                problem, conditions, read_device(device), record=true_or_false("record", record)
            )
        self._run.driver.journal = Journal(describe_problem(problem))
        self._asked: int | None = None  # the id of the request that is out

    def ask(self) -> Tensor:
        """Get the points to evaluate next. Until `tell`, these stay the same.

        Returns:
            `[n, dim]` points on the search's device. `n` varies from batch to batch.

        Raises:
            RuntimeError: If the search has converged and has no more points.
            ValueError: If the algorithm needs gradients from autograd.
        """
        with one_thread():
            asked = self._run.driver.next_request()
        if asked is None:
            raise RuntimeError("the search has converged and has no more points: see result()")
        if isinstance(request := asked.request, Gradients):
            raise ValueError(
                'ask and tell carry no gradients: give the algorithm gradients="finite-difference"'
            )
        assert isinstance(request, Points)
        self._asked = asked.id
        return self._run.driver.task.problem._decode(request.x).clone()

    def tell(self, f: Numeric, g: Numeric | None = None) -> None:
        """Give the values of all asked points, in their order. NaN marks a failed point.

        Args:
            f: `[n]` or `[n, objectives]`, in the user's signs.
            g: `[n, constraints]`, if the problem has constraints.

        Raises:
            RuntimeError: If no points are waiting for values.
            ValueError: If a shape is wrong, or `g` is missing or not wanted.
        """
        run, driver, problem = self._run, self._run.driver, self._run.driver.problem
        if self._asked is None:
            raise RuntimeError("no points are waiting for values: call ask() before each tell()")
        if (g is None) != (problem.constraints == 0):
            call = "tell(f, g)" if problem.constraints else "tell(f)"
            raise ValueError(f"the problem has {problem.constraints} constraints: call {call}")
        if self._asked not in driver.open:  # its checkpoint could not tell the points
            driver.settled, self._asked = driver.settled + len(real_tensor("f", f)), None
            return
        request = driver.open[self._asked].request
        assert isinstance(request, Points)
        if isinstance(problem.fn, Unsigned):
            g = problem.fn.of(g)
        told = (f, g) if problem.constraints else list(f) if isinstance(f, tuple) else f
        shape = (len(request),), problem.objectives, problem.constraints
        outputs = read_outputs(told, "the evaluation given to tell", *shape, request.x)
        id, self._asked = self._asked, None
        with one_thread():
            driver.answer(id, [output.detach().clone() for output in outputs])
            if not driver.open:
                run.gauge.choose_reference()
            if (seconds := run.seconds) >= run.history.due:
                run.history.record(seconds)

    def result(self) -> Result:
        """Get the best so far. The search can go on afterwards.

        Returns:
            A result whose `stop` is "running", "converged", "infeasible" or "no_valid_point".
        """
        run, best = self._run, self._run.driver.best()
        stop = run.ending(Stop.CONVERGED, best) if run.driver.search.converged else Stop.RUNNING
        if best is None:
            stop = Stop.NO_VALID_POINT if run.driver.evaluations else stop
            history = run.history.copy()
        else:
            row = run.history.measure(best.scores, run.driver.evaluations, run.seconds)
            history = run.history.extended(row)
        result = run.result(best, stop, history)
        run.warn_of_left_out(result)
        return result

    def save(self, path: str | PathLike[str]) -> None:
        """Write a checkpoint. Points that were asked for can be told after loading it.

        Args:
            path: The file, which is replaced in one step. Its folder is made if need be.

        Raises:
            OSError: If the file cannot be written.
            TypeError: If a checkpoint cannot hold one of the algorithm's settings.
        """
        save(self._run, checkpoint_file.prepare("path", path), asked=self._asked)

    @classmethod
    def load(
        cls,
        path: str | PathLike[str],
        problem: ProblemLike,
        algorithm: Algorithm | None = None,
        *,
        device: str | torch.device | None = None,
    ) -> Self:
        """Continue from a checkpoint.

        Args:
            path: A file that `save` wrote.
            problem: The problem of the saved run.
            algorithm: The settings of the saved run. Only an algorithm of your own needs to be
                given again.
            device: Where the search runs: "cpu", the default, "cuda" or "cuda:N".

        Returns:
            An optimizer in the saved state.

        Raises:
            OSError: If the file cannot be read.
            ValueError: If it is damaged, of another format version, or from another problem or
                algorithm.
        """
        problem = as_problem(problem)
        given = read_conditions(problem, algorithm, None, None, None, partial=False)
        saved = Checkpoint(read_path("path", path), problem)
        optimizer = cls.__new__(cls)
        with one_thread():
            optimizer._run = RunState(saved.problem, saved.conditions(given), read_device(device))
            optimizer._asked = saved.restore(optimizer._run)
        return optimizer

    def __repr__(self) -> str:
        driver = self._run.driver
        return (
            f"Optimizer({driver.problem!r}, {self._run.description}, "
            f"evaluations={driver.evaluations:,.0f})"
        )
