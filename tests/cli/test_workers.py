import multiprocessing
import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch

import torchgomea as tg
from torchgomea.cli import workers

SETTINGS = "--seed 1 --algorithm rv-gomea --width 1 --population 12 --max-evals 60"


def assert_equals_serial(command, problem, flags):
    command(f"run {problem} {SETTINGS} {flags} --out parallel.npz")
    evaluators = set(Path("pids").read_text().split())
    command(f"run {problem} {SETTINGS} --out serial.npz")
    assert torch.equal(tg.Result.load("parallel.npz").x, tg.Result.load("serial.npz").x)
    assert str(os.getpid()) not in evaluators


@pytest.mark.parametrize("problem", ["mine.py:problem", "mine.py:make"])
def test_workers_evaluate_the_users_file(command, problem):
    before = multiprocessing.active_children()
    assert_equals_serial(command, problem, "--workers 2")
    assert multiprocessing.active_children() == before


def test_spawned_workers_load_the_file_themselves(command, monkeypatch):
    spawn = multiprocessing.get_context("spawn")
    monkeypatch.setattr(multiprocessing, "get_context", lambda _=None: spawn)
    assert_equals_serial(command, "mine.py:make", "--workers 1")


def test_a_workers_error_is_located_and_slow_jobs_are_not_awaited(command):
    Path("slow.py").write_text(
        "import os, time, torchgomea as tg\n"
        "def f(x):\n"
        "    os.mkdir('taken')\n"
        "    time.sleep(600)\n"
        "problem = tg.Problem(f, 2, bounds=(0, 1), batched=False)\n"
    )
    assert "(slow.py, line 3)" in command("run slow.py --workers 2", 1)


def test_the_limit_of_a_pool_on_windows_is_named(command, monkeypatch):
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    assert "at most 61 on Windows, not 62" in command("run mine.py --workers 62", 1)


def test_a_dying_worker_is_one_line(command):
    assert "a worker has died at every point" in command("run mine.py:crashing --workers 2", 1)


def test_dask_workers_need_no_copy_of_the_file(command):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert_equals_serial(command, "mine.py:problem", f"--dask {cluster.scheduler_address}")


@pytest.mark.skipif(os.name != "posix", reason="sends a signal to a process group")
def test_ctrl_c_saves_the_best_so_far_and_ends_the_workers(tmp_path):
    (tmp_path / "talk.py").write_text("def callback(_):\n    print('generation', flush=True)")
    line = "run rastrigin --black-box --max-seconds 60 --workers 2 --callback talk.py -o r.json"
    with subprocess.Popen(
        [sys.executable, "-m", "torchgomea", *line.split()],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        process.stdout.readline()
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate(timeout=50)  # returns once the workers' pipes close too
    assert (process.returncode, errors) == (130, b"")
    assert tg.Result.load(tmp_path / "r.json").stop == "interrupted"


def test_points_that_hang_or_crash_cost_only_themselves(command, tmp_path):
    (tmp_path / "frail.py").write_text(
        "import os, time, torchgomea as tg\n"
        "def f(x):\n"
        "    if x[0] == 0.5:\n"
        "        time.sleep(600) if x[1] == 0.5 else os._exit(1)\n"
        "    return x.square().sum()\n"
        "problem = tg.Problem(f, 2, bounds=(0, 1), batched=False)\n"
    )
    (tmp_path / "start.csv").write_text("0.5,0.5\n0.5,0.25\n")
    line = "run frail.py --workers 2 --timeout 1 --no-repeatable --x0 start.csv --max-evals 30"
    command(f"{line} -o r.json")
    result = tg.Result.load(tmp_path / "r.json")
    assert result.evaluations == 30
    assert result.f < 0.1
