"""What a run returns."""

from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

from torch import Tensor

from torchgomea.results.files import load_fields, save_fields
from torchgomea.results.plots import PlotKind, draw_convergence, draw_objectives, pyplot_figure
from torchgomea.results.stop import Stop

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False)
class Result:
    """The best that a run found. All values are in the user's signs.

    Attributes:
        x, f: For one objective `[dim]` and a scalar; for several, `[k, dim]` and `[k, m]`, sorted
            by the first objective. If no valid point was seen they are NaN, or have no rows.
        violation: The sum of the positive constraint values: a scalar, or `[k]`.
        feasible: Whether there is a result and it meets all constraints.
        evaluations: Spent on the search; a partial one counts as its share of the terms.
        seconds: Wall time, resumed parts included.
        stop: Why the run ended.
        history: Equally long columns, NaN where nothing was measured.
        reference: The `[m]` reference point of the hypervolume in `history`.
        front: The problem's reference front.
        name, algorithm, seed: The problem's name, the settings, and the seed that repeats the run.
        closing_evaluations: Full evaluations that confirmed a gray box's result.
    """

    x: Tensor
    f: Tensor
    violation: Tensor
    feasible: bool
    evaluations: float
    seconds: float
    stop: Stop
    history: dict[str, list[float]] = field(default_factory=dict)
    reference: Tensor | None = None
    front: Tensor | None = None
    name: str | None = None
    algorithm: str = ""
    seed: int | None = None
    closing_evaluations: float = 0

    def save(self, path: str | PathLike[str]) -> None:
        """Write a CSV, JSON or NPZ file, as the path's suffix says."""
        save_fields(vars(self), path)

    @staticmethod
    def load(path: str | PathLike[str]) -> "Result":
        """Read a result that `save` wrote."""
        return Result(**load_fields(path))

    def plot(self, kind: PlotKind | None = None) -> "Figure":
        """A matplotlib figure: by default the front, or for one objective the convergence."""
        with pyplot_figure() as figure:
            return self._draw(figure, kind)

    def _draw(self, figure: "Figure", kind: PlotKind | None) -> "Figure":
        if kind == "convergence" or (kind is None and self.f.ndim == 0):
            draw_convergence(figure, self.history)
        else:
            draw_objectives(figure, self.f, self.front, kind)
        figure.suptitle(self.name or "", parse_math=False)
        return figure

    def __repr__(self) -> str:
        closing = f" (+{self.closing_evaluations:,.0f} to confirm)" * bool(self.closing_evaluations)
        rows = {"problem": self.name, "algorithm": self.algorithm, **self._findings()}
        rows["evaluations"] = f"{self.evaluations:,.1f}".removesuffix(".0") + closing
        rows["seconds"] = f"{self.seconds:,.3f}"
        rows["seed"] = self.seed
        rows["stop"] = f"{self.stop}: {Stop(self.stop).advice}"
        shown = {label: text for label, text in rows.items() if text not in (None, "")}
        width = max(map(len, shown))
        return "\n".join(["Result", *(f"  {key:<{width}}  {text}" for key, text in shown.items())])

    def _findings(self) -> dict[str, Any]:
        if self.f.ndim == 0:
            rows = {"f": f"{float(self.f):.10g}", "x": _short(self.x)}
        else:
            rows = {"f": f"{len(self.f):,} points of {self.f.shape[1]} objectives"}
            rows["x"] = f"shape {list(self.x.shape)}"
        for name in ("igd", "hypervolume", "hypervolume_estimate"):
            if (column := self.history.get(name)) and column[-1] == column[-1]:
                rows[name] = f"{column[-1]:.6g}"
                if name != "igd" and self.reference is not None:
                    rows[name] += f" to reference {_short(self.reference)}"
        if not self.feasible and self.violation.isfinite().any():
            rows["feasible"] = f"NO: the least violation is {float(self.violation.min()):.6g}"
        return rows


def _short(values: Tensor, most: int = 6) -> str:
    shown = ", ".join(f"{value:.6g}" for value in values[:most].tolist())
    return f"[{shown}]" if len(values) <= most else f"[{shown}, ... {len(values):,} in all]"
