"""The points that a run has evaluated."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(eq=False, repr=False)
class Evaluated:
    """Fully evaluated points, in the order of evaluation. `len()` is their number `n`.

    All tensors are on the CPU, in the run's dtype and in the user's units and signs.

    Attributes:
        x: The points `[n, dim]`.
        f: What the function returned, also if NaN: `[n]`, or `[n, m]` for several objectives.
        violation: `[n]` as in `Result`, infinite for a failed point. None without constraints.
        g: The constraint values `[n, constraints]`. None without constraints.
        left_out: How many later points did not fit in the record.
    """

    x: Tensor
    f: Tensor
    violation: Tensor | None = None
    g: Tensor | None = None
    left_out: int = 0

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        return f"Evaluated({self._size()})"

    def _size(self) -> str:
        return f"{len(self):,} points" + f", {self.left_out:,} more left out" * bool(self.left_out)
