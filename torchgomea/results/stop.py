"""Why a run ended."""

from enum import StrEnum


class Stop(StrEnum):
    """Why a run ended. Each member equals its string, and has `advice` on what to do next.

    Attributes:
        TARGET: A target was reached.
        MAX_EVALS: The evaluations are used up.
        MAX_SECONDS: The time is used up.
        STALLED: A run without limits made no more progress.
        CONVERGED: The search has no more points to try.
        CALLBACK: The callback gave a true answer.
        INTERRUPTED: Ctrl-C, SIGTERM or Ctrl-Break ended the run.
        ERROR: An exception ended the run.
        NO_VALID_POINT: No point had finite values.
        INFEASIBLE: No point met the constraints, and descents found no way nearer to them.
        UNBOUNDED: The objective goes on improving as variables without bounds run off.
        RUNNING: The run has not ended.
        UNKNOWN: The result was loaded from a CSV, which does not say.
    """

    TARGET = "target"
    MAX_EVALS = "max_evals"
    MAX_SECONDS = "max_seconds"
    STALLED = "stalled"
    CONVERGED = "converged"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"
    ERROR = "error"
    NO_VALID_POINT = "no_valid_point"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    RUNNING = "running"
    UNKNOWN = "unknown"

    @property
    def advice(self) -> str:
        """A sentence on what happened, and what to do next."""
        return _ADVICE[self]


ORDINARY_ENDS = (Stop.MAX_EVALS, Stop.MAX_SECONDS, Stop.STALLED, Stop.CONVERGED)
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
    Stop.INFEASIBLE: (
        "The constraints seem impossible to meet; see in g which are violated, or try another x0."
    ),
    Stop.UNBOUNDED: (
        "The problem seems to have no optimum; check the objective's sign, or add bounds."
    ),
    Stop.RUNNING: "The run has not ended.",
    Stop.UNKNOWN: "A CSV holds the points alone; JSON and NPZ keep the run too.",
}
