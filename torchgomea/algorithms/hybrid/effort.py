"""What requests cost in effort, from their sizes alone: the clock would not let a seed repeat."""

from torchgomea.descent.course import STEPS
from torchgomea.descent.slopes import Source
from torchgomea.search.requests import Gradients, Points, Request
from torchgomea.search.task import Task

# Ours, measured on a CPU: the torch calls around a request take as long as this many numbers.
_CALL_NUMBERS = 30_000
# Ours, measured: the effort of a row beside one of partial evaluations, with its sampling. A
# gradient comes with a quasi-Newton step, and a plain evaluation with next to nothing.
_GRADIENT, _PLAIN = 1.5, 0.4
# Ours, measured: what a number of data costs in a family's `total`, for each row and for each call.
_MATRIX_PRODUCT, _MATRIX_READ = 0.01, 0.15
_MODEL_CALL = 8  # Ours, in rows: a differentiable black box is mostly a model with its data
_MOST_ROWS = 32  # Ours: descents in a batch wait for the slowest, so more rows gain little
_BLACK_BOX_CALL = 200  # Ours, in rows: more would waste the rows of a costly batched function


class Effort:
    """In evaluations. A function of one point is taken to cost far more than we do."""

    def __init__(self, task: Task) -> None:
        self._task, numbers, in_full = task, task.dim, float(task.dim)  # that one evaluation reads
        call = float(_CALL_NUMBERS)
        for terms in task.gray_box.terms if task.gray_box else ():
            data = len(terms) * terms._data_numbers
            numbers += terms.variables.numel() + data
            in_full += terms.variables.numel() + data * (_MATRIX_PRODUCT if terms.total else 1)
            call += data * _MATRIX_READ if terms.total else 0
        self.in_full, self.call = in_full / numbers, call / numbers
        if task.gray_box is None:
            is_model = task.problem.differentiable or task.problem._tries_autograd
            most = _MODEL_CALL if is_model and task.calls_function else _BLACK_BOX_CALL
            self.call = min(self.call, most) * task.problem.batched

    def __call__(self, request: Request) -> float:
        weight = 1.0
        if isinstance(request, Gradients):
            weight = _GRADIENT * self.in_full
        elif isinstance(request, Points) and self._task.gray_box is not None:
            weight = _PLAIN * self.in_full
        return self.call + len(request) * request.cost * weight

    def rows(self, source: Source | None = None) -> int:
        """How many descents, or plain points, make a batch: enough to outweigh its calls."""
        cost = self._task.dim if source == "differences" else 1
        return max(1, min(int(2 * self.call / cost / self.in_full), _MOST_ROWS))

    def generation(self, solutions: int) -> float:
        """About what a generation of GOM takes."""
        return solutions * (self._task.dim if self._task.gray_box is None else 2) + 3 * self.call

    @property
    def descent(self) -> float:
        """About what the shortest turn of a descent takes."""
        return STEPS * (self.call + self.in_full)
