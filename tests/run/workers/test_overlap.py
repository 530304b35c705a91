"""Several requests are out at once."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
import torch

import torchgomea as tg
from tests.run.cases import assert_same

KINDS = {
    "point": (lambda x: (x - 1).abs().sum(), {}),
    "front": (lambda x: torch.stack([x.square().sum(), (x - 1).square().sum()]), {"objectives": 2}),
    "constrained": (lambda x: (x.sum(), x.square().sum() - 1), {"constraints": 1}),
    "unmodelled": (lambda x: (x.sum(), x @ x - 1), {"constraints": 1, "equalities": 1}),
    "noisy": (lambda x: x.square().sum() + (1e4 * x).sum().sin(), {"noisy": True}),
}


def run(kind, longest=0.0, **keywords):
    function, more = KINDS[kind]

    def slow(x):
        time.sleep(random.uniform(0, longest))
        return function(x)

    problem = tg.Problem(slow, 3, bounds=(-2, 3), batched=False, **more)
    with ThreadPoolExecutor(4) as threads:
        return tg.minimize(problem, executor=threads, seed=1, record=True, **keywords)


def rows(result):
    return sorted(result.evaluated.x.tolist())


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_repeats_whatever_the_run_times_and_interruptions(kind, tmp_path):
    expected = run(kind, max_evals=90)
    run(kind, 0.01, max_evals=41, checkpoint=tmp_path / "run.pt")
    resumed = run(kind, 0.01, max_evals=90, checkpoint=tmp_path / "run.pt")
    assert_same(resumed, expected)
    assert rows(resumed) == rows(expected)


@pytest.mark.parametrize("kind", KINDS)
def test_without_repeating_a_checkpoint_keeps_every_answer(kind, tmp_path):
    keywords = {"repeatable": False, "checkpoint": tmp_path / "run.pt"}
    first = run(kind, 0.005, max_evals=41, **keywords)
    second = run(kind, 0.005, max_evals=70, **keywords)
    assert (first.evaluations, second.evaluations) == (41, 70)
    assert set(map(tuple, rows(first))) < set(map(tuple, rows(second)))


@pytest.mark.parametrize("stuck", [0, 9])
def test_without_repeating_a_stuck_point_holds_up_no_other(stuck):
    release, calls, seen = threading.Event(), count(), []

    def function(x):
        seen.append(x)
        if (call := next(calls)) == stuck:
            assert release.wait(60)
        elif call == 119:
            release.set()
        return x.square().sum()

    problem = tg.Problem(function, 3, bounds=(-2, 3), batched=False)
    with ThreadPoolExecutor(3) as threads:
        result = tg.minimize(problem, executor=threads, repeatable=False, max_evals=120, seed=1)
    assert result.evaluations == len(seen) == 120
    assert result.f == min(x.square().sum() for x in seen) < 0.01


def test_by_default_all_workers_have_points_though_the_search_asks_for_one():
    meeting = threading.Barrier(4)

    def function(x):
        meeting.wait(60)
        return x.square().sum()

    problem = tg.Problem(function, 3, bounds=(-2, 3), batched=False)
    with ThreadPoolExecutor(4) as threads:
        assert tg.minimize(problem, executor=threads, max_evals=60, seed=1).f < 0.1


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", [2, 6])  # with which the strategy has not begun by then
def test_more_points_may_be_out_than_a_small_space_has(seed):
    problem = tg.Problem(lambda x: x.sum(), 1, bounds=(1, 5), integer=True, batched=False)
    with ThreadPoolExecutor(9) as threads:
        assert tg.minimize(problem, executor=threads, max_evals=100, seed=seed).f == 1
