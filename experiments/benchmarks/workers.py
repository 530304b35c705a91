"""Time a slow function with no executor, a process pool or a Dask cluster."""

import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

import torch

import torchgomea as tg
from experiments.benchmarks.interruptions import digest
from experiments.harness import Measures, timed_run

EXECUTORS = ("serial", "process pool", "Dask")
WORKERS = 8


def sleeping_sphere(x: torch.Tensor) -> torch.Tensor:
    time.sleep(0.02)
    return x.square().sum()


@contextmanager
def open_executor(name: str) -> Iterator[Executor | None]:
    if name == "serial":
        yield None
    elif name == "process pool":
        with ProcessPoolExecutor(WORKERS, multiprocessing.get_context("fork")) as pool:
            yield pool
    else:
        from distributed import Client, LocalCluster

        local = {
            "host": "127.0.0.1",
            "dashboard_address": None,
            "scheduler_kwargs": {"dashboard": False},
        }
        with (
            LocalCluster(n_workers=WORKERS, threads_per_worker=1, **local) as cluster,
            Client(cluster) as client,
        ):
            client.run(sleeping_sphere, torch.zeros(1))  # Every worker imports torch now.
            yield client.get_executor()


def run_sleeper(*, seed: int, device: str, executor: str, dim: int, max_evals: int) -> Measures:
    problem = tg.Problem(sleeping_sphere, dim, lower=-5, upper=5, batched=False)
    with open_executor(executor) as opened:
        settings = {"seed": seed, "device": device, "executor": opened}
        for budget in (3 * WORKERS, max_evals):  # The first is a warm-up.
            result, seconds = timed_run(
                problem, tg.RVGOMEA(width=problem.dim), max_evals=budget, **settings
            )
    return {"seconds": seconds, "digest": digest(result)}
