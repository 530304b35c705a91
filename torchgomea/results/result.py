"""What a run returns."""

from dataclasses import dataclass, field, replace
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from torch import Tensor

from torchgomea.base.arguments import Numeric, read_maximize, whole_number
from torchgomea.base.host import Array, to_device, to_host
from torchgomea.pareto.indicators import read_reference
from torchgomea.pareto.thinning import thinned
from torchgomea.results.evaluated import Evaluated
from torchgomea.results.files.saving import load_fields, save_fields
from torchgomea.results.picking import eligible_rows, pick_row, read_weights
from torchgomea.results.plots import PlotKind, draw_convergence, draw_objectives, pyplot_figure
from torchgomea.results.stop import Stop
from torchgomea.results.summary import listed, tabulated, with_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False)
class Result:
    """The best that a run found. All values are in the user's signs.

    Attributes:
        x: The best point `[dim]`, or for several objectives the front's points `[k, dim]`. If no
            valid point was seen it is NaN, or has no rows.
        f: The values of `x`: a scalar, or `[k, m]` sorted by the first objective. After `pick`,
            `[m]`.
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
        closing_evaluations: Full evaluations that confirmed a gray box's result, or traced terms.
        names: The problem's names of its variables, or None.
        objective_names: Its names of its objectives, or None.
        maximize: For each objective whether it is maximised, or None if none is.
        evaluated: With `record=True`, every fully evaluated point: its `x`, `f`, `violation` and
            `g`, on the CPU. Otherwise None.
        structure: The terms that were found in a plain function, or what was in the way.
        g: With constraints, their values at `x`: `[c]` or `[k, c]`. None for a noisy problem, and
            in a callback.
        multipliers: `[c]`, by how much `f` would improve for each unit by which a constraint may
            exceed 0. None unless a descent has ended at `x` with one objective.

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
    names: tuple[str, ...] | None = None
    objective_names: tuple[str, ...] | None = None
    maximize: tuple[bool, ...] | None = None
    evaluated: Evaluated | None = None
    structure: str = ""
    g: Tensor | None = None
    multipliers: Tensor | None = None

    def pick(self, weights: Numeric | None = None) -> "Result":
        """Choose one point of the front. Objectives are scaled to its extent, outliers aside.

        Args:
            weights: How much each objective matters. The point with the least of the largest
                weighted loss is chosen, so `(1, 0)` gives the best in the first objective. By
                default the knee is chosen, or on a front without one, the point for equal weights.

        Returns:
            The result for that point, whose `x` is `[dim]` and whose `f` is `[m]`. With one
            objective, `f` stays a scalar.

        Raises:
            TypeError: If the weights are not numbers.
            ValueError: If they are not one for each objective, are negative or all 0, or the
                result has no valid point.

        Example:
            >>> import torchgomea as tg
            >>> from torchgomea_problems import zdt1
            >>> front = tg.minimize(zdt1(5), max_evals=200, seed=1)
            >>> bool(front.pick((1, 0)).f[0] == front.f[:, 0].min())
            True
        """
        f, violation, signs = self._minimised()
        row = pick_row(f, violation, None if weights is None else read_weights(weights, len(signs)))
        return self._at(row)

    def thin(self, points: int, reference: Numeric | None = None) -> "Result":
        """Keep a few points that stand for the whole front.

        Args:
            points: How many to keep. A front that has no more stays whole.
            reference: With a reference point, `[m]` or one number, the points are chosen for their
                hypervolume. By default they are evenly spread, with each objective scaled to the
                front's extent, and hold the best in each objective if there is room. Other outliers
                are left out.

        Returns:
            The result for those points, in their old order. Its history is still the whole run's.

        Raises:
            TypeError: If `points` is not a whole number.
            ValueError: If `points` is below 1, or `reference` does not fit the objectives.

        Example:
            >>> import torchgomea as tg
            >>> from torchgomea_problems import zdt1
            >>> tuple(tg.minimize(zdt1(5), max_evals=500, seed=1).thin(10).f.shape)
            (10, 2)
        """
        points = whole_number("points", points)
        f, violation, signs = self._minimised()
        corner = None if reference is None else signs * read_reference(reference, len(signs))
        rows = eligible_rows(f, violation)
        return self._at(to_device(rows[thinned(f[rows], points, corner)], self.x.device))

    def _minimised(self) -> tuple[Array, Array, Array]:
        """The `[k, m]` objectives, the `[k]` violations, and the `[m]` signs that were applied."""
        f, violation = np.atleast_2d(to_host(self.f)), np.atleast_1d(to_host(self.violation))
        signs = np.where(read_maximize(self.maximize or False, f.shape[1]), -1.0, 1.0)
        return f * signs, violation, signs

    def _at(self, rows: int | Tensor) -> "Result":
        at = rows if self.f.ndim == 2 else ...
        x, f, violation = (tensor[at].clone() for tensor in (self.x, self.f, self.violation))
        g = None if self.g is None else self.g[at].clone()
        return replace(self, x=x, f=f, violation=violation, g=g)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result to a file, which is replaced in one step.

        Args:
            path: Ends in `.json` or `.npz` to keep everything, or `.csv` for the points alone.

        Raises:
            OSError: If the file cannot be written.
            ValueError: If the suffix is none of these.
        """
        evaluated = None if self.evaluated is None else vars(self.evaluated)
        save_fields(vars(self) | {"evaluated": evaluated}, path)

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
        fields = load_fields(path)
        if "evaluated" in fields:
            fields["evaluated"] = Evaluated(**fields["evaluated"])
        return Result(**fields)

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
            draw_convergence(figure, self.history, self.objective_names, self.name)
        else:
            draw_objectives(figure, self.f, self.front, kind, self.objective_names, self.name)
        return figure

    def __repr__(self) -> str:
        closing = f" (+{self.closing_evaluations:,.0f} to confirm)" * bool(self.closing_evaluations)
        rows = {"problem": self.name, "algorithm": self.algorithm, "structure": self.structure}
        rows |= self._findings()
        rows["evaluations"] = f"{self.evaluations:,.1f}".removesuffix(".0") + closing
        if self.evaluated is not None:
            rows["evaluated"] = self.evaluated._size()
        rows["seconds"] = f"{self.seconds:,.3f}"
        rows["seed"] = None if self.seed is None else str(self.seed)
        rows["stop"] = f"{self.stop}: {Stop(self.stop).advice}"
        return tabulated("Result", rows)

    def _findings(self) -> dict[str, str]:
        if self.f.ndim < 2:
            rows = {"f": listed(self.f, self.objective_names, 10), "x": listed(self.x, self.names)}
        else:
            size = f"{len(self.f):,} points of {self.f.shape[1]} objectives"
            rows = {"f": with_names(size, self.objective_names)}
            rows["x"] = with_names(f"shape {list(self.x.shape)}", self.names)
            rows |= self._indicators()
        if not self.feasible and self.violation.isfinite().any():
            rows["feasible"] = f"NO: the least violation is {float(self.violation.min()):.6g}"
        return rows

    def _indicators(self) -> dict[str, str]:
        rows: dict[str, str] = {}
        if (sizes := self.history.get("archive_size")) and sizes[-1] > len(self.f):
            rows["whole front"] = f"{sizes[-1]:,.0f} points, which the figures below are for"
        for name in ("igd", "hypervolume", "hypervolume_estimate"):
            if (column := self.history.get(name)) and column[-1] == column[-1]:
                rows[name] = f"{column[-1]:.6g}"
                if name != "igd" and self.reference is not None:
                    rows[name] += f" to reference {listed(self.reference)}"
        return {} if list(rows) == ["whole front"] else rows
