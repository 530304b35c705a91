"""Ctrl-C and SIGTERM, held back until the run's state is whole."""

import os
import signal
import threading
from time import monotonic
from types import FrameType
from typing import Self

_STANDARD = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
# Ours: a launcher that forwards signals delivers one Ctrl-C twice, within this many seconds.
ECHO_SECONDS = 0.3


class Interrupts:
    """A signal breaks into the user's function at once. Elsewhere it is noted, unless repeated.

    Handlers that the program has set itself are left alone. SIGTERM is caught only if there is
    something to save, and ends the process afterwards, as its sender meant.
    """

    def __init__(self, catch_sigterm: bool) -> None:
        self.received: int | None = None
        self.immediate = False
        self.result: object = None  # goes with the SystemExit
        self._first_at = 0.0
        self._process = os.getpid()
        self._wanted = [signal.SIGINT, signal.SIGTERM] if catch_sigterm else [signal.SIGINT]
        self._caught: list[signal.Signals] = []

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._caught = [s for s in self._wanted if signal.getsignal(s) == _STANDARD[s]]
            for number in self._caught:
                signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number in self._caught:
            signal.signal(number, _STANDARD[number])  # type: ignore[arg-type]
        if self.received == signal.SIGTERM:
            ending = SystemExit(128 + signal.SIGTERM)
            ending.result = self.result  # type: ignore[attr-defined]
            raise ending

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._process:  # a worker that was forked during the run
            signal.signal(number, _STANDARD[signal.Signals(number)])  # type: ignore[arg-type]
            signal.raise_signal(number)
        repeated = False
        if self.received is None:
            self._first_at = monotonic()
        elif number == signal.SIGINT:
            repeated = monotonic() - self._first_at >= ECHO_SECONDS
        if self.received != signal.SIGTERM:
            self.received = number
        if self.immediate or repeated:
            self.immediate = False
            raise KeyboardInterrupt
