"""The contract between an algorithm and the driver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from torch import Tensor

from torchgomea.base.host import Array, to_device
from torchgomea.base.state import Stateful
from torchgomea.search.known import KnownPoints
from torchgomea.search.requests import Answer, Steps
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task


@dataclass
class PaidFor:
    """What a checkpoint keeps for good, from which a search can be rebuilt."""

    evaluations: float
    best: Solutions | None  # without a gray box's terms
    archives: list[Solutions]
    populations: dict[str, list[Solutions]]  # by member, smallest first


class Search(Stateful, ABC):
    """The changing state of one run.

    Between generations, `state()` and the task's generator determine all that follows. The driver
    may drop a generation at any request, so the reports below hold at every request too, and
    reading them changes nothing.
    """

    # Of its state. Raise it when that changes, and a checkpoint of another is rebuilt, not loaded.
    version = 1
    known: KnownPoints | None = None  # the values that it remembers
    overlaps = False  # whether it has `spare` points, and learns from them

    @abstractmethod
    def generation(self) -> Steps[None]:
        """Advance one generation; the first one evaluates the start points."""

    @abstractmethod
    def best_scores(self) -> Scores | None:
        """The `[k]` best so far (k = 1 for one objective), or None before the first answer."""

    @abstractmethod
    def best_x(self) -> Tensor:
        """The `[k, dim]` points of `best_scores`. May be a view of live state, or a large copy."""

    def spare(self, count: int) -> Tensor | None:
        """At any request: so many points besides, if it `overlaps`. Their values come to `take`."""
        return None

    def take(self, x: Tensor, outputs: Answer) -> None:
        """At any request: full evaluations that no generation waits for, of any points."""

    def best_rows(self, rows: Array) -> Tensor:
        """Some rows of `best_x`."""
        x = self.best_x()
        return x[to_device(rows, x.device)]

    def welcome(self, points: Solutions) -> None:
        """At any request: the best of another search of this problem, without their terms."""

    @property
    def converged(self) -> bool:
        """Whether further generations are of no use."""
        return False

    @property
    def is_infeasible(self) -> bool:
        """Whether it has found a point from which no step leads nearer to the constraints."""
        return False

    def multipliers_at(self, x: Tensor) -> Tensor | None:
        """`[c]`, if it knows them for this `[1, dim]`."""
        return None

    @property
    def reference(self) -> Tensor | None:
        """The `[m]` hypervolume reference point that steers the search, in minimised signs."""
        return None

    def choices(self) -> str:
        """What the search has chosen for itself, for a result's summary."""
        return ""

    def metrics(self) -> dict[str, float]:
        """Numbers to log, such as `population_size`."""
        return {}

    def adopt(self, populations: list[Solutions]) -> None:
        """Before the first generation: go on from these, with models that start anew."""

    def rebuild(self, paid: PaidFor) -> None:
        """Before the first generation: go on from a run whose working state is lost."""
        self.adopt(paid.populations.get("", []))


class Algorithm(ABC):
    """Frozen settings, from which any number of searches can start."""

    @property
    def _most_points(self) -> int | None:
        """Of a front that is returned, if the settings say."""
        return None

    @abstractmethod
    def start(self, task: Task) -> Search:
        """Refuse a task that these settings cannot handle, or set up a search. No evaluations."""
