"""UHV-GOMEA: RV-GOMEA on sets of points, with the uncrowded hypervolume as their fitness."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from torchgomea.algorithms.multistart import MultiStart, Population
from torchgomea.algorithms.rv_gomea import RVPopulation
from torchgomea.algorithms.single_objective import SingleObjectiveSearch
from torchgomea.algorithms.uhv.mixing import ShrinkingSampler, UHVMixer
from torchgomea.algorithms.uhv.objective import UHVObjective
from torchgomea.algorithms.uhv.search import UHVAlgorithm, UHVSearch
from torchgomea.algorithms.uhv.slots import SlotFOS, slot_means, slot_order
from torchgomea.base.arguments import optional_whole_number
from torchgomea.base.memory import POPULATION_COPIES, fitting, require_memory
from torchgomea.linkage.models import Tree
from torchgomea.mixing.gom import OptimalMixing
from torchgomea.sampling.parameters import SMALLEST_POPULATION, selection_size
from torchgomea.search.requests import Steps
from torchgomea.search.task import Task

_FIRST_POPULATION = 40


@dataclass(frozen=True)
class UHVGOMEA(UHVAlgorithm):
    """Evolves sets of points towards the greatest hypervolume, without gradients.

    Args:
        points: The size of a set.
        reference: The hypervolume's reference point, in the problem's signs; chosen if None.
        linkage: None varies one point at a time (Lm); `Tree()` also groups of neighbours (Lt).
        population: A fixed number of sets, or None for interleaved multi-start.
        width: The most linkage sets in a wave. 1 is the paper's set-by-set order.
    """

    _: KW_ONLY
    linkage: Tree | None = None
    population: int | None = None
    width: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.linkage, Tree | None):
            raise ValueError(
                f"linkage must be None, to vary whole points, or Tree(), not {self.linkage!r}"
            )
        optional_whole_number("population", self.population, SMALLEST_POPULATION)
        optional_whole_number("width", self.width)

    def start(self, task: Task) -> UHVSearch:
        return UHVGOMEASearch(self._objective(task), self)


class UHVPopulation(RVPopulation):
    """Each row is a set. `kept[0]` has its points' values, `[size, points, columns]`."""

    def __init__(self, mixer: UHVMixer, size: int, settings: UHVGOMEA) -> None:
        self.mixer, self.objective, tree = mixer, mixer.objective, settings.linkage
        dim = self.objective.task.dim
        # Lt's bound (section 3.2.2) also keeps every covariance matrix smaller than the selection.
        largest = (tree.max_size or selection_size(size) - 1) if tree else dim
        self._slots = SlotFOS(self.objective.points, dim, largest // dim, mixer.task.device)
        sampler = ShrinkingSampler(mixer.task, 1, self._slots.count)
        super().__init__(OptimalMixing(mixer, self._slots, sampler, settings.width), size)

    def evolve(self) -> Steps[None]:
        self._reorder()
        yield from super().evolve()

    def rescore(self) -> None:
        """Follow a change of the reference point."""
        self.solutions.scores = self.objective.score(self.solutions.kept[0])

    def _reorder(self) -> None:
        """Give each slot like points in all sets, so that one distribution can describe them."""
        sets, values = self.solutions, self.solutions.kept[0]
        f = self.objective.objectives(values)
        self._slots.means = slot_means(f)
        if (order := slot_order(f, self._slots.means)) is not None:
            x, order = sets.x.unflatten(1, (self.objective.points, -1)), order.unsqueeze(2)
            sets.x = x.gather(1, order.expand_as(x)).flatten(1)
            sets.kept[0] = values.gather(1, order.expand_as(values))


class UHVGOMEASearch(UHVSearch):
    saved: ClassVar[tuple[str, ...]] = (*UHVSearch.saved, "evolution")

    def __init__(self, objective: UHVObjective, settings: UHVGOMEA) -> None:
        super().__init__(objective)
        self.mixer, self.settings = UHVMixer(objective, self.best), settings
        starts = MultiStart(
            self.mixer.task,
            self._population,
            self._first_size(),
            growing=settings.population is None,
            row_bytes=self.mixer.row_bytes,
        )
        self.evolution = SingleObjectiveSearch(starts)

    def _first_size(self) -> int:
        each = POPULATION_COPIES * self.mixer.row_bytes
        size = self.settings.population or max(
            min(_FIRST_POPULATION, fitting(each)), SMALLEST_POPULATION
        )
        require_memory(
            size * each,
            f"{size:,} sets of {self.objective.points:,} points of {self.task.dim:,} variables",
            "use fewer sets or points, or UHVAdam",
        )
        return size

    def _population(self, size: int, level: int) -> Population:
        return UHVPopulation(self.mixer, size, self.settings)

    def _advance(self) -> Steps[None]:
        if not self.best:
            yield from self._begin()
        yield from self.evolution.generation()

    def _begin(self) -> Steps[None]:
        if self.task.x0 is not None:
            self.mixer.task.x0 = (yield from self._warm_start(self.task.x0)).view(1, -1)

    def _rescore(self) -> None:
        for population in self.evolution.starts.populations:
            assert isinstance(population, UHVPopulation)
            population.rescore()

    @property
    def converged(self) -> bool:
        return self.evolution.converged

    def metrics(self) -> dict[str, float]:
        return super().metrics() | self.evolution.metrics()
