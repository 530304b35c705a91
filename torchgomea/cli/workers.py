"""The executors behind `--workers` and `--dask`."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.process import BaseProcess
from pathlib import Path

import cloudpickle
import torch

from torchgomea.base.arguments import whole_number
from torchgomea.cli.user_code import load_file, user_files
from torchgomea.run.interrupts import console_signals
from torchgomea.run.workers.separate import end_with_parent

MAX_WORKERS = 1024  # a slip must not flood the machine with processes
_MAX_WINDOWS_WORKERS = 61  # Python's limit for a pool there
# Waits long enough for a healthy pool or cluster, and short enough not to look like a hang.
_GRACE_SECONDS, _CONNECT_SECONDS, _FIRST_WORKER_SECONDS = 1, 10, 60


@contextmanager
def process_pool(workers: int, device: str | None) -> Iterator[Executor]:
    if sys.platform == "win32" and workers > _MAX_WINDOWS_WORKERS:
        raise ValueError(
            f"--workers must be at most {_MAX_WINDOWS_WORKERS} on Windows, not {workers}; "
            "for more, use --dask"
        )
    whole_number("--workers", workers, 1, MAX_WORKERS)
    # A forked worker starts at once and has the very same data, but cannot use CUDA.
    forks = sys.platform == "linux" and device in (None, "cpu") and not torch.cuda.is_initialized()
    context = multiprocessing.get_context("fork" if forks else "spawn")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, context, _start_worker, (list(user_files()),))
    try:
        # Fork now, before the run starts threads and sets signal handlers.
        pool.submit(int).result()
        yield pool
    finally:
        # Do not wait for slow evaluations that nobody needs any more.
        ours = set(multiprocessing.active_children()) - others
        deadline = threading.Timer(_GRACE_SECONDS, _terminate, [ours])
        deadline.start()
        pool.shutdown(cancel_futures=True)
        deadline.cancel()


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--dask needs Dask: pip install 'dask[distributed]'") from None
    for module in user_files().values():
        cloudpickle.register_pickle_by_value(module)  # other machines do not have the file
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        # The number of workers at the start sets the size of the batches.
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
        yield client.get_executor()


def _terminate(workers: set[BaseProcess]) -> None:
    for worker in workers:
        worker.terminate()


def _start_worker(files: list[Path]) -> None:
    # Ctrl-C is the parent's to handle. Unlike SIG_IGN, a handler is not passed on to simulators.
    for number in console_signals():
        signal.signal(number, lambda *_: None)
    end_with_parent(lambda: os._exit(1))
    torch.set_num_threads(1)
    for path in files:
        load_file(path)
