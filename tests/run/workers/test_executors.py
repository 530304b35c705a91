import os
import pickle
import signal
import sys
import threading
import time
from concurrent.futures import CancelledError, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import pytest
import torch

import torchgomea as tg
from tests.run.cases import BY_NAME, Spy, assert_same, assert_true_values, cases, distances, sphere
from tests.run.toy import Toy
from tests.run.workers.clusters import dask_client, process_pool
from torchgomea.run.workers import executors, tensors

# The number of workers widens the default waves, so comparisons with serial runs fix the width.
RV = replace(BY_NAME["rv"], settings={"width": 2, "population": 12}, evaluations=200)


@pytest.fixture(scope="module")
def pool():
    with process_pool() as executor:
        yield executor


def raises_near_the_optimum(v):
    if (v.abs().amax(-2) < 0.3).any():
        raise ArithmeticError("mesh collapsed")
    return distances(v)


@cases(lambda case: not case.is_watched)
def test_a_process_pool_gives_the_serial_result(case, pool):
    if "GOMEA" in case.kind and not case.kind.startswith("UHV"):
        case = replace(case, settings=case.settings | {"width": 2})
    budget = case.evaluations // 3 + 1
    assert_same(case.minimize(executor=pool, max_evals=budget), case.minimize(max_evals=budget))


def test_workers_evaluate_at_the_same_time_and_the_search_is_told_how_many():
    barrier, told = threading.Barrier(4), []

    def meeting(x):
        barrier.wait(60)
        return x.sum()

    class Curious(Toy):
        def start(self, task):
            told.append(task.workers)
            return super().start(task)

    problem = tg.Problem(meeting, 2, lower=0, upper=1, batched=False)
    with ThreadPoolExecutor(4) as threads:
        assert tg.minimize(problem, Curious(), executor=threads, max_evals=20).evaluations == 20
    assert told == [4]


def test_the_budget_holds_in_threads():
    lock, spy = threading.Lock(), Spy()

    def counted(v):
        with lock:
            return spy(v)

    with ThreadPoolExecutor(3) as threads:
        result = RV.minimize(RV.problem(counted), executor=threads, max_evals=101)
    assert spy.evaluations == result.evaluations == 101


def test_a_lambda_is_sent_and_a_lock_gets_advice(pool):
    problem = RV.problem(lambda v: distances(v), batched=False)
    assert_same(RV.minimize(problem, executor=pool), RV.minimize(problem))
    lock = threading.Lock()
    with pytest.raises(TypeError, match="ThreadPoolExecutor"):
        RV.minimize(RV.problem(lambda v: lock and distances(v)), executor=pool)


def test_a_function_that_workers_cannot_import_gets_advice(pool, monkeypatch):
    pool.submit(int).result()

    def newcomer(v):
        return distances(v)

    newcomer.__qualname__ = "newcomer"
    monkeypatch.setattr(sys.modules[__name__], "newcomer", newcomer, raising=False)
    with pytest.raises(RuntimeError, match="workers can import"):
        RV.minimize(RV.problem(newcomer), executor=pool)


def test_a_failing_worker_keeps_the_best_and_the_run_resumes(pool, tmp_path):
    keywords = {"checkpoint": tmp_path / "state.pt", "max_evals": 600}
    with pytest.raises(ArithmeticError, match="mesh collapsed") as caught:
        RV.minimize(RV.problem(raises_near_the_optimum, batched=False), executor=pool, **keywords)
    assert_true_values(caught.value.result, RV.problem())
    problem = RV.problem(batched=False)
    assert_same(
        RV.minimize(problem, executor=pool, **keywords), RV.minimize(problem, max_evals=600)
    )


class SolverError(OSError):
    def __init__(self, code, step):
        super().__init__(f"code {code} at step {step}")
        self.code, self.lock = code, threading.Lock()


