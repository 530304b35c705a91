"""Ask and tell, for those who evaluate the points themselves."""

from os import PathLike
from typing import Self

import torch
from torch import Tensor

from torchgomea.base.arguments import MAX_BATCH_SIZE, Numeric, true_or_false, whole_number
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
from torchgomea.run.handouts import Handouts
from torchgomea.run.journal import Journal
from torchgomea.run.start import KnownValues, read_conditions, read_points
from torchgomea.run.state import RunState
from torchgomea.search.algorithm import Algorithm


class Optimizer:
    """The search of `minimize`, a batch at a time: `x = ask()`, then `tell(f)` or `tell(f, g)`.

    With `ask(n)` and `tell(f, x=points)`, any number of points may be out, and come back in any
    order. The problem's function is never called, and a gray box is searched as a black box. A
    call that raises changes nothing.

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
        self._handouts = Handouts(self._run.driver, [])

    def ask(self, n: int | None = None) -> Tensor:
        """Get points to evaluate.

        Args:
            n: So many new points, whatever is still out. By default it is the batch that the
                search waits for, which stays the same until it is told.

        Returns:
            `[n, dim]` points on the search's device. By default `n` varies from batch to batch.

        Raises:
            RuntimeError: If the search has converged and has no more points.
            ValueError: If `n` is below 1, or the algorithm needs gradients from autograd.
        """
        count = None if n is None else whole_number("n", n, 1, MAX_BATCH_SIZE)
        with one_thread():
            return self._run.driver.task.problem._decode(self._handouts.ask(count)).clone()

    def tell(self, f: Numeric, g: Numeric | None = None, *, x: Numeric | None = None) -> None:
        """Give the values of points. NaN marks a failed point.

        Args:
            f: `[n]` or `[n, objectives]`, in the user's signs.
            g: `[n, constraints]`, if the problem has constraints.
            x: The points, `[n, dim]` or one `[dim]`: any within the bounds, asked or not, in any
                order. By default they are those of the last `ask`.

        Raises:
            RuntimeError: If there is no `x`, and no points are waiting for values.
            ValueError: If a shape is wrong, `g` is missing or not wanted, or a point is not one of
                the problem.
        """
        run, driver, problem = self._run, self._run.driver, self._run.driver.problem
        if x is None and not self._handouts.latest:
            raise RuntimeError(
                "no points are waiting for values: call ask() before each tell(), or give x"
            )
        if (g is None) != (problem.constraints == 0):
            call = "tell(f, g)" if problem.constraints else "tell(f)"
            raise ValueError(f"the problem has {problem.constraints} constraints: call {call}")
        points = None if x is None else read_points("x", x, problem)
        if isinstance(problem.fn, Unsigned):
            g = problem.fn.of(g)
        told = (f, g) if problem.constraints else list(f) if isinstance(f, tuple) else f
        rows = len(self._handouts.latest if points is None else points)

        def read(*batch: int) -> list[Tensor]:
            shape = batch, problem.objectives, problem.constraints
            return read_outputs(told, "the evaluation given to tell", *shape, driver.task.lower)

        try:
            outputs = read(rows)
        except ValueError:
            if rows != 1 or x is None:
                raise
            outputs = [output[None] for output in read()]  # as a function of one point gives them
        with one_thread():
            self._handouts.tell(points, [output.detach().clone() for output in outputs])
            if driver.awaited is None:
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
        save(self._run, checkpoint_file.prepare("path", path), asked=self._handouts.latest)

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
            optimizer._handouts = Handouts(optimizer._run.driver, saved.restore(optimizer._run))
        return optimizer

    def __repr__(self) -> str:
        driver = self._run.driver
        return (
            f"Optimizer({driver.problem!r}, {self._run.description}, "
            f"evaluations={driver.evaluations:,.0f})"
        )
