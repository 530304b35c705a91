"""The library computes on one of torch's threads, and the user's code on as many as they chose.

Torch's threads spin at the end of each call, and wait for the slowest. Over our many short calls
that gains little on an idle machine, and beside another busy process it costs many times the work.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy
import torch
from threadpoolctl import ThreadpoolController


class _Setting(threading.local):
    """Torch keeps a count for each of Python's threads, and so does this."""

    users = 1  # the user's count, while ours is in force


_setting = _Setting()
_blas_lock = threading.RLock()  # its count is one for all threads


def allowed_threads() -> int:
    """The user's count. It is in torch or in `_setting` wherever Ctrl-C may strike."""
    return max(_setting.users, torch.get_num_threads())


@contextmanager
def one_thread() -> Iterator[None]:
    """For the library's own work."""
    if torch.get_num_threads() == 1:  # also within another such block
        yield
        return
    try:
        _take_over()
        yield
    finally:
        _hand_back()


class UsersThreads:
    """A block for the user's code. If that changes the count, it stays as they have set it."""

    def __enter__(self) -> None:
        self._was_ours = _setting.users > 1
        if self._was_ours:
            _hand_back()

    def __exit__(self, *_: object) -> None:
        if self._was_ours:
            _take_over()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For dense algebra in NumPy and SciPy, whose threads spin too, and change its rounding."""
    with _blas_lock:
        busy = [(library, count) for library in _blas() if (count := library.num_threads) > 1]
        try:
            for library, _ in busy:
                library.set_num_threads(1)
            yield
        finally:
            for library, count in busy:
                library.set_num_threads(count)


@cache
def _blas() -> list[Any]:
    _ = scipy.linalg.cholesky  # SciPy brings a library of its own, which must be loaded to be found
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _take_over() -> None:
    _setting.users = torch.get_num_threads()
    torch.set_num_threads(1)


def _hand_back() -> None:
    torch.set_num_threads(allowed_threads())
    _setting.users = 1
