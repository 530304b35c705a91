import io
import sys
from dataclasses import replace
from math import nan
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import torch
from matplotlib import pyplot

import torchgomea as tg
from torchgomea.results.plots import front_figure

matplotlib.use("agg")
HISTORY = {"evaluations": [1.0, 2.0, 3.0], "best": [nan, 100.0, 1e-6], "igd": [nan] * 3}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def result(*shape, history=HISTORY):
    f = torch.rand(shape, generator=torch.Generator().manual_seed(0))
    return tg.Result(f, f, f, True, 3, 1, tg.Stop.TARGET, history, name="cost in $ or ^$")


def test_convergence_draws_what_was_measured():
    (axes,) = result().plot().axes
    assert axes.lines[0].get_xydata().tolist() == [[2, 100], [3, 1e-6]]
    assert axes.get_yscale() == "log"
    negative = result(history={"evaluations": [1.0, 2.0], "best": [500.0, -1.0]})
    assert negative.plot().axes[0].get_yscale() == "linear"


def test_a_front_is_drawn_over_its_reference(device):
    f, front = result(5, 2).f, result(9, 2).f
    under, over = front_figure(f.to(device), front).axes[0].collections
    np.testing.assert_array_equal(under.get_offsets(), front)
    np.testing.assert_array_equal(over.get_offsets(), f)
    assert not pyplot.get_fignums()


def test_parallel_coordinates_scale_each_objective():
    f = torch.tensor([[0, 10, 5, 1], [1, 30, 5, 0], [0.5, 15, 5, 1]])
    lines = front_figure(f).axes[0].collections[0].get_segments()
    assert lines[2][:, 1].tolist() == [0.5, 0.25, 0, 1]


@pytest.mark.parametrize("shape", [(0, 2), (1, 3), (1, 4)])
def test_small_fronts_render(shape):
    figure = result(*shape).plot()
    figure.savefig(picture := io.BytesIO(), dpi=30)
    assert picture.getvalue().startswith(b"\x89PNG")
    assert (figure.axes[0].name == "3d") == (shape[1] == 3)


@pytest.mark.parametrize(
    ("shape", "kind", "cause"),
    [
        ((), "front", "one objective"),
        ((3, 4), "front", "parallel"),
        ((3, 2), "pie", "kind must be"),
        ((3, 2), "convergence", "no history"),
    ],
)
def test_impossible_pictures_are_refused(shape, kind, cause):
    with pytest.raises(ValueError, match=cause):
        result(*shape, history={}).plot(kind)
    assert not pyplot.get_fignums()


def test_a_missing_matplotlib_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        result().plot()


def drawn_texts(figure):
    """An SVG has plain text as it is, and mathtext glyph by glyph."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture := io.BytesIO(), format="svg")
    return [node.text for node in ElementTree.fromstring(picture.getvalue()).iter()]


MARKUP = ("$x^2$", r"_a \$ $\oops$", "<b>&\x1b\n", "$^$")


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_names_are_drawn_as_text(objectives):
    texts = drawn_texts(replace(result(5, objectives), objective_names=MARKUP[:objectives]).plot())
    expected = ["cost in $ or ^$", *MARKUP[:2], r"<b>&\x1b\n", MARKUP[3]]
    assert set(expected[: 1 + objectives]) <= set(texts)


def test_convergence_names_its_objective():
    assert "best $a$" in drawn_texts(replace(result(), objective_names=("$a$",)).plot())


def test_names_do_not_go_to_tex():
    with matplotlib.rc_context({"text.usetex": True}):
        figure = replace(result(5, 2), objective_names=("a_b", "50%")).plot()
    texts = [figure.axes[0].xaxis.label, figure.axes[0].yaxis.label, *figure.texts]
    assert [text.get_usetex() for text in texts] == [False] * 3


@pytest.mark.parametrize(("shape", "title"), [((), "Convergence"), ((4, 2), "Pareto front")])
def test_a_picture_without_a_name_has_a_title(shape, title):
    assert replace(result(*shape), name=None).plot().get_suptitle() == title


DECADES, EVEN = torch.logspace(-3, 3, 61), torch.linspace(2, 1, 61)


@pytest.mark.parametrize(
    ("first", "front", "scale"),
    [
        (DECADES, None, "log"),
        (DECADES - 0.002, None, "linear"),
        (DECADES, torch.tensor([[0.0, 2]]), "linear"),
        (torch.linspace(1e-3, 1, 61), None, "linear"),
        (torch.linspace(-0.5, 1, 61).clamp_min(1e-17), None, "linear"),
    ],
)
def test_an_objective_that_spans_decades_has_a_log_axis(first, front, scale):
    [axes] = front_figure(torch.stack([first, EVEN], 1), front).axes
    assert (axes.get_xscale(), axes.get_yscale()) == (scale, "linear")


def test_three_objectives_and_parallel_coordinates_have_log_axes_too():
    f = torch.stack([EVEN, EVEN, DECADES], 1)
    assert front_figure(f).axes[0].get_zlim() == pytest.approx((-3, 3), abs=0.7)
    [axes] = front_figure(f, kind="parallel").axes
    assert axes.collections[0].get_segments()[30][2, 1] == pytest.approx(0.5, abs=1e-6)
    assert axes.get_xticklabels()[2].get_text() == "0.001\nf2\n(log)"
