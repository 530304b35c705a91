"""How many rows a call of the user's function should have."""

import torch

from torchgomea.base.memory import fitting
from torchgomea.problem.graybox import structure_of
from torchgomea.problem.problem import Problem

_GPU_ROWS = 4096  # about a row for each core of a common GPU
_ROW_COPIES = 32  # counted in the code: a descent's row comes with ten pairs, and temporaries


def default_batch_size(problem: Problem, device: torch.device) -> int:
    """1 leaves each batch as its method wants it. Only a batched torch function can fill a GPU."""
    return _GPU_ROWS if device.type != "cpu" and problem.batched and not problem.numpy else 1


def fitting_rows(problem: Problem, dtype: torch.dtype, budget: int | None) -> int:
    """The most rows that batches grow to."""
    numbers = problem.dim + problem.objectives + problem.constraints
    for terms in structure.families if (structure := structure_of(problem)) else ():
        numbers += terms.variables.numel() + len(terms) * terms.data_numbers
    return max(1, fitting(_ROW_COPIES * numbers * dtype.itemsize, budget))
