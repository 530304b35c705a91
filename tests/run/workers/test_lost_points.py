"""A point that hangs or kills its worker is a failed point, and costs no other."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import psutil
import pytest
import torch

import torchgomea as tg
from tests.run.cases import assert_same
from tests.run.workers.clusters import dask_client, process_pool

START = [[0.9, 0.9], [0.5, 0.5], [-0.4, 0.2]]


def troubled(trouble):
    """The first start point, and no other, is in trouble."""

    def function(x):
        return trouble() if x.tolist() == START[0] else x.square().sum()

    return tg.Problem(function, 2, bounds=(-1, 1), batched=False)


def run(problem, **keywords):
    settings = tg.RVGOMEA(tg.linkage.Univariate(), width=1, population=6)
    return tg.minimize(problem, settings, x0=START, max_evals=30, seed=1, record=True, **keywords)


def assert_as_if_it_had_failed(trouble, cause, **keywords):
    with pytest.warns(UserWarning, match=f"count as failed points: 1 {cause}$"):
        result = run(troubled(trouble), **keywords)
    assert_same(result, run(troubled(lambda: torch.nan)))
    assert result.evaluated.f.isnan().sum() == 1


@pytest.mark.parametrize("threads", [None, 1, 3])
def test_a_thread_that_hangs(threads):
    release = threading.Event()
    executor = threads and ThreadPoolExecutor(threads)
    assert_as_if_it_had_failed(release.wait, "outlasted the timeout", executor=executor, timeout=1)
    if executor:
        executor.shutdown()  # which need not wait for it
    release.set()


def test_a_process_that_hangs_ends_with_the_program_that_it_started(tmp_path):
    def hang():
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
        (tmp_path / "pids").write_text(f"{os.getpid()} {child.pid}")
        child.wait()

    with process_pool() as pool:
        assert_as_if_it_had_failed(hang, "outlasted the timeout", executor=pool, timeout=1)
        assert pool.submit(abs, -1).result() == 1
    for pid in map(int, (tmp_path / "pids").read_text().split()):
        assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


def test_a_process_that_dies():
    with process_pool() as pool:
        for _ in range(2):  # by then the pool is broken
            assert_as_if_it_had_failed(lambda: os._exit(1), "ended with .* death", executor=pool)


def test_a_dask_worker_that_hangs_or_dies(tmp_path):
    def die():
        (tmp_path / str(os.getpid())).touch()
        os._exit(1)

    with dask_client(2) as client:
        pool = client.get_executor()
        assert_as_if_it_had_failed(lambda: time.sleep(60), "outl.*", executor=pool, timeout=1)
        assert_as_if_it_had_failed(die, "ended with .* death", executor=pool)
    assert len(list(tmp_path.iterdir())) == 1


def test_a_batched_gray_box_loses_one_row():
    release = threading.Event()

    def term(v):
        if (v == 0.9).all(1).any():
            release.wait()
        return v.square().sum(-1)

    box = tg.GrayBox(tg.Terms([[0], [1]], term), 2, bounds=(-1, 1))
    with pytest.warns(UserWarning, match="1 outlasted"):
        result = run(box, timeout=1)
    release.set()
    assert result.f == box(result.x) < 0.2


def test_workers_that_die_at_every_point_are_an_error():
    problem = tg.Problem(lambda x: os._exit(1), 2, bounds=(0, 1), batched=False)
    with (
        process_pool() as pool,
        pytest.warns(UserWarning, match="death"),
        pytest.raises(BrokenExecutor, match="every point"),
    ):
        tg.minimize(problem, executor=pool)


def test_a_functions_own_timeout_error_is_its_own():
    def trouble():
        raise TimeoutError("the licence server")

    with process_pool() as pool:
        for executor in (None, pool):
            with pytest.raises(TimeoutError, match="licence"):
                run(troubled(trouble), executor=executor, timeout=30)


@pytest.mark.parametrize("timeout", [0, -1, torch.nan, "soon"])
def test_a_bad_timeout_is_named(timeout):
    with pytest.raises((ValueError, TypeError), match="timeout"):
        run(troubled(float), timeout=timeout)
