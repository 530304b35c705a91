"""Keeping the threads of the user's function from spinning while the machine is busy.

After each call, GNU OpenMP's threads spin for milliseconds. If another process wants the cores, the
next call then waits for one that has been preempted, and a run takes several times as long. No
function changes that, but libgomp's manual says that they hardly spin once there are more of them
than cores. So a sleeping team is added for a while. Counts and results stay as they are.
"""

import os
import sys
from contextlib import suppress
from functools import cache
from threading import Event, Thread
from time import perf_counter

import torch
from threadpoolctl import ThreadpoolController

from torchgomea.base.threads import allowed_threads

# Measured: an idle machine preempts a run about 35 times a second, and a busy one 200.
_PREEMPTIONS, _WITHIN_SECONDS = 10, 0.1
_CALM_SECONDS = 2.0  # spinning gains a little on an idle machine, so then it is tried again
_PARALLEL_NUMBERS = 1 << 16  # above torch's grain size, so that a call starts the whole team


class SpinGuard:
    """For one run, which calls `watch` often and `close` at its end."""

    _calm_until = 0.0  # shared by all runs, as each short one would otherwise find out anew

    def __init__(self) -> None:
        self._size = _team_size()
        self._closed = Event()
        self._team: Thread | None = None
        self._since, self._counted = perf_counter(), _preemptions()

    def watch(self) -> None:
        if not self._size:
            return
        if (now := perf_counter()) < SpinGuard._calm_until:
            self._since, self._counted = now, _preemptions()  # threads that wake preempt each other
        elif self._is_busy(now):
            SpinGuard._calm_until = now + _CALM_SECONDS
        if now < SpinGuard._calm_until and not (self._team and self._team.is_alive()):
            with suppress(RuntimeError):  # the system allows no more threads
                team = Thread(target=self._sleep_as_a_team, name="torchgomea", daemon=True)
                team.start()
                self._team = team

    def close(self) -> None:
        self._closed.set()
        if self._team is not None:
            self._team.join()

    def _is_busy(self, now: float) -> bool:
        count, spans = _preemptions(), (now - self._since) / _WITHIN_SECONDS
        is_busy = count - self._counted >= _PREEMPTIONS * max(spans, 1)
        if is_busy or spans > 1:
            self._since, self._counted = now, count
        return is_busy

    def _sleep_as_a_team(self) -> None:
        """The team lasts as long as this thread, and its size is this thread's setting alone."""
        torch.get_num_threads()  # a thread's first call sets its count, and would undo ours
        _libgomp().limit(limits=self._size)
        torch.ones(_PARALLEL_NUMBERS, device="cpu")
        while (left := SpinGuard._calm_until - perf_counter()) > 0 and not self._closed.wait(left):
            pass


@cache
def _libgomp() -> ThreadpoolController:
    return ThreadpoolController().select(prefix="libgomp")


def _team_size() -> int:
    """What outnumbers the cores, with the user's threads. 0 if they leave most cores spare."""
    if sys.platform != "linux" or (users := allowed_threads()) == 1:
        return 0
    spare = len(os.sched_getaffinity(0)) - users
    return spare + 2 if 0 <= spare <= users else 0


def _preemptions() -> int:
    if sys.platform != "linux":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_nivcsw
