"""UHV-GOMEA: RV-GOMEA on sets of points, with the uncrowded hypervolume as their fitness."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from torchgomea.algorithms.multistart import MultiStart, Population
from torchgomea.algorithms.rv_gomea import RVPopulation
from torchgomea.algorithms.settings import SMALLEST_POPULATION
from torchgomea.algorithms.single_objective import SingleObjectiveSearch
from torchgomea.algorithms.uhv_search import UHVAlgorithm, UHVSearch
from torchgomea.arguments import MEMORY_BUDGET, optional_whole_number
from torchgomea.linkage.models import Tree
from torchgomea.mixing.uhv_engine import SetEngine, set_mixer
from torchgomea.mixing.uhv_mixer import SetMixer
from torchgomea.mixing.uhv_slots import slot_means, slot_order
from torchgomea.pareto.uhv_objective import SetObjective
from torchgomea.problem.requests import Steps
from torchgomea.problem.task import Task

_FIRST_POPULATION = 40
_COPIES = 4  # of a population, while it is reordered or evaluated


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
        return EvolutionSearch(self._objective(task), self)


class SetPopulation(RVPopulation):
    """Each row is a set. `kept[0]` has its points' values, `[size, points, columns]`."""

    def __init__(self, mixer: SetMixer, size: int, settings: UHVGOMEA) -> None:
        engine = SetEngine(mixer, size, settings.linkage, settings.width)
        super().__init__(engine, size)
        self.mixer, self.objective, self._slots = mixer, mixer.objective, engine.slots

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


class EvolutionSearch(UHVSearch):
    saved: ClassVar[tuple[str, ...]] = (*UHVSearch.saved, "evolution")

    def __init__(self, objective: SetObjective, settings: UHVGOMEA) -> None:
        super().__init__(objective)
        self.mixer, self.settings = set_mixer(objective, self.best), settings
        starts = MultiStart(
            self.mixer.task,
            self._population,
            self._first_size(),
            growing=settings.population is None,
            row_bytes=self.mixer.row_bytes,
        )
        self.evolution = SingleObjectiveSearch(starts)

    def _first_size(self) -> int:
        fits = MEMORY_BUDGET // (_COPIES * self.mixer.row_bytes)
        size = self.settings.population or max(min(_FIRST_POPULATION, fits), SMALLEST_POPULATION)
        if size > fits:
            raise ValueError(
                f"{size:,} sets of {self.objective.points:,} points of {self.task.dim:,} variables "
                f"need over {MEMORY_BUDGET / 1e9:.0f} GB; use fewer sets or points, or UHVAdam"
            )
        return size

    def _population(self, size: int, level: int) -> Population:
        return SetPopulation(self.mixer, size, self.settings)

    def _advance(self) -> Steps[None]:
        if not self.best:
            yield from self._begin()
        yield from self.evolution.generation()

    def _begin(self) -> Steps[None]:
        if self.task.x0 is not None:
            self.mixer.task.x0 = (yield from self._warm_start(self.task.x0)).view(1, -1)

    def _rescore(self) -> None:
        for population in self.evolution.starts.populations:
            assert isinstance(population, SetPopulation)
            population.rescore()

    @property
    def converged(self) -> bool:
        return self.evolution.converged

    def metrics(self) -> dict[str, float]:
        return super().metrics() | self.evolution.metrics()
