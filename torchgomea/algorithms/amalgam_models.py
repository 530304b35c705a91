"""What each of AMaLGaM's models needs: how many solutions, and how much memory."""

from torchgomea.arguments import MEMORY_BUDGET
from torchgomea.problem.task import Task

# Bytes for each entry of a cluster's [dim, dim] matrix, with its factors and temporaries.
_BYTES_PER_ENTRY = {"full": 48, "bayesian": 128, "univariate": 0}
# A solution, its offspring, and the temporaries of sampling and evaluation.
_COPIES = 4


def advised_size(model: str, dim: int) -> int:
    """The solutions for one distribution, by the guidelines of Bosman (2010)."""
    if model == "full":
        return round(17 + 3 * dim**1.5)
    return round(12 + 8 * dim**0.7 if model == "bayesian" else 10 * dim**0.5)


def row_bytes(task: Task) -> int:
    return _COPIES * task.dim * task.dtype.itemsize


def check_memory(task: Task, model: str, clusters: int, size: int) -> None:
    """Refuse `clusters` distributions and `size` solutions that cannot fit."""
    needed = _BYTES_PER_ENTRY[model] * clusters * task.dim**2 + size * row_bytes(task)
    if needed > MEMORY_BUDGET:
        smaller = "a smaller population" if model == "univariate" else 'model="univariate"'
        raise ValueError(
            f"the {model} model with {size:,} solutions of {task.dim:,} variables needs about "
            f"{needed / 1e9:,.0f} GB, above the limit of {MEMORY_BUDGET / 1e9:.0f} GB; use "
            f"{smaller}, or {'RVGOMEA' if task.objectives == 1 else 'MORVGOMEA'}, which "
            "models small sets of variables"
        )
