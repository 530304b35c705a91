"""What requests cost in effort, from their sizes alone: the clock would not let a seed repeat."""

from torchgomea.descent.parts import CALL_NUMBERS, STEPS
from torchgomea.descent.sources import Source
from torchgomea.descent.sqp.descent import SQPDescent
from torchgomea.search.requests import Gradients, Points, Request, TermBlocks, TermSlopes
from torchgomea.search.task import Task

# Measured: the effort of a row beside one of partial evaluations, with its sampling. A
# gradient comes with a quasi-Newton step, and a plain evaluation with next to nothing.
_GRADIENT, _PLAIN = 1.5, 0.4
# Measured: what a number of data costs in a family's `total`, for each row and for each call.
_MATRIX_PRODUCT, _MATRIX_READ = 0.01, 0.15
_NEWTON_CALLS = 4  # measured: what a step of Newton's method takes, however small
_MODEL_CALL = 8  # in rows, at first: a differentiable black box is often a model with its data
_MOST_ROWS = 32  # descents in a batch wait for the slowest, so more rows gain little
_BLACK_BOX_CALL = 600  # measured: in rows, with the bookkeeping of a generation
# Any other batched function may be costly, so at first only its rows count. The longer a run
# lasts, the cheaper it must be: a call gains a row for so many evaluations, and for so many a
# variable if the function is likely to be a simulator.
_EVALUATIONS_PER_ROW, _COSTLY_EVALUATIONS_PER_ROW = 4, 500
_BATCH_SHARE = 0.01  # of the run so far: a batch that is too small a loss to matter


class Effort:
    """In evaluations. A function of one point is taken to cost far more than we do."""

    def __init__(self, task: Task) -> None:
        self._task, numbers, in_full = task, task.dim, float(task.dim)  # that one evaluation reads
        call = float(CALL_NUMBERS)
        for terms in task.structure.families if task.structure else ():
            data = len(terms) * terms.data_numbers
            numbers += terms.variables.numel() + data
            in_full += terms.variables.numel() + data * (_MATRIX_PRODUCT if terms.has_total else 1)
            call += data * _MATRIX_READ if terms.has_total else 0
        self.in_full, self._call, self._numbers = in_full / numbers, call / numbers, numbers
        # With autograd, a step of SQP takes a row for each constraint.
        by_rows = task.expects_autograd and SQPDescent.suits(task)
        self._step_rows = 1 + task.problem.equalities * by_rows
        self.evaluations = 0.0  # of the run, as its search last said
        self._is_black = task.structure is None
        self._least_call = _MODEL_CALL * task.expects_autograd
        if self._is_black:
            self._call = min(self._call, _BLACK_BOX_CALL) * task.problem.batched

    @property
    def call(self) -> float:
        """What a request costs besides its rows."""
        spare_rows = self._task.batch_size - 1  # a smaller call takes as long as a full one
        if not self._is_black:
            return max(self._call, spare_rows)
        costly = _COSTLY_EVALUATIONS_PER_ROW * self._task.dim
        per_row = costly if self._task.seems_costly else _EVALUATIONS_PER_ROW
        return max(min(self._call, max(self.evaluations / per_row, self._least_call)), spare_rows)

    def __call__(self, request: Request) -> float:
        weight = 1.0
        if isinstance(request, TermBlocks):  # a second backward pass, and the linear algebra
            return _NEWTON_CALLS * self.call + 2 * _GRADIENT * request.cost * self.in_full
        if isinstance(request, Gradients):
            weight = _GRADIENT * self.in_full
        elif isinstance(request, TermSlopes):
            weight = _GRADIENT
        elif isinstance(request, Points) and self._task.structure is not None:
            weight = _PLAIN * self.in_full
        return self.call + len(request) * request.cost * weight

    def of_numbers(self, numbers: float, calls: int) -> float:
        """Our own work, which takes as long as reading so many numbers in so many calls."""
        return numbers / self._numbers + calls * self.call

    def rows(self, source: Source | None = None) -> int:
        """How many descents, or plain points, make a batch: enough to outweigh its calls."""
        rows = 2 * self._call
        if self._is_black:
            rows = min(rows, max(_BATCH_SHARE * self.evaluations, 2 * self._least_call))
        enough = min(int(rows / self._row_cost(source) / self.in_full), _MOST_ROWS)
        return max(self.asked_rows(source), enough)

    def asked_rows(self, source: Source | None) -> int:
        """How many of them fill a call of the user's `batch_size`."""
        if SQPDescent.suits(self._task):  # quadratic programs are solved one by one
            return 1
        return max(1, self._task.batch_size // self._row_cost(source))

    def _row_cost(self, source: Source | None) -> int:
        return self._task.dim if source == "differences" else self._step_rows

    def generation(self, solutions: int) -> float:
        """About what a generation of GOM takes."""
        return solutions * (self._task.dim if self._task.structure is None else 2) + 3 * self.call

    @property
    def descent(self) -> float:
        """About what the shortest turn of a descent takes."""
        by_differences = self._is_black and not self._task.expects_autograd
        rows = self._task.dim if by_differences else self.in_full * self._step_rows
        return STEPS * (self.call + rows)
