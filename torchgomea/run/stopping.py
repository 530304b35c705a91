"""Why a run ends, and the limits that the user sets."""

from dataclasses import dataclass
from enum import StrEnum
from math import inf, isnan
from typing import Any


class Stop(StrEnum):
    """Why a run ended. Each member equals its string, and has `advice` on what to do next."""

    TARGET = "target"
    MAX_EVALS = "max_evals"
    MAX_SECONDS = "max_seconds"
    STALLED = "stalled"
    CONVERGED = "converged"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"
    ERROR = "error"
    NO_VALID_POINT = "no_valid_point"
    RUNNING = "running"

    @property
    def advice(self) -> str:
        return _ADVICE[self]


_ADVICE = {
    Stop.TARGET: "The target was reached.",
    Stop.MAX_EVALS: "The evaluations are used up; raise max_evals to search further.",
    Stop.MAX_SECONDS: "The time is used up; raise max_seconds to search further.",
    Stop.STALLED: "Progress has stalled; give max_evals or max_seconds to search on regardless.",
    Stop.CONVERGED: (
        "The search has converged; for a better optimum try another seed or a multi-start."
    ),
    Stop.CALLBACK: "The callback ended the run.",
    Stop.INTERRUPTED: "The run was interrupted; with a checkpoint, the same call resumes it.",
    Stop.ERROR: "An exception ended the run; with a checkpoint, the same call resumes it.",
    Stop.NO_VALID_POINT: (
        "No point had finite values; check the function, the bounds and the start range."
    ),
    Stop.RUNNING: "The run has not ended.",
}


@dataclass(frozen=True)
class Limits:
    """What a run may spend in all, resumed parts included."""

    evaluations: float
    seconds: float
    given: bool

    @staticmethod
    def read(max_evals: Any, max_seconds: Any) -> "Limits":
        evaluations = inf if max_evals is None else real_number("max_evals", max_evals)
        if evaluations < 1:
            raise ValueError(f"max_evals must be at least 1, not {max_evals}")
        seconds = inf if max_seconds is None else real_number("max_seconds", max_seconds)
        if seconds <= 0:
            raise ValueError(f"max_seconds must be above 0, not {max_seconds}")
        return Limits(evaluations, seconds, max_evals is not None or max_seconds is not None)

    def rows(self, spent: float, cost: float, wanted: int) -> int:
        """How many of `wanted` rows the budget still covers."""
        if spent + wanted * cost <= self.evaluations:
            return wanted
        rows = min(wanted, int((self.evaluations - spent) / cost) + 1)
        while rows > 0 and spent + rows * cost > self.evaluations:
            rows -= 1
        return max(rows, 0)


def real_number(name: str, value: Any) -> float:
    try:
        if isinstance(value, bool | str | bytes):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError, RuntimeError):
        raise TypeError(f"{name} must be one number, not {value!r}") from None
    if isnan(number):
        raise ValueError(f"{name} must be a number, not NaN")
    return number
