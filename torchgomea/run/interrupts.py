"""Ctrl-C, SIGTERM and Ctrl-Break, held back until the run's state is whole."""

import os
import signal
import threading
from time import monotonic
from types import FrameType
from typing import Any, Self

# A launcher that forwards signals delivers one Ctrl-C twice, within this many seconds.
ECHO_SECONDS = 0.3


def console_signals() -> list[int]:
    """Ctrl-C, and on Windows Ctrl-Break. A console sends them to all of its processes."""
    return [getattr(signal, name) for name in ("SIGINT", "SIGBREAK") if hasattr(signal, name)]


def _standard_handler(number: int) -> Any:
    return signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL


class Interrupts:
    """A signal breaks into the user's function at once. Elsewhere it is noted, unless repeated.

    Handlers that the program has set itself are left alone. SIGTERM is caught only if there is
    something to save, and ends the process afterwards, as its sender meant. So is SIGBREAK, which
    takes its place on Windows.
    """

    def __init__(self, catch_sigterm: bool) -> None:
        self.received: int | None = None
        self.immediate = False
        self.result: object = None  # goes with the SystemExit
        self._first_at = 0.0
        self._process = os.getpid()
        self._wanted = [*console_signals(), signal.SIGTERM] if catch_sigterm else [signal.SIGINT]
        self._caught: list[int] = []

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._caught = [s for s in self._wanted if signal.getsignal(s) == _standard_handler(s)]
            for number in self._caught:
                signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number in self._caught:
            signal.signal(number, _standard_handler(number))
        if self.received is not None and self.received != signal.SIGINT:
            ending = SystemExit(128 + self.received)
            ending.result = self.result  # type: ignore[attr-defined]
            raise ending

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._process:  # a worker that was forked during the run
            signal.signal(number, _standard_handler(number))
            signal.raise_signal(number)
        repeated = False
        if self.received is None:
            self._first_at = monotonic()
        elif number == signal.SIGINT:
            repeated = monotonic() - self._first_at >= ECHO_SECONDS
        if self.received in (None, signal.SIGINT):
            self.received = number
        if self.immediate or repeated:
            self.immediate = False
            raise KeyboardInterrupt
