"""The answers that a search has had since a saved generation boundary."""

from time import perf_counter
from typing import Any

from torch import Tensor

from torchgomea.run.open_requests import OpenRequest, fingerprint
from torchgomea.search.algorithm import Search
from torchgomea.search.requests import Answer, Points
from torchgomea.search.task import Task

# Where generations are quick the log spans several, so copying the state stays this cheap.
SNAPSHOT_SHARE = 0.05
# But it ends once it outweighs the state, or this many bytes if the state is small.
LEAST_LOG_BYTES = 1 << 20
# One generation's terms can far outweigh the state. Past twice the state, or this many bytes
# if that is more, their values are left out, and evaluated again on resuming.
TERM_LOG_BYTES = 32 << 20
_TENSOR_BYTES = 500  # about what a tensor and its entry take besides their numbers


class Journal:
    """A snapshot, which only a boundary allows, and all that the search has met since."""

    def __init__(self, problem: dict[str, Any]) -> None:
        self.problem = problem  # described at the start, as its data may change during a run
        self.search: dict[str, Any] | None = None  # None until the first generation starts
        self.generator: Tensor | None = None
        self.tolerance: dict[str, Any] | None = None
        self.answers: list[dict[str, Any]] = []
        self._snapshot_seconds = 0.0
        self._taken_at = 0.0
        self._state_bytes = self._log_bytes = 0

    def at_boundary(self, search: Search, task: Task) -> None:
        cheap = (perf_counter() - self._taken_at) * SNAPSHOT_SHARE >= self._snapshot_seconds
        if cheap or self._log_bytes >= max(self._state_bytes, LEAST_LOG_BYTES):
            self.start_anew(search, task)

    def start_anew(self, search: Search, task: Task) -> None:
        began = perf_counter()
        self.search, self.generator = search.state(), task.generator.get_state()
        self.tolerance, self.answers = task.tolerance.state(), []
        self._state_bytes, self._log_bytes = _count_bytes(self.search), 0
        self._taken_at = perf_counter()
        self._snapshot_seconds = self._taken_at - began

    def record(self, answered: OpenRequest, answer: Answer) -> None:
        self._log_bytes += _count_bytes(answer)
        full = self._log_bytes > max(2 * self._state_bytes, TERM_LOG_BYTES)
        tables = None if full and answered.request.answers_terms else on_host(answer)
        self.answers.append({"request": answered.fingerprint, "answer": tables})

    def record_spares(self, x: Tensor) -> None:
        self._log_bytes += _TENSOR_BYTES
        self.answers.append({"spares": fingerprint(Points(x)) if len(x) else [0, 0]})

    def record_stray(self, x: Tensor, answer: Answer) -> None:
        self._log_bytes += _count_bytes([x, *answer])
        self.answers.append({"x": on_host([x])[0], "answer": on_host(answer)})


def on_host(answer: Answer) -> Answer:
    """Copies, as the search may go on to change its answer in place."""
    return [table.to("cpu", copy=True) for table in answer]


def _count_bytes(value: Any) -> int:
    if isinstance(value, Tensor):
        return value.nbytes + _TENSOR_BYTES
    if isinstance(value, dict):
        value = list(value.values())
    return sum(map(_count_bytes, value)) if isinstance(value, list) else 0
