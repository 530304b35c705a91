"""What is sent to workers, and where they evaluate."""

import multiprocessing
import pickle
from concurrent.futures import Executor, Future, ProcessPoolExecutor

import cloudpickle
import numpy as np
import pytest
import torch

import torchgomea as tg
from tests.run.cases import assert_same, sphere
from tests.run.toy import Toy
from torchgomea.run.workers import jobs, pools, tensors
from torchgomea.run.workers.pickled_problem import pack_problem
from torchgomea.search.requests import Points

WEIGHT = 800_000  # bytes of the heavy problem
CPU, ABSENT_GPU = torch.device("cpu"), torch.device("cuda", 99)


def heavy(**keywords):
    table = np.ones(WEIGHT // 8)
    return tg.Problem(lambda x: (x**2).sum(-1) * table[0], 3, bounds=(-2, 3), **keywords)


def run(problem, **keywords):
    return tg.minimize(problem, Toy(rows=16), max_evals=320, seed=1, **keywords)


class Workers(Executor):
    """Workers with a memory each, which take turns. Each is replaced after `life` jobs."""

    _max_workers = 2

    def __init__(self, monkeypatch, life=1_000):
        self.patch, self.life, self.memories, self.sent = monkeypatch, life, {}, []

    def submit(self, fn, *arguments):
        turn, seat = divmod(len(self.sent), self._max_workers)
        name = f"{seat}-{turn // self.life}"
        self.patch.setattr(jobs, "_IMPORT", name)
        self.patch.setattr(jobs, "_problems", self.memories.setdefault(name, {}))
        self.sent.append(pickle.dumps(arguments))
        future = Future()
        future.set_result(fn(*pickle.loads(self.sent[-1])))
        return future


@pytest.mark.parametrize("batched", [True, False])
@pytest.mark.parametrize("life", [1_000, 12])
def test_the_problem_is_sent_once_to_each_worker_that_starts(life, batched, monkeypatch):
    workers, problem = Workers(monkeypatch, life), heavy(batched=batched)
    assert_same(run(problem, executor=workers), run(problem))
    assert sum(map(len, workers.sent)) < (len(workers.memories) + 0.1) * WEIGHT


def test_workers_that_do_one_job_each_need_not_ask(monkeypatch):
    workers = Workers(monkeypatch, life=1)
    assert_same(run(sphere(), executor=workers), run(sphere()))
    assert len(workers.sent) == 2 * 20 + 2


def test_a_pool_gets_few_copies_of_the_problem():
    sent = []

    class Counting(ProcessPoolExecutor):
        def submit(self, fn, *arguments):
            sent.append(len(pickle.dumps(arguments)))
            return super().submit(fn, *arguments)

    with Counting(1, multiprocessing.get_context("fork")) as pool:
        assert_same(run(heavy(batched=False), executor=pool), run(heavy(batched=False)))
    assert WEIGHT < sum(sent) < 1.1 * WEIGHT


def as_if_on(device, monkeypatch):
    """Requests seem to come from `device`, and answers stay on the CPU."""
    monkeypatch.setattr(pools, "pack", lambda part: (tensors.pack(part)[0], device))
    monkeypatch.setattr(pools, "unpack", lambda answer, _: tensors.unpack(answer, CPU))


def test_workers_of_a_numpy_function_are_not_told_the_device(monkeypatch):
    as_if_on(ABSENT_GPU, monkeypatch)
    workers, problem = Workers(monkeypatch), heavy(numpy=True)
    assert_same(run(problem, executor=workers), run(problem))
    assert not [job for job in workers.sent if b"cuda" in job]


@pytest.mark.skipif(torch.cuda.is_available(), reason="is about workers without a GPU")
def test_a_worker_without_a_gpu_evaluates_on_the_cpu(monkeypatch):
    as_if_on(ABSENT_GPU, monkeypatch)
    assert_same(run(sphere(), executor=Workers(monkeypatch)), run(sphere()))


def test_a_worker_uses_the_runs_device_if_it_can_and_the_answer_returns_to_it(monkeypatch):
    monkeypatch.setattr(tensors, "to_host", lambda tensor: np.zeros(tensor.shape))

    def on_meta(x):
        assert x.is_meta
        return x.sum(-1)

    problem = tg.Problem(on_meta, 3, bounds=(0, 1))
    courier = pools.ProcessPool(problem, Workers(monkeypatch), 1, None)
    asked_again = courier.receive(courier.send(Points(torch.zeros(2, 3, device="meta"))))
    [f], _ = courier.receive(asked_again)
    assert (f.device.type, f.shape) == ("meta", (2, 1))


def test_gpu_tensors_of_a_problem_reach_a_worker_without_one():
    class OnGpu(torch.Tensor):
        is_cuda, device = True, ABSENT_GPU

        def detach(self):
            return torch.full((3,), 2.0)

    weights = OnGpu()
    problem = pack_problem(tg.Problem(lambda x: weights * x, 3, bounds=(0, 1))).open(jobs._globals)
    device = tensors.nearest_device(ABSENT_GPU)
    assert problem.fn(torch.ones(3, device=device)).tolist() == [2, 2, 2]


def test_copies_on_a_device_and_the_front_are_not_pickled():
    terms = tg.Terms([[2], [0], [1]], lambda v, c: v * c, [torch.ones(3, 2)])
    box = tg.GrayBox(terms, 3, bounds=(0, 1), objectives=2, front=torch.zeros(10_000, 2))
    box([1, 1, 0])
    in_run = box._in_search_units()
    before = cloudpickle.dumps(in_run.terms)
    assert in_run(torch.zeros(1, 3, device="meta")).is_meta
    assert cloudpickle.dumps(in_run.terms) == before
    for problem in (box, box.black_box()):
        pickled = pack_problem(problem)
        assert len(pickled.problem) < 10_000
        assert pickled.open(jobs._globals)([1, 1, 0]).tolist() == [2, 2]
        assert len(problem.front) == 10_000
