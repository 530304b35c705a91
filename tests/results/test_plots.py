import io
import sys
from math import nan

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
    with pytest.raises(ImportError, match=r"torchgomea\[plot\]"):
        result().plot()
