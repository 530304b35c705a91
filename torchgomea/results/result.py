"""What a run returns."""

from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING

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
        x: The best point `[dim]`, or for several objectives the front's points `[k, dim]`. If no
            valid point was seen it is NaN, or has no rows.
        f: The values of `x`: a scalar, or `[k, m]` sorted by the first objective.
        violation: The sum of the positive constraint values: a scalar, or `[k]`.
        feasible: Whether there is a result and it meets all constraints.
        evaluations: Spent on the search. A partial one counts as its share of the terms.
        seconds: Wall time, resumed parts included.
        stop: Why the run ended.
        history: Equally long columns, NaN where nothing was measured.
        reference: The `[m]` reference point of the hypervolume in `history`.
        front: The problem's reference front.
        name: The problem's name.
        algorithm: The algorithm's settings, as text.
        seed: The seed that repeats the run.
        closing_evaluations: Full evaluations that confirmed a gray box's result.

    Example:
        >>> import torchgomea as tg
        >>> from torchgomea_problems import zdt1
        >>> result = tg.minimize(zdt1(5), max_evals=200, seed=1)
        >>> result.save("front.json")
        >>> tg.Result.load("front.json").f.equal(result.f)
        True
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
        """Write the result to a file, which is replaced in one step.

        Args:
            path: Ends in `.json` or `.npz` to keep everything, or `.csv` for the points and the
                run's totals.

        Raises:
            OSError: If the file cannot be written.
            ValueError: If the suffix is none of these.
        """
        save_fields(vars(self), path)

    @staticmethod
    def load(path: str | PathLike[str]) -> "Result":
        """Read a result that `save` wrote.

        Args:
            path: A `.csv`, `.json` or `.npz` file.

        Returns:
            The result, with its tensors on the CPU.

        Raises:
            OSError: If the file cannot be read.
            ValueError: If it has another suffix, is damaged, is no result, or has an unknown format
                version.
        """
        return Result(**load_fields(path))

    def plot(self, kind: PlotKind | None = None) -> "Figure":
        """Draw the result.

        Args:
            kind: By default "convergence" for one objective, "front" for two or three, and
                "parallel" coordinates for more.

        Returns:
            A matplotlib figure, which `pyplot.show()` displays.

        Raises:
            ModuleNotFoundError: If matplotlib is not installed.
            ValueError: If `kind` is unknown or does not suit the objectives, or there is nothing to
                draw.
        """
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
        rows["seed"] = None if self.seed is None else str(self.seed)
        rows["stop"] = f"{self.stop}: {Stop(self.stop).advice}"
        shown = {label: text for label, text in rows.items() if text not in (None, "")}
        width = max(map(len, shown))
        return "\n".join(["Result", *(f"  {key:<{width}}  {text}" for key, text in shown.items())])

    def _findings(self) -> dict[str, str]:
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
