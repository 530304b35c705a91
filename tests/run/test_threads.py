import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg  # noqa: F401 (so that its BLAS is found too)
import torch
from threadpoolctl import threadpool_info, threadpool_limits
from torch.overrides import TorchFunctionMode

import torchgomea as tg
import torchgomea_problems as problems
from torchgomea.run import spinning


@pytest.fixture(autouse=True)
def three_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(before)


class Noting:
    """Wraps functions so that they note the count of threads."""

    def __init__(self):
        self.seen = set()

    def __call__(self, function):
        def noting(*arguments):
            self.seen.add(torch.get_num_threads())
            return function(*arguments)

        return noting


def squares(x):
    return (x**2).sum(-1)


@pytest.mark.parametrize("keywords", [{}, {"numpy": True}, {"batched": False}])
@pytest.mark.parametrize("pooled", [False, True])
def test_a_function_and_a_callback_have_the_users_threads(keywords, pooled):
    noting = Noting()
    problem = tg.Problem(noting(squares), 3, bounds=(-1, 2), **keywords)
    with ThreadPoolExecutor(2) as pool:
        more = {"executor": pool if pooled else None, "callback": noting(lambda _: False)}
        tg.minimize(problem, max_evals=200, seed=0, **more)
    assert noting.seen == {3}
    assert torch.get_num_threads() == 3


def test_terms_combine_and_the_backward_pass_have_the_users_threads():
    forward, backward = Noting(), Noting()

    def term(v):
        if v.requires_grad:
            v.register_hook(backward(lambda slope: slope))
        return squares(v)

    terms = tg.Terms([[0, 1], [1, 2]], forward(term))
    tg.minimize(tg.GrayBox(terms, 3, combine=forward(torch.sin), init=(0, 1)), max_evals=500)
    assert forward.seen == backward.seen == {3}


@pytest.mark.parametrize("told", [False, True])
def test_the_search_has_one_thread(told):
    seen = set()

    class Watching(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            if function is torch.randn:
                seen.add(torch.get_num_threads())
            return function(*args, **(kwargs or {}))

    problem = tg.Problem(squares, 3, bounds=(-1, 2))
    with Watching():
        if told:
            optimizer = tg.Optimizer(problem, tg.RVGOMEA(), seed=0)
            for _ in range(10):
                optimizer.tell(squares(optimizer.ask()))
                assert torch.get_num_threads() == 3
        else:
            tg.minimize(problem, tg.RVGOMEA(), max_evals=200, seed=0)
    assert seen == {1}


def test_the_count_is_back_after_an_error():
    with pytest.raises(ZeroDivisionError):
        tg.minimize(tg.Problem(lambda x: 1 / 0, 2, bounds=(0, 1)))
    assert torch.get_num_threads() == 3


@pytest.mark.parametrize("wanted", [1, 2])
def test_a_count_that_the_function_sets_stays(wanted):
    def setting(x):
        torch.set_num_threads(wanted)
        return squares(x)

    tg.minimize(tg.Problem(setting, 2, bounds=(0, 1)), max_evals=50)
    assert torch.get_num_threads() == wanted


def test_a_run_within_a_function_leaves_the_count():
    noting = Noting()
    inner = tg.Problem(noting(squares), 2, bounds=(0, 1))

    def outer(x):
        return tg.minimize(inner, max_evals=5).f + noting(squares)(x)

    tg.minimize(tg.Problem(outer, 2, bounds=(0, 1)), max_evals=10)
    assert noting.seen == {3}
    assert torch.get_num_threads() == 3


def test_numpy_keeps_its_threads_in_the_function_and_after_sqp():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def function(x):
        seen.update(counts())
        return squares(x), 1 - np.sum(x, -1)

    with threadpool_limits(2, "blas"):
        seen, before = set(), counts()
        tg.minimize(tg.Problem(function, 2, bounds=(0, 1), constraints=1, numpy=True), max_evals=20)
        assert seen == counts() == before


@pytest.mark.parametrize(
    ("make", "dim", "algorithm", "evaluations"),
    [
        (problems.sphere, 100_000, tg.RVGOMEA(), 60),
        (problems.soreb, 40_000, tg.RVGOMEA(sampler="cma"), 60),
        (problems.rosenbrock, 70_000, None, 30),
        (problems.zdt1, 20_000, tg.MORVGOMEA(), 170),
    ],
)
def test_a_seed_gives_one_result_whatever_the_count(make, dim, algorithm, evaluations):
    problem, results = make(dim), []
    for threads in (1, 2, 3):
        torch.set_num_threads(threads)
        results.append(tg.minimize(problem, algorithm, max_evals=evaluations, seed=1).x)
    assert all(torch.equal(x, results[0]) for x in results)
    assert not any(thread.name.startswith("torchgomea") for thread in threading.enumerate())


@pytest.mark.skipif(sys.platform != "linux", reason="only GNU OpenMP is calmed")
@pytest.mark.parametrize("busy", [False, True])
def test_a_sleeping_team_joins_a_preempted_run(busy, monkeypatch):
    monkeypatch.setattr(spinning, "_preemptions", lambda: 0)
    monkeypatch.setattr(spinning.os, "sched_getaffinity", lambda _: range(6))
    monkeypatch.setattr(spinning.SpinGuard, "_calm_until", 0.0)
    noting, most = Noting(), 0

    def tasks():
        return len(list(Path("/proc/self/task").iterdir()))

    def function(x):
        nonlocal most
        most = max(most, tasks())
        return squares(x)

    problem = tg.Problem(noting(function), 2, bounds=(-1, 2))
    tg.minimize(problem, tg.RVGOMEA(), max_evals=100)  # loads the libraries and their threads
    before, most = tasks(), 0
    monkeypatch.setattr(spinning, "_preemptions", count(step=1_000 * busy).__next__)
    tg.minimize(problem, tg.RVGOMEA(), max_evals=5_000, seed=0)
    assert (most > before) == busy
    assert noting.seen == {3}
    assert not any(thread.name.startswith("torchgomea") for thread in threading.enumerate())