@pytest.mark.parametrize(
    "make",
    [
        lambda: SolverError(3, 7),
        lambda: FileNotFoundError(2, "gone", "mesh"),
        lambda: SystemExit(4),
    ],
)
def test_a_workers_exception_arrives_as_itself_with_the_best_so_far(make, pool):
    def failing(v):
        if (v.abs().amax(-2) < 0.3).any():
            raise make()
        return distances(v)

    expected = make()
    with pytest.raises(type(expected)) as caught:
        RV.minimize(RV.problem(failing, batched=False), executor=pool, max_evals=600)
    assert str(caught.value) == str(expected)
    assert getattr(caught.value, "code", None) == getattr(expected, "code", None)
    assert "in failing" in str(caught.value.__cause__)
    assert_true_values(caught.value.result, RV.problem())


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_jobs_that_a_shutdown_cancels_end_the_run_with_the_best_so_far(kind):
    class ShutDown(kind):
        is_due = False

        def submit(self, *arguments):
            if not self.is_due:
                return super().submit(*arguments)
            for _ in range(4):  # so that the job is still queued
                super().submit(time.sleep, 0.05)
            future = super().submit(*arguments)
            self.shutdown(cancel_futures=True)
            return future

    with ShutDown(1) as executor, pytest.raises(CancelledError, match="shut down") as caught:
        tg.minimize(
            sphere(), Toy(), executor=executor, callback=lambda _: setattr(ShutDown, "is_due", True)
        )
    assert_same(
        caught.value.result,
        tg.minimize(sphere(), Toy(), max_evals=24, seed=caught.value.result.seed),
    )


def test_a_run_resumes_unchanged_on_another_number_of_workers(tmp_path):
    problem, keywords = sphere(6, batched=False), {"seed": 1, "checkpoint": tmp_path / "state.pt"}
    with ThreadPoolExecutor(64) as threads:
        expected = tg.minimize(problem, executor=threads, seed=1, max_evals=400)
        tg.minimize(problem, executor=threads, max_evals=150, **keywords)
    assert_same(tg.minimize(problem, max_evals=400, **keywords), expected)


def test_ctrl_c_does_not_wait_for_a_stuck_worker():
    release, calls = threading.Event(), iter(range(1_000))

    def stuck_once(x):
        if (call := next(calls)) == 0:
            release.wait(60)
        elif call == 7:
            os.kill(os.getpid(), signal.SIGINT)
        return x.sum()

    problem = tg.Problem(stuck_once, 2, lower=0, upper=1, batched=False)
    with ThreadPoolExecutor(2) as threads:
        result = tg.minimize(problem, Toy(), executor=threads)
        release.set()
    assert result.stop == "interrupted"
    assert result.evaluations in (6, 7)
    assert result.f == result.x.sum()


def test_a_slice_travels_without_the_storage_behind_it():
    assert len(tensors.pack([torch.zeros(1_000, 100)[:2]])[0]) < 2_000


def test_a_dask_cluster_survives_a_killed_worker_and_gets_the_problem_once_for_each():
    with dask_client(2) as client:
        victims = [next(iter(client.run(os.getpid).values()))]

        def kill_a_worker(result):
            if result.evaluations > 30 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        table, sent = torch.ones(100_000, dtype=torch.float64), []
        problem = RV.problem(lambda v: table[0] * torch.cat([v**2, v], -1))
        executor = client.get_executor()

        def counting(*arguments, submit=executor.submit, **keywords):
            sent.append(len(pickle.dumps(arguments)))
            return submit(*arguments, **keywords)

        executor.submit = counting
        assert executors.count_workers(executor) == 2
        result = RV.minimize(problem, executor=executor, callback=kill_a_worker)
    assert not victims
    assert sum(sent) < 3.1 * table.nbytes  # two workers, and the killed one's successor
    assert_same(result, RV.minimize(problem))


def test_a_dask_client_or_a_cluster_without_workers_gets_advice(monkeypatch):
    monkeypatch.setattr(executors, "SECONDS_WITHOUT_WORKERS", 0.1)
    with dask_client(0) as client:
        with pytest.raises(TypeError, match=r"client.get_executor\(\)"):
            RV.minimize(executor=client)
        with pytest.raises(RuntimeError, match="no workers"):
            RV.minimize(executor=client.get_executor())
