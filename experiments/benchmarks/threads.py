"""A thread for each core against one: on an idle machine, on a busy one, and a run on each core."""

import multiprocessing
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from statistics import median

import torch
from threadpoolctl import threadpool_limits

import torchgomea as tg
from experiments.benchmarks import hybrid_runs
from experiments.harness import (
    Case,
    Measures,
    Options,
    Results,
    at_least,
    at_most,
    publish,
    read_options,
    run_cases,
    table,
    timed_run,
)
from experiments.problems import constrained_problems

# Problem, size and algorithm: evaluations that take about half a second.
CASES = {
    ("sphere", 10_000, "RVGOMEA"): 2_500,
    ("sphere", 100_000, "RVGOMEA"): 500,
    ("sphere", 1_000_000, "RVGOMEA"): 80,
    ("zdt1", 100_000, "MORVGOMEA"): 200,
    ("rastrigin", 10_000, "Hybrid"): 2_000,
    ("denoising", 256, "Hybrid"): 100,
    ("black zdt1", 1_000, "Hybrid"): 30_000,
    ("portfolio", 200, "Hybrid"): 12_000,
}
CORES = os.cpu_count() or 1
LARGE = 100_000


def _seconds(
    name: str, size: int, algorithm: str, threads: int, seed: int, wait: Callable | None = None
) -> float:
    """After a warm-up, and when `wait` returns."""
    torch.set_num_threads(threads)
    threadpool_limits(threads, "blas")
    problem = (
        constrained_problems.portfolio(size, 2)
        if name == "portfolio"
        else hybrid_runs.build(name, size)
    )
    settings, evaluations = getattr(tg, algorithm)(), CASES[name, size, algorithm]
    timed_run(problem, settings, max_evals=evaluations // 2, seed=0)
    if wait:
        wait()
    return timed_run(problem, settings, max_evals=evaluations, seed=seed)[1]


@contextmanager
def _busy_process() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def race(*, seed: int, device: str, name: str, size: int, algorithm: str) -> Measures:
    """For each load, the time with a thread for each core over that with one."""
    case, counts = (name, size, algorithm), (1, CORES)
    alone = [_seconds(*case, threads, seed) for threads in counts]
    with _busy_process():
        busy = [_seconds(*case, threads, seed) for threads in counts]
    context = multiprocessing.get_context("forkserver")
    with context.Manager() as manager, ProcessPoolExecutor(CORES, context) as pool:
        wait, together = manager.Barrier(CORES).wait, []
        for threads in counts:
            runs = [pool.submit(_seconds, *case, threads, seed, wait) for _ in range(CORES)]
            together.append(median(run.result() for run in runs))
    return {
        "seconds": alone[0],
        "gain": alone[0] / alone[1],
        "gain_of_processes": CORES * alone[0] / together[0],
        "busy": busy[1] / busy[0],
        "together": together[1] / together[0],
    }


def import_seconds(*, seed: int, device: str) -> Measures:
    """In a new interpreter, after one that has compiled the modules."""
    script = "import time, torch; t = time.time(); import torchgomea; print(time.time() - t)"
    environment = {
        name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"
    }
    for _ in range(2):
        printed = subprocess.check_output([sys.executable, "-c", script], env=environment)
    return {"seconds": float(printed)}


def cases(options: Options) -> Iterator[Case]:
    yield Case("import", 0, "torchgomea", import_seconds, {}, options.pick(5, 15))
    for name, size, algorithm in CASES:
        settings = {"name": name, "size": size, "algorithm": algorithm}
        yield Case(name, size, algorithm, race, settings, options.pick(5, 15))


def thread_table(results: Results) -> str:
    rows = []
    for name, size, algorithm in CASES:
        runs = results.of(name, size, algorithm)
        busy, together, gain, most = map(
            runs.median, ("busy", "together", "gain", "gain_of_processes")
        )
        idle = at_least(gain / most, 0.8) if size >= LARGE else ""
        loads = busy, at_most(busy, 1.3), together, at_most(together, 1.3)
        rows.append([name, size, algorithm, runs.median("seconds"), *loads, gain, most, idle])
    header = ["Problem", "Size", "Algorithm", "Seconds", "Beside a busy process", "Target"]
    header += ["A run on each core", "Target", "Gain when idle", "That of processes", "Target"]
    added = results.of("import", 0, "torchgomea").median("seconds")
    note = f"Importing adds {added} s to torch's ({at_most(added, 0.3)})."
    return table(f"{CORES} threads against one", header, rows, note)


def main() -> None:
    options = read_options("threads", __doc__)
    options.threads = CORES  # so that the libraries start as users have them
    publish(options, thread_table(run_cases(cases(options), options)))


if __name__ == "__main__":
    main()
