"""What `minimize_each` returns."""

from collections import Counter
from dataclasses import dataclass, field

import torch
from torch import Tensor

from torchgomea.results.stop import Stop
from torchgomea.results.summary import listed, tabulated


@dataclass(eq=False, repr=False)
class EachResult:
    """The best that `minimize_each` found for each instance, in the order of the data.

    Attributes:
        x: `[count, dim]`. NaN where an instance had no valid point.
        f: `[count]`, in the user's sign.
        g: `[count, constraints]`, the constraints' values at `x`.
        feasible: `[count]`, whether there is a result and it meets all constraints.
        evaluations: `[count]`, what each has spent.
        stop: For each, why its search ended.
        errors: By instance, the exception that ended it, as text.
        seconds: The wall time of the whole call.
        seed: The seed that repeats it.

    Example:
        >>> import torchgomea as tg
        >>> roots = tg.minimize_each(
        ...     lambda v, y: v[..., 0] ** 2 - y, 1, data=[[4.0, 9.0]], loss="squares", x0=[1.0]
        ... )
        >>> len(roots), roots.x.abs().round().tolist()
        (2, [[2.0], [3.0]])
    """

    x: Tensor
    f: Tensor
    g: Tensor
    feasible: Tensor
    evaluations: Tensor
    stop: list[Stop]
    errors: dict[int, str] = field(default_factory=dict)
    seconds: float = 0.0
    seed: int | None = None

    def __len__(self) -> int:
        return len(self.stop)

    def __repr__(self) -> str:
        stops = ", ".join(f"{n:,} {stop}" for stop, n in Counter(self.stop).most_common())
        first = min(self.errors, default=None)
        rows = {
            "stop": stops,
            "f": listed(self.f),
            "feasible": f"{int(self.feasible.sum()):,}" * bool(self.g.shape[1]),
            "first error": None if first is None else f"instance {first}: {self.errors[first]}",
            "evaluations": f"{float(self.evaluations.mean()):,.0f} each, on average",
            "seconds": f"{self.seconds:.3g}",
            "seed": str(self.seed),
        }
        return tabulated(f"EachResult of {len(self):,} instances", rows)

    @staticmethod
    def _blank(count: int, dim: int, constraints: int, like: Tensor) -> "EachResult":
        """Of instances that were not begun."""
        x, g = (like.new_full((count, columns), torch.nan) for columns in (dim, constraints))
        spent = like.new_zeros(count, dtype=torch.float64)
        return EachResult(x, x[:, 0].clone(), g, spent > 0, spent, [Stop.INTERRUPTED] * count)

    def _put(self, first: int, some: "EachResult") -> None:
        rows = slice(first, first + len(some))
        for name in ("x", "f", "g", "feasible", "evaluations", "stop"):
            getattr(self, name)[rows] = getattr(some, name)
        self.errors |= some.errors
