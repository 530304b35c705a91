import os
import signal
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import pytest
import torch

import torchgomea as tg
from tests.run.cases import (
    BY_NAME,
    CASES,
    Spy,
    assert_same,
    assert_true_values,
    cases,
    quality,
    raising,
    sphere,
)
from tests.run.toy import Toy, ToySearch
from torchgomea.run import interrupts, journal

pytestmark = pytest.mark.filterwarnings("error:checkpoint")
RV = BY_NAME["rv"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs" / "state.pt"


def python(code):
    root = Path(__file__).parents[2]
    return subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, timeout=300)


@cases()
@pytest.mark.parametrize("share", [1e-12, 1e12], ids=["long-log", "fresh-snapshot"])
def test_a_resumed_run_is_identical_and_repeats_nothing(case, share, path, device, monkeypatch):
    monkeypatch.setattr(journal, "SNAPSHOT_SHARE", share)
    spy, closing = Spy(), 0
    budgets = [1, 2, *(int(case.evaluations * part) + 1 for part in (0.3, 0.7)), case.evaluations]
    for budget in budgets:
        result = case.minimize(case.problem(spy), max_evals=budget, checkpoint=path, device=device)
        closing += result.closing_evaluations
    expected = case.minimize(device=device)
    assert_same(result, expected)
    assert case.objectives == 1 or torch.equal(result.reference, expected.reference)
    if not case.uses_autograd:  # a gradient needs its whole batch again
        assert spy.evaluations == result.evaluations + closing
    assert result.history["seconds"] == sorted(result.history["seconds"])
    assert result.history["evaluations"] == sorted(set(result.history["evaluations"]))
    assert [file.name for file in path.parent.iterdir()] == [path.name]


def test_runs_resume_in_new_processes_after_sigterm_and_sigkill(tmp_path):
    script = f"""
import os, signal
from tests.run.cases import *
def run(case, **keywords):
    return case.minimize(checkpoint={str(tmp_path)!r} + "/" + case.name, **keywords)
def doomed(case, number):
    return case.problem(Spy(100, lambda: os.kill(os.getpid(), number)))
for case in CASES:
    run(case, max_evals=case.evaluations * SHARE)
run(BY_NAME["rv"], problem=doomed(BY_NAME["rv"], NUMBER), checkpoint_seconds=SECONDS)
"""
    steps = [(0.3, signal.SIGTERM, 60, 143), (0.6, signal.SIGKILL, 0, -signal.SIGKILL)]
    for share, number, seconds, status in steps:
        ended = python(f"SHARE, NUMBER, SECONDS = {share}, {int(number)}, {seconds}\n{script}")
        assert ended.returncode == status, ended.stderr.decode()
        saved = torch.load(tmp_path / RV.name, weights_only=True)["progress"]
        kept = 100 if number == signal.SIGTERM else 0  # of the doomed run's evaluations
        assert saved["settled"] + saved["pending"] >= RV.evaluations * share + kept
    for case in CASES:
        path = tmp_path / case.name
        resumed = tg.minimize(case.problem(), max_evals=case.evaluations, checkpoint=path)
        assert_same(resumed, case.minimize())


