"""What shows a run while it lasts, and must never cost it its result."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress

from torchgomea.base.host import Array
from torchgomea.run.monitor.history import Row


class Display(ABC):
    """At its first failure, such as a full disk or a closed pipe, it warns and shows no more."""

    subject: str  # for the warning
    _failed = False

    def show(self, row: Row, f: Array) -> None:
        if not self._failed:
            self._attempt(lambda: self._show(row, f))

    def close(self) -> None:
        self._attempt(self._close)

    @abstractmethod
    def _show(self, row: Row, f: Array) -> None: ...

    @abstractmethod
    def _close(self) -> None: ...

    def _attempt(self, step: Callable[[], None]) -> None:
        try:
            step()
        except Exception as error:
            if not self._failed:
                self._failed = True
                with suppress(ValueError):  # the warning's own stream may be the closed one
                    warnings.warn(f"the run goes on without {self.subject}: {error}", stacklevel=2)
