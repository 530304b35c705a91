"""The curves as TensorBoard's own loaders read them."""

from math import log10

import numpy as np
import pytest
from tensorboard.backend.event_processing import event_accumulator, plugin_event_accumulator
from tensorboard.util.tensor_util import make_ndarray

import torchgomea as tg
import torchgomea_problems as problems
from tests.run.cases import BY_NAME, assert_same, spheres, two_spheres
from tests.run.toy import Toy
from torchgomea.run.monitor import board
from torchgomea.run.monitor.history import History


@pytest.fixture(autouse=True)
def _a_row_after_every_request(monkeypatch):
    monkeypatch.setattr(History, "due", property(lambda _: 0, lambda *_: None), raising=False)


def curve(directory, tag):
    """Steps and values from the server's loader, which the older one must agree with."""
    served = plugin_event_accumulator.EventAccumulator(str(directory), {"tensors": 0}).Reload()
    points = [(e.step, make_ndarray(e.tensor_proto).item()) for e in served.Tensors(tag)]
    older = event_accumulator.EventAccumulator(str(directory), {"scalars": 0}).Reload()
    assert [(event.step, event.value) for event in older.Scalars(tag)] == points
    return points


def last_on_each_step(history):
    rows = zip(history["evaluations"], history["best"], strict=True)
    return list({round(evaluations): np.float32(best) for evaluations, best in rows}.items())


@pytest.mark.parametrize("name", ["rv", "rv-gray"])
def test_the_first_resume_hides_what_was_logged_after_the_checkpoint(name, tmp_path):
    case, path, logs = BY_NAME[name], tmp_path / "state.pt", tmp_path / "logs"
    case.minimize(max_evals=101, checkpoint=path)
    case.minimize(max_evals=300, log_dir=logs)  # as if it was killed, having saved at 101
    result = case.minimize(max_evals=200, checkpoint=path, log_dir=logs)
    expected = [point for point in last_on_each_step(result.history) if point[0] != 101]
    points = curve(logs, "best")
    assert [point for point in points if point[0] != 101] == expected
    assert [step for step, _ in points] == sorted({step for step, _ in points})


def test_a_run_that_starts_again_replaces_its_curves(tmp_path):
    BY_NAME["rv"].minimize(max_evals=200, log_dir=tmp_path)
    result = BY_NAME["rv"].minimize(max_evals=100, log_dir=tmp_path, seed=2)
    assert curve(tmp_path, "best") == last_on_each_step(result.history)


def test_of_the_rows_on_one_step_the_last_is_shown(tmp_path):
    algorithm = tg.RVGOMEA(population=8, width=1)
    result = tg.minimize(problems.sphere(40), algorithm, max_evals=20, log_dir=tmp_path, seed=1)
    expected = last_on_each_step(result.history)
    assert len(result.history["best"]) > 2 * len(expected)
    assert curve(tmp_path, "best") == expected


def test_a_closing_row_is_not_written_twice(tmp_path):
    keywords = {"log_dir": tmp_path / "logs", "checkpoint": tmp_path / "state.pt", "max_evals": 50}
    for _ in range(2):
        result = BY_NAME["rv"].minimize(**keywords)
    assert curve(tmp_path / "logs", "best") == last_on_each_step(result.history)


@pytest.mark.parametrize("scale", [1e-227, -1e60])
def test_values_beyond_float32_have_a_logarithm(scale, tmp_path):
    problem = tg.Problem(lambda x: scale * spheres(x), 3, bounds=(-2, 3))
    best = tg.minimize(problem, Toy(), max_evals=80, log_dir=tmp_path, seed=1).history["best"]
    shown = [value for _, value in curve(tmp_path, "zoom/best_log10")]
    assert shown == pytest.approx([log10(abs(value)) for value in best], abs=1e-4)


def test_small_progress_on_a_large_value_shows_in_the_remainder(tmp_path):
    problem = tg.Problem(lambda x: 1e6 + 1e-3 * spheres(x), 3, bounds=(-2, 3))
    best = tg.minimize(problem, Toy(), max_evals=80, log_dir=tmp_path, seed=1).history["best"]
    assert {value for _, value in curve(tmp_path, "best")} == {1e6}
    shown = [value for _, value in curve(tmp_path, "zoom/best_remainder")]
    assert shown == pytest.approx([value - 1e6 for value in best])
    assert shown[-1] < shown[0]


def test_names_are_in_the_picture_and_in_no_tag_or_text(tmp_path, monkeypatch):
    figures, draw = [], board.front_figure
    monkeypatch.setattr(board, "front_figure", lambda *a: figures.append(draw(*a)) or figures[-1])
    problem = two_spheres(name="# Beam", objective_names=["<b>cost</b>", "$^$"])
    tg.minimize(problem, Toy(), max_evals=24, log_dir=tmp_path, seed=1)
    assert figures[-1].get_suptitle() == "# Beam"
    assert figures[-1].axes[0].get_xlabel() == "<b>cost</b>"
    events = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert b"pareto_front" in events
    assert b"<b>cost" not in events


def test_a_short_run_shows_its_front_moving(tmp_path, monkeypatch):
    figures, draw = [], board.front_figure
    monkeypatch.setattr(board, "front_figure", lambda *a: figures.append(draw(*a)) or figures[-1])
    monkeypatch.setattr(board, "_EARLY_FRONTS", 3)
    monkeypatch.setattr(board, "_PICTURE_SECONDS", float("inf"))
    result = tg.minimize(two_spheres(), Toy(), max_evals=200, log_dir=tmp_path, seed=1)

    logged = event_accumulator.EventAccumulator(str(tmp_path), {"images": 0}).Reload()
    first, second, third, last = (image.step for image in logged.Images("pareto_front"))
    assert 4 * first <= 2 * second <= third < last == 200
    *_, found, previous = (dots.get_offsets() for dots in figures[-1].axes[0].collections)
    assert sorted(found.tolist()) == sorted(result.f.tolist())
    assert previous.tolist() == figures[-2].axes[0].collections[-2].get_offsets().tolist()
    assert previous.tolist() != found.tolist()


@pytest.mark.parametrize("full_at", [48, 240], ids=["in mid-run", "at closing"])
def test_a_full_disk_costs_the_log_alone(full_at, tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill(result):
        if result.evaluations >= full_at:
            resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))

    keywords = {"max_evals": 240, "seed": 1}
    try:
        with pytest.warns(UserWarning, match="goes on without its log") as caught:
            result = tg.minimize(two_spheres(), Toy(), log_dir=tmp_path, callback=fill, **keywords)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(caught) == 1
    assert_same(result, tg.minimize(two_spheres(), Toy(), **keywords))
    assert curve(tmp_path, "igd")[-1][0] >= full_at - 8
