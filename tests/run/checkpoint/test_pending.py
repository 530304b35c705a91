"""What a run has paid for outlives its working state, and the format that it was saved in."""

import hashlib
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy
import torch

import torchgomea as tg
from tests.fixtures.make_pending import DIRECTORY, NEED_AUTOGRAD, RUNS, tell

ASKED = [name for name in RUNS if name not in NEED_AUTOGRAD]
OF_THE_DEFAULT = [name for name, run in RUNS.items() if run[1] == tg.Hybrid()]
TESTS = Path(__file__).parents[2]

# Format 1 knows points by their bits, and other kernels round otherwise.
HERE = torch.backends.cpu.get_cpu_capability(), torch.__version__, np.__version__, scipy.__version__
ROUNDS_ALIKE = HERE == ("AVX2", "2.13.0+cpu", "2.4.6", "1.17.1")
replays = pytest.mark.filterwarnings(
    f"{'error' if ROUNDS_ALIKE else 'ignore'}:checkpoint", "ignore:the checkpoint goes on"
)


def rows(x):
    return {row.tobytes() for row in np.asarray(x)}


def outdate(path):
    saved = torch.load(path, weights_only=True)
    saved["working"] = {"version": 0}
    torch.save(saved, path)
    return saved


def assert_no_worse(after, before, problem):
    if before.feasible and not problem.noisy:
        signs = 1 - 2 * torch.tensor(problem.maximize)
        old, new = (torch.atleast_2d(signs * result.f) for result in (before, after))
        assert (new.amin(0) <= old.amin(0) + 1e-9).all()


def test_no_stored_file_has_changed():
    files = [*TESTS.glob("fixtures/format*/*"), *TESTS.glob("*/results_format_*/*")]
    sums = {
        f"{hashlib.sha256(p.read_bytes()).hexdigest()}  {p.relative_to(TESTS).as_posix()}"
        for p in files
    }
    assert sums == set((TESTS / "fixtures" / "SHA256SUMS").read_text().splitlines())


@replays
@pytest.mark.parametrize("name", ASKED)
def test_points_that_format_1_had_handed_out_can_be_told(name, tmp_path):
    problem, x = RUNS[name][0](), np.load(DIRECTORY / "asked.npz")[name]
    optimizer = tg.Optimizer.load(path := DIRECTORY / f"{name}-asked.pt", problem)
    earlier = torch.load(path, weights_only=True)["record"]["rows"]["x"]
    optimizer.save(tmp_path / "again.pt")
    for file in [path, tmp_path / "again.pt"][: 1 + ROUNDS_ALIKE]:
        optimizer = tg.Optimizer.load(file, problem)
        tell(optimizer, problem, x)
        result = optimizer.result()
        assert result.evaluations == len(earlier) + len(x)
        assert result.evaluated.x[: len(earlier)].equal(earlier)
        assert np.array_equal(result.evaluated.x[len(earlier) :], x) or not ROUNDS_ALIKE
        tell(optimizer, problem, optimizer.ask())


@replays
@pytest.mark.parametrize("name", RUNS)
def test_a_batch_that_format_1_had_begun_is_finished(name, tmp_path):
    make, _, evaluations = RUNS[name]
    path, problem = shutil.copy(DIRECTORY / f"{name}.pt", tmp_path), make()
    saved = torch.load(path, weights_only=True)
    progress, record = saved["progress"], saved["record"]
    paid = torch.cat([record["rows"]["x"], *(piece["x"] for piece in record["pieces"].values())])

    opened = tg.minimize(problem, checkpoint=path, max_evals=1)
    assert opened.evaluations == pytest.approx(progress["settled"] + progress["pending"])
    assert opened.history["evaluations"] == progress["history"]["evaluations"]
    assert opened.evaluated.x[: len(paid)].equal(paid)
    resumed = tg.minimize(problem, checkpoint=path, max_evals=2 * evaluations + 10)
    assert resumed.evaluated.x[: len(paid)].equal(paid)
    assert_no_worse(resumed, opened, problem)


@pytest.mark.filterwarnings("error:checkpoint")
@pytest.mark.parametrize("name", OF_THE_DEFAULT)
def test_another_working_state_is_rebuilt_and_repeats_nothing(name, tmp_path):
    (make, _, evaluations), path = RUNS[name], tmp_path / "run.pt"
    problem = make()
    if not isinstance(problem, tg.GrayBox):
        problem = problem.black_box()  # a gradient by autograd is taken at a known point
    before = tg.minimize(problem, max_evals=evaluations + 1, seed=3, checkpoint=path, record=True)
    saved = outdate(path)

    opened = tg.minimize(problem, checkpoint=path, max_evals=1)
    assert opened.evaluations == pytest.approx(before.evaluations)
    assert_no_worse(opened, before, problem)
    kept = torch.load(path, weights_only=True)["populations"]
    for member, populations in saved["populations"].items():
        assert [rows(p["x"]) for p in kept[member]] == [rows(p["x"]) for p in populations]

    shutil.copy(path, other := tmp_path / "other.pt")
    after = tg.minimize(problem, checkpoint=path, max_evals=3 * evaluations + 50)
    assert_no_worse(after, before, problem)
    tg.minimize(problem, checkpoint=other, max_evals=2 * evaluations + 7)
    assert tg.minimize(problem, checkpoint=other, max_evals=3 * evaluations + 50).x.equal(after.x)
    if not (isinstance(problem, tg.GrayBox) or problem.noisy):
        assert len(rows(after.evaluated.x)) == len(after.evaluated.x) == after.evaluations


@pytest.mark.parametrize("name", ["kinks-300", "zdt4-150", "hybrid-multipliers"])
def test_asked_points_outlive_the_working_state(name, tmp_path):
    problem, path = RUNS[name][0](), tmp_path / "run.pt"
    optimizer = tg.Optimizer(problem, seed=3)
    for _ in range(40):
        tell(optimizer, problem, optimizer.ask())
    x, before = optimizer.ask(), optimizer.result()
    optimizer.save(path)
    outdate(path)
    tg.Optimizer.load(path, problem).save(path)

    optimizer = tg.Optimizer.load(path, problem)
    assert optimizer.ask().equal(x)
    f = torch.full((len(x), problem.objectives), -1e3)
    optimizer.tell(f, -torch.ones(len(x), 1) if problem.constraints else None)
    assert rows(torch.atleast_2d(optimizer.result().x)) <= rows(x)
    assert optimizer.result().evaluations == before.evaluations + len(x)
    tell(optimizer, problem, optimizer.ask())


def test_values_are_counted_where_format_1_cannot_tell_their_points(tmp_path):
    problem, saved = RUNS["kinks-300"][0](), torch.load(DIRECTORY / "kinks-300-asked.pt")
    saved["journal"]["asked"][1] += 1  # as on a machine that rounds otherwise
    torch.save(saved, path := tmp_path / "run.pt")
    with pytest.warns(UserWarning, match="does not replay exactly"):
        optimizer = tg.Optimizer.load(path, problem)
    before, count = optimizer.result(), saved["journal"]["asked"][0]
    optimizer.tell(-torch.ones(count))
    assert (optimizer.result().f, optimizer.result().evaluations) == (
        before.f,
        before.evaluations + count,
    )
    tell(optimizer, problem, optimizer.ask())
