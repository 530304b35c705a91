"""Pictures of a run: its convergence, its front, or parallel coordinates."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from torch import Tensor

from torchgomea.base.arguments import one_of
from torchgomea.base.host import Array, to_host
from torchgomea.problem.names import Names
from torchgomea.results.text_files import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PlotKind = Literal["convergence", "front", "parallel"]
KINDS = get_args(PlotKind)

# The history columns that show progress, and their labels.
_CURVES = {
    "best": "best value",
    "igd": "IGD",
    "hypervolume": "hypervolume",
    "hypervolume_estimate": "hypervolume (estimate)",
    "uhv": "uncrowded hypervolume",
}
_FOUND = {"color": "tab:blue", "label": "found", "zorder": 3}
_REFERENCE = {"color": "0.75", "label": "reference front", "zorder": 2}
_MOST_LINES, _MOST_DOTS = 500, 5_000  # more would be slow to draw, and show no more
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_LABEL, _LABEL_WIDTH = 60, 16  # characters: what fits along an axis, and under one
# An objective gets a log axis if it spans this factor, and a linear one would crowd this
# share of the points into this share of its length. One point near 0 is no reason for it.
_LOG_SPAN, _CROWD, _CORNER = 100, 0.2, 0.02
# But not if most points then lie in this last share of it, as when 1e-17 stands for 0.
_TOP = 0.1

_Layers = list[tuple[Array, dict[str, Any]]]  # points and their style; the found ones are last


@contextmanager
def pyplot_figure() -> Iterator["Figure"]:
    """A figure that `pyplot.show()` and notebooks display, unless drawing it fails."""
    _need_matplotlib()
    from matplotlib import pyplot

    figure = pyplot.figure(layout="constrained")
    try:
        yield figure
    except ValueError:
        pyplot.close(figure)
        raise


def front_figure(
    f: Tensor,
    front: Tensor | None = None,
    kind: PlotKind | None = None,
    names: Names = None,
    title: str | None = None,
) -> "Figure":
    """A picture of the objectives `[k, m]`, over the reference front if there is one."""
    return draw_objectives(new_figure(), f, front, kind, names, title)


def new_figure() -> "Figure":
    """A figure that pyplot does not know of: it opens no window, and needs no closing."""
    _need_matplotlib()
    from matplotlib.figure import Figure

    return Figure(layout="constrained")


def _need_matplotlib() -> None:
    if find_spec("matplotlib") is None:
        raise ModuleNotFoundError(
            "plots need matplotlib: pip install matplotlib", name="matplotlib"
        )


def draw_convergence(
    figure: "Figure", history: dict[str, list[float]], objective_names: Names, title: str | None
) -> None:
    names = [name for name in _CURVES if np.isfinite(history.get(name, [])).any()]
    if not names:
        raise ValueError("there is no history to plot; results keep theirs in JSON and NPZ files")
    evaluations = np.array(history["evaluations"])
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, names, strict=True):
        values = np.array(history[name])
        measured = np.isfinite(values)
        values = values[measured]
        axes.plot(evaluations[measured], values, marker="." if len(values) < 50 else "")
        positive = values[values > 0]
        wide = len(positive) and values.min() >= 0 and positive.max() > 30 * positive.min()
        if wide and name in ("best", "igd"):
            axes.set_yscale("log")
        label = f"best {objective_names[0]}" if name == "best" and objective_names else None
        axes.set_ylabel(_label(label or _CURVES[name]), **_AS_TEXT)
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel("evaluations")
    figure.suptitle(_label(title or "Convergence"), **_AS_TEXT)


def draw_objectives(
    figure: "Figure",
    f: Tensor,
    front: Tensor | None,
    kind: PlotKind | None,
    names: Names,
    title: str | None,
) -> "Figure":
    if kind is not None:
        one_of("kind", kind, KINDS)
    objectives = f.shape[-1] if f.ndim else 1
    if objectives == 1:
        raise ValueError("one objective has no front; plot its convergence")
    if kind == "front" and objectives > 3:
        raise ValueError(f"a front of {objectives} objectives needs the kind 'parallel'")
    layers = [(np.atleast_2d(to_host(f)), _FOUND)]
    if front is not None:
        layers.insert(0, (to_host(front), _REFERENCE))
    layers = [(points[np.isfinite(points).all(1)], style) for points, style in layers]
    labels = [_label(name) for name in names or (f"f{i}" for i in range(objectives))]
    draw = _draw_parallel if kind == "parallel" or objectives > 3 else _draw_scatter
    draw(figure, layers, labels, _needs_log(layers))
    figure.suptitle(_label(title or "Pareto front"), **_AS_TEXT)
    if front is not None:
        legend = figure.legend(loc="outside lower center", ncols=2, frameon=False, markerscale=2)
        for handle in filter(None, legend.legend_handles):
            handle.set_alpha(1)
    return figure


def _label(text: object) -> str:
    label = printable(str(text))
    return label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 3] + "..."


def _needs_log(layers: _Layers) -> Array:
    """`[m]` flags. A reference front must be positive too, or some of it would vanish."""
    # A picked point has no extent, but its reference front has.
    judged = layers[-1 if len(layers[-1][0]) > 1 else 0][0].astype(np.float64)
    if not len(judged):
        return np.zeros(judged.shape[1], bool)
    positive = np.all([(points > 0).all(0) for points, _ in layers], 0)
    low, high = judged.min(0), judged.max(0)
    crowded = (judged <= (1 - _CORNER) * low + _CORNER * high).mean(0) >= _CROWD
    logs = _logarithms(judged, positive)
    squeezed = (logs > _TOP * logs.min(0) + (1 - _TOP) * logs.max(0)).mean(0) > 0.5
    return positive & (high / _LOG_SPAN >= low) & crowded & ~squeezed


def _logarithms(points: Array, log: Array) -> Array:
    return np.log10(points, out=points.copy(), where=log)


def _draw_scatter(figure: "Figure", layers: _Layers, labels: list[str], log: Array) -> None:
    from matplotlib.ticker import MaxNLocator

    objectives = layers[0][0].shape[1]
    axes: Any
    if objectives == 3:
        axes = figure.add_subplot(projection="3d", computed_zorder=False)
        axes.view_init(elev=25, azim=45)
        axes.set_box_aspect(None, zoom=0.9)  # or the last label is cut off
        # Older releases of matplotlib have no log scales in 3-D.
        layers = [(_logarithms(points, log), style) for points, style in layers]
    else:
        axes = figure.add_subplot()
        axes.grid(alpha=0.3)
    for points, style in layers:
        size = 4 if style is _REFERENCE else 10 if len(points) > 50 else 30
        axes.scatter(*_thin(points, _MOST_DOTS).T, s=size, linewidths=0, **style)
    for letter, label, is_log in zip("xyz", labels, log, strict=False):
        axis = getattr(axes, f"{letter}axis")
        axis.set_label_text(label, **_AS_TEXT)
        if is_log and objectives == 3:
            axis.set_major_locator(MaxNLocator(5, integer=True))
            axis.set_major_formatter("$10^{{{x:g}}}$")
        elif is_log:
            axes.set(**{f"{letter}scale": "log"})


def _draw_parallel(figure: "Figure", layers: _Layers, labels: list[str], log: Array) -> None:
    """One line per point. Each objective has its own scale, whose ends are printed."""
    from matplotlib.collections import LineCollection

    everything = np.concatenate([points for points, _ in layers])
    if not len(everything):
        raise ValueError("there is no point with finite objectives to plot")
    low, high = everything.min(0), everything.max(0)
    places = np.arange(len(low))
    bottom, span = _logarithms(low, log), _logarithms(high, log) - _logarithms(low, log)
    inches = max(0.65, 0.09 * min(max(map(len, labels)), _LABEL_WIDTH))  # room for a label
    figure.set_figwidth(max(figure.get_figwidth(), inches * len(places)))
    axes = figure.add_subplot(xlim=(-0.2, len(low) - 0.8), ylim=(0, 1), yticks=[], frame_on=False)
    for points, style in layers:
        heights = (_logarithms(_thin(points, _MOST_LINES), log) - bottom) / np.where(
            span > 0, span, 1
        )
        lines = [np.column_stack([places, row]) for row in heights]
        alpha = float(np.clip(60 / max(len(lines), 1), 0.2, 0.9))
        axes.add_collection(LineCollection(lines, linewidths=0.8, alpha=alpha, **style))
    axes.vlines(places, 0, 1, color="0.2", linewidth=0.8, zorder=4)
    feet = [
        f"{end:.3g}\n{textwrap.fill(label, _LABEL_WIDTH)}" + "\n(log)" * bool(is_log)
        for end, label, is_log in zip(low, labels, log, strict=True)
    ]
    axes.set_xticks(places, feet, **_AS_TEXT)
    top = axes.secondary_xaxis("top", frame_on=False)
    top.set_xticks(places, [f"{end:.3g}" for end in high])


def _thin(points: Array, most: int) -> Array:
    if len(points) <= most:
        return points
    # At random, since every n-th point of a lattice makes stripes.
    return points[np.random.default_rng(0).choice(len(points), most, replace=False)]