@cases()
def test_an_exception_saves_the_run(case, path):
    spy = Spy(case.evaluations // 2, raising(OSError("simulator crashed")))
    with pytest.raises(OSError, match="simulator") as caught:
        case.minimize(case.problem(spy), checkpoint=path)
    assert_true_values(caught.value.result, case.problem())
    result = case.minimize(case.problem(spy), checkpoint=path)
    assert_same(result, case.minimize())
    closing = caught.value.result.closing_evaluations + result.closing_evaluations
    assert spy.evaluations == result.evaluations + closing


def test_ctrl_c_between_slow_points_loses_none(path):
    spy = Spy(33, lambda: signal.raise_signal(signal.SIGINT))
    problem = RV.problem(spy, batched=False)
    result = RV.minimize(problem, checkpoint=path, max_evals=300)
    assert (result.stop, result.evaluations) == ("interrupted", 33)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    result = RV.minimize(problem, checkpoint=path, max_evals=300)
    assert (spy.calls, result.closing_evaluations) == (302, 2)  # two know the function again
    assert_same(result, RV.minimize(problem, max_evals=300))


def test_sigterm_exits_with_the_best_so_far(path):
    spy = Spy(100, lambda: signal.getsignal(signal.SIGTERM)(signal.SIGTERM, None))
    with pytest.raises(SystemExit, match="143") as caught:
        RV.minimize(RV.problem(spy), checkpoint=path)
    assert_same(caught.value.result, RV.minimize(checkpoint=path, max_evals=1))


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_during_a_save_leaves_a_whole_checkpoint(presses, path, monkeypatch):
    fsync, saves = os.fsync, []

    def interrupted_fsync(file):
        saves.append(file)
        for _ in range(presses * (len(saves) == 5)):
            signal.raise_signal(signal.SIGINT)
        fsync(file)

    monkeypatch.setattr(os, "fsync", interrupted_fsync)
    monkeypatch.setattr(interrupts, "ECHO_SECONDS", 0)
    problem = RV.problem()
    result = RV.minimize(checkpoint=path, checkpoint_seconds=0, max_evals=1e9)
    assert result.stop == "interrupted"
    assert_true_values(result, problem)
    budget = result.evaluations + 100
    assert_same(RV.minimize(checkpoint=path, max_evals=budget), RV.minimize(max_evals=budget))


def test_a_failed_save_keeps_the_result_and_the_last_checkpoint(path, monkeypatch):
    RV.minimize(checkpoint=path, max_evals=100)
    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", lambda file: raising(OSError("No space left on device"))())
    with pytest.warns(UserWarning, match="could not save .* No space"):
        assert_same(RV.minimize(checkpoint=path), RV.minimize())
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_finished_run_resumes_to_the_same_end_and_a_new_target_goes_further(path):
    first, spy = RV.minimize(checkpoint=path, target=1e-2), Spy()
    assert_same(first, RV.minimize(RV.problem(spy), checkpoint=path, target=1e-2))
    assert_same(first, RV.minimize(RV.problem(spy), checkpoint=path, max_evals=5))
    assert spy.evaluations == 4  # two each time, to know the function again
    assert RV.minimize(checkpoint=path, target=1e-4, max_evals=1e5).f <= 1e-4


def test_the_reference_point_is_kept_unless_given_again(path):
    case = BY_NAME["mo"]
    for given, expected in [((9, 9), [9, 9]), (None, [9, 9]), ((8, 8), [8, 8])]:
        result = case.minimize(checkpoint=path, max_evals=50, reference=given)
        assert result.reference.tolist() == expected


def test_no_snapshot_is_taken_without_a_checkpoint(monkeypatch):
    monkeypatch.setattr(ToySearch, "state", lambda self: pytest.fail("took a snapshot"))
    assert tg.minimize(sphere(), Toy(), max_evals=100).evaluations == 100


@pytest.mark.parametrize(
    "linkage",
    [
        tg.linkage.Sets([[0, 1], [1, 2, 3]]),
        tg.linkage.FixedTree(2, torch.ones(4, 4)),
        tg.linkage.Blocks(2),
    ],
    ids=lambda linkage: type(linkage).__name__,
)
def test_settings_come_back_from_the_file(linkage, path):
    case = replace(RV, settings={"linkage": linkage})
    case.minimize(checkpoint=path, max_evals=100, dtype=torch.float32, x0=[1, 1, 1, 1])
    case.minimize(checkpoint=path, max_evals=200)
    resumed = tg.minimize(case.problem(), checkpoint=path, max_evals=300)
    assert_same(resumed, case.minimize(max_evals=300, dtype=torch.float32, x0=[1, 1, 1, 1]))


@cases()
def test_a_checkpoint_from_another_device_goes_on_and_keeps_its_best(case, path):
    before = case.minimize(checkpoint=path, max_evals=case.evaluations - 1)
    saved = torch.load(path, weights_only=True)
    saved["setup"]["device"] = "cuda"
    saved["working"]["generator"] = torch.zeros(16, dtype=torch.uint8)  # as CUDA's is
    torch.save(saved, path)
    for extra in (0, 5):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "checkpoint .* does not replay exactly")
            after = case.minimize(checkpoint=path, max_evals=case.evaluations + extra)
        assert case.evaluations + extra - case.gray <= after.evaluations <= case.evaluations + extra
        assert quality(after.f) >= quality(before.f) * (1 - 1e-3 * (case.objectives > 1))
        assert_true_values(after, case.problem())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problem": sphere(5)}, "another problem .dim 4, not 5"),
        ({"problem": RV.problem(upper=4)}, "bounds differ"),
        ({"problem": RV.problem(maximize=True)}, "maximize"),
        ({"problem": RV.problem(name="other")}, "name None, not 'other'"),
        ({"problem": BY_NAME["rv-gray"].problem()}, "terms differ"),
        ({"algorithm": Toy()}, "another algorithm, RVGOMEA"),
        ({"seed": 2}, "seed 1, not 2"),
        ({"dtype": torch.float32}, "dtype"),
        ({"x0": [0, 0, 0, 0]}, "another x0"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_by_name(change, message, path):
    RV.minimize(checkpoint=path, max_evals=5)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"{path}.*{message}"):
        tg.minimize(**{"problem": RV.problem(), "checkpoint": path} | change)
    assert path.read_bytes() == before


def test_files_that_are_not_whole_checkpoints_are_refused_and_kept(path):
    RV.minimize(checkpoint=path, max_evals=50)
    whole, saved = path.read_bytes(), torch.load(path, weights_only=True)
    at = whole.index(saved["best"]["x"].numpy().tobytes())

    def as_bytes(value):
        torch.save(value, path)
        return path.read_bytes()

    for contents, message in [
        (b"", "is empty"),
        (whole[:2], "cut off"),
        (whole[: len(whole) // 2], "cut off"),
        (whole[:-1], "cut off"),
        (whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :], "damaged"),
        (b"x,f\n1,2\n", "not a torchgomea checkpoint"),
        (as_bytes({"weights": torch.ones(3)}), "not a torchgomea checkpoint"),
        (as_bytes(saved | {"object": Toy()}), "not a torchgomea checkpoint"),
        (as_bytes(saved | {"version": 3}), "format version 3.*upgrade"),
    ]:
        path.write_bytes(contents)
        with pytest.raises(ValueError, match=f"{path} .*{message}"):
            RV.minimize(checkpoint=path)
        assert path.read_bytes() == contents
