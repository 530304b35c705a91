"""Pictures of a run: its convergence, its front, or parallel coordinates."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from torch import Tensor

from torchgomea.base.arguments import one_of
from torchgomea.base.host import Array, to_host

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
_MOST_LINES, _MOST_DOTS = 500, 5_000  # Ours: more would be slow to draw, and show no more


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


def front_figure(f: Tensor, front: Tensor | None = None, kind: PlotKind | None = None) -> "Figure":
    """A picture of the objectives `[k, m]`, over the reference front if there is one."""
    return draw_objectives(new_figure(), f, front, kind)


def new_figure() -> "Figure":
    """A figure that pyplot does not know of: it opens no window, and needs no closing."""
    _need_matplotlib()
    from matplotlib.figure import Figure

    return Figure(layout="constrained")


def _need_matplotlib() -> None:
    if find_spec("matplotlib") is None:
        raise ModuleNotFoundError(
            "plots need matplotlib: pip install 'torchgomea[plot]'", name="matplotlib"
        )


def draw_convergence(figure: "Figure", history: dict[str, list[float]]) -> None:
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
        axes.set_ylabel(_CURVES[name])
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel("evaluations")


def draw_objectives(
    figure: "Figure", f: Tensor, front: Tensor | None, kind: PlotKind | None
) -> "Figure":
    if kind is not None:
        one_of("kind", kind, KINDS)
    objectives = f.shape[-1] if f.ndim else 1
    if objectives == 1:
        raise ValueError("one objective has no front; plot its convergence")
    if kind == "front" and objectives > 3:
        raise ValueError(f"a front of {objectives} objectives needs the kind 'parallel'")
    layers = [(to_host(f), _FOUND)]
    if front is not None:
        layers.insert(0, (to_host(front), _REFERENCE))
    layers = [(points[np.isfinite(points).all(1)], style) for points, style in layers]
    if kind == "parallel" or objectives > 3:
        _draw_parallel(figure, layers)
    else:
        _draw_scatter(figure, layers)
    if front is not None:
        legend = figure.legend(loc="outside lower center", ncols=2, frameon=False, markerscale=2)
        for handle in filter(None, legend.legend_handles):
            handle.set_alpha(1)
    return figure


def _draw_scatter(figure: "Figure", layers: list[tuple[Array, dict[str, Any]]]) -> None:
    objectives = layers[0][0].shape[1]
    axes: Any
    if objectives == 3:
        axes = figure.add_subplot(projection="3d", computed_zorder=False)
        axes.view_init(elev=25, azim=45)
        axes.set_box_aspect(None, zoom=0.9)  # or the last label is cut off
    else:
        axes = figure.add_subplot()
        axes.grid(alpha=0.3)
    for points, style in layers:
        size = 4 if style is _REFERENCE else 10 if len(points) > 50 else 30
        axes.scatter(*_thin(points, _MOST_DOTS).T, s=size, linewidths=0, **style)
    axes.set(**{f"{axis}label": f"f{i}" for i, axis in enumerate("xyz"[:objectives])})


def _draw_parallel(figure: "Figure", layers: list[tuple[Array, dict[str, Any]]]) -> None:
    """One line per point. Each objective has its own scale, whose ends are printed."""
    from matplotlib.collections import LineCollection

    everything = np.concatenate([points for points, _ in layers])
    if not len(everything):
        raise ValueError("there is no point with finite objectives to plot")
    low, high = everything.min(0), everything.max(0)
    places = np.arange(len(low))
    figure.set_figwidth(max(figure.get_figwidth(), 0.65 * len(places)))
    axes = figure.add_subplot(xlim=(-0.2, len(low) - 0.8), ylim=(0, 1), yticks=[], frame_on=False)
    for points, style in layers:
        heights = (_thin(points, _MOST_LINES) - low) / np.where(high > low, high - low, 1)
        lines = [np.column_stack([places, row]) for row in heights]
        alpha = float(np.clip(60 / max(len(lines), 1), 0.2, 0.9))
        axes.add_collection(LineCollection(lines, linewidths=0.8, alpha=alpha, **style))
    axes.vlines(places, 0, 1, color="0.2", linewidth=0.8, zorder=4)
    axes.set_xticks(places, [f"{end:.3g}\nf{i}" for i, end in enumerate(low)])
    top = axes.secondary_xaxis("top", frame_on=False)
    top.set_xticks(places, [f"{end:.3g}" for end in high])


def _thin(points: Array, most: int) -> Array:
    if len(points) <= most:
        return points
    # At random, since every n-th point of a lattice makes stripes.
    return points[np.random.default_rng(0).choice(len(points), most, replace=False)]
