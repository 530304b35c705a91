"""Worker processes that can be killed, or die, one at a time.

A `ProcessPoolExecutor` ends all of its workers when one does. So here each has a pool of its own.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from torchgomea.run.workers.jobs import Job, Reply, load, work
from torchgomea.run.workers.outcomes import Lost


class SeparateWorkers:
    """As many as a user's pool has, and started in its way."""

    def __init__(self, like: Any) -> None:
        self._like, self._is_closed = like, False
        self._starting = threading.Lock()  # or a forked worker would hold another's pipes open
        self._all: set[_Worker] = set()
        self._free: SimpleQueue[_Worker | None] = SimpleQueue()
        for _ in range(like._max_workers):
            self._free.put(self._started())
        self._threads = ThreadPoolExecutor(like._max_workers)

    def submit(self, job: Job) -> Future[Reply | Lost]:
        return self._threads.submit(self._run, job)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        with self._starting:
            self._is_closed = True
            for worker in self._all:
                worker.kill()
        self._threads.shutdown()

    def _run(self, job: Job) -> Reply | Lost:
        worker: _Worker | None = self._free.get()
        try:
            worker = worker or self._started()
            reply = worker.run(job)
            if isinstance(reply, Lost) or worker.answers == self._like._max_tasks_per_child:
                with self._starting:
                    self._all.remove(worker)
                    worker.kill()
                worker = None
            return reply
        finally:
            self._free.put(worker)

    def _started(self) -> "_Worker":
        with self._starting:
            if self._is_closed:
                raise BrokenExecutor("the run has ended")
            self._all.add(worker := _Worker(self._like))
            return worker


class _Worker:
    def __init__(self, like: Any) -> None:
        arguments = like._initializer, like._initargs
        self._pool: Any = ProcessPoolExecutor(1, like._mp_context, _set_up, arguments)
        self._ready, self.answers = self._pool.submit(int), 0
        self._process: Any = next(iter(self._pool._processes.values()))

    def run(self, job: Job) -> Reply | Lost:
        """Starting, and loading the problem, do not count towards the timeout."""
        if self._ready.exception():
            raise BrokenExecutor(
                "a worker died as it started: see its message, and the pool's initializer"
            )
        try:
            if job.pickled is not None and (asks := self._pool.submit(load, job).result()):
                return asks
            reply = self._pool.submit(work, job.bare(), "").result(job.timeout)
        except TimeoutError:  # the function's own exceptions come wrapped
            return Lost.LATE
        except BrokenExecutor:
            return Lost.DIED
        self.answers += reply.outcome is not None
        return reply

    def kill(self) -> None:
        """With the programs that it has started."""
        with suppress(AttributeError, OSError):  # Windows has no groups
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._pool.shutdown()


def end_with_parent(end: Callable[[], object]) -> None:
    """In a worker, which would otherwise outlive a program that is killed."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        end()

    threading.Thread(target=watch, daemon=True).start()


def _set_up(initializer: Callable[..., object] | None, arguments: tuple[Any, ...]) -> None:
    if has_groups := hasattr(os, "setpgid"):
        os.setpgid(0, 0)
    end_with_parent(lambda: os.killpg(0, signal.SIGKILL) if has_groups else os._exit(1))
    if initializer is not None:
        initializer(*arguments)
