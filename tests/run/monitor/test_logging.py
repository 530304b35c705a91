import io
import sys
import tracemalloc

import moocore
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import torchgomea as tg
import torchgomea_problems as problems
from tests.run.cases import BY_NAME, Spy, cases, raising, sphere, two_spheres
from tests.run.toy import Toy
from torchgomea.run import state
from torchgomea.run.monitor import history, progress
from torchgomea.run.monitor.history import History

RV = BY_NAME["rv"]


def events(directory):
    return EventAccumulator(str(directory), size_guidance={"scalars": 0}).Reload()


def steps(directory, name):
    return [event.step for event in events(directory).Scalars(name)]


@pytest.fixture
def dense(monkeypatch):
    """A row after every request."""
    monkeypatch.setattr(History, "due", property(lambda _: 0, lambda *_: None), raising=False)


@cases()
@pytest.mark.usefixtures("dense")
def test_history_has_equal_columns_that_end_at_the_result(case):
    result = case.minimize()
    columns = result.history
    assert len({len(column) for column in columns.values()}) == 1
    assert len(columns["evaluations"]) > 3
    assert columns["evaluations"][-1] == result.evaluations
    if case.objectives == 1:
        assert columns["best"][-1] == result.f
    else:
        volume = moocore.hypervolume(result.f, result.reference)
        assert columns["hypervolume"][-1] == pytest.approx(volume)
        assert columns["archive_size"][-1] == len(result.f)
    assert ("uhv" if case.kind.startswith("UHV") else "population_size") in columns


@pytest.mark.usefixtures("dense")
def test_tensorboard_gets_the_curves_and_a_picture_of_the_front(tmp_path):
    problem = two_spheres()
    result = tg.minimize(problem, Toy(), max_evals=100, log_dir=tmp_path, seed=1)
    logged = events(tmp_path)
    assert result.history["igd"][-1] == pytest.approx(moocore.igd(result.f, problem.front))
    for tag in ("igd", "hypervolume", "search/archive_size", "search/step_size"):
        column = result.history[tag.removeprefix("search/")]
        assert [event.step for event in logged.Scalars(tag)] == result.history["evaluations"]
        assert [event.value for event in logged.Scalars(tag)] == pytest.approx(column)
    assert logged.Images("pareto_front")[-1].step == 100


@pytest.mark.usefixtures("dense")
def test_a_resumed_run_continues_its_curves(tmp_path):
    keywords = {"log_dir": tmp_path / "logs", "checkpoint": tmp_path / "state.pt"}
    RV.minimize(max_evals=301, **keywords)
    saved = keywords["checkpoint"].read_bytes()
    RV.minimize(max_evals=600, **keywords)
    keywords["checkpoint"].write_bytes(saved)  # as if that part was killed before saving
    result = RV.minimize(max_evals=900, **keywords)
    assert steps(keywords["log_dir"], "best") == result.history["evaluations"]
    assert result.history["best"] == sorted(result.history["best"], reverse=True)


def test_logs_are_flushed_on_ctrl_c(tmp_path):
    result = RV.minimize(RV.problem(Spy(300, raising(KeyboardInterrupt))), log_dir=tmp_path)
    assert steps(tmp_path, "best")[-1] == result.evaluations


def test_the_hypervolume_of_many_objectives_is_estimated_and_labelled(tmp_path, monkeypatch):
    monkeypatch.setattr(moocore, "hypervolume", lambda *_, **__: pytest.fail("exponential work"))
    result = tg.minimize(problems.dtlz2(24, 15), max_evals=1_000, log_dir=tmp_path, seed=1)
    assert "hypervolume" not in result.history
    assert 0 < result.history["hypervolume_estimate"][-1] < result.reference.prod()
    assert steps(tmp_path, "hypervolume_estimate")


def test_dear_measurements_are_made_rarely(monkeypatch):
    clock, measure = {"search": 0.0, "measuring": 0.0}, History.measure
    for module in (state, history):
        monkeypatch.setattr(module, "perf_counter", lambda: sum(clock.values()))

    def dear(*arguments):
        clock["measuring"] += 1
        return measure(*arguments)

    def fn(x):
        clock["search"] += 1
        return x.sum(-1)

    monkeypatch.setattr(History, "measure", dear)
    tg.minimize(tg.Problem(fn, 2, lower=0, upper=1), Toy(), max_seconds=300)
    assert 5 < clock["measuring"] < clock["search"] / 10


@pytest.mark.usefixtures("dense")
def test_memory_levels_off(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "MOST_ROWS", 20)
    sizes = []

    def watch(result):
        assert len(result.history["best"]) <= 20
        if result.evaluations in (150, 600):
            sizes.append(tracemalloc.get_traced_memory()[0])
        elif result.evaluations == 30:
            tracemalloc.start()

    try:
        keywords = {"log_dir": tmp_path, "callback": watch}
        result = tg.minimize(sphere(), Toy(rows=1), max_evals=600, **keywords)
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 30_000
    assert result.history["evaluations"][0] == 1


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(
    ("stream", "wanted", "shown"),
    [
        (Terminal, None, "bar"),
        (Notebook, None, "bar"),
        (Terminal, False, None),
        (io.StringIO, None, None),
        (io.StringIO, True, "lines"),
    ],
)
def test_progress_suits_where_it_goes(stream, wanted, shown, monkeypatch, capsys):
    monkeypatch.setattr(progress, "BAR_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    tg.minimize(sphere(), Toy(), max_evals=1_000, progress=wanted)
    text = sys.stderr.getvalue()
    assert ("1,000 evals, best" in text) == bool(text) == bool(shown)
    assert ("\r" in text) == ("100%" in text) == (shown == "bar")
    assert not capsys.readouterr().out


@pytest.mark.parametrize("error", [BrokenPipeError, ValueError])
@pytest.mark.parametrize("kind", [Terminal, io.StringIO])
def test_a_run_outlives_its_progress_stream(kind, error, monkeypatch):
    class Broken(kind):
        def write(self, text):
            raise error("no reader")

    monkeypatch.setattr(progress, "BAR_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", Broken())
    with pytest.warns(UserWarning, match="goes on without.*progress.*no reader") as caught:
        result = tg.minimize(sphere(), Toy(), max_evals=200, progress=True)
    assert (result.evaluations, len(caught)) == (200, 1)


def test_a_run_starts_with_standard_error_closed(monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    sys.stderr.close()
    assert tg.minimize(sphere(), Toy(), max_evals=8).evaluations == 8
