"""UHV-GOMEA: RV-GOMEA on solution sets, with the UHV as their fitness (Ha 2022, section 3.2)."""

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

_FIRST_POPULATION = 40  # the smallest N of the thesis's experiments
# Ours: every change in a wave is scored on all pairs of points, with no look at the clock between.
_PAIRS_PER_WAVE = 1 << 23


@dataclass(frozen=True)
class UHVGOMEA(UHVAlgorithm):
    """Evolves a few points towards the greatest hypervolume of 2 or 3 objectives, without slopes.

    Args:
        points: The size of a solution set, at most 1,000.
        reference: The hypervolume's reference point, in the problem's signs; chosen if None.
        linkage: None varies one point at a time (Lm); `Tree()` also groups of neighbours (Lt).
        population: A fixed number of solution sets, or None for interleaved multi-start.
        width: The most linkage sets in a wave. 1 is the thesis's set-by-set order.

    Raises:
        TypeError: A setting is of the wrong type.
        ValueError: A setting is out of range, or not one of its choices.

    Example:
        >>> import torchgomea as tg, torchgomea_problems as problems
        >>> settings = tg.UHVGOMEA(points=5, reference=(11, 11))
        >>> result = tg.minimize(problems.genmed_convex(4), settings, max_evals=2_000, seed=1)
        >>> tuple(result.f.shape)
        (5, 2)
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
    """Each row is a solution set. `kept[0]` has its points' values, `[size, points, columns]`."""

    def __init__(self, mixer: UHVMixer, size: int, settings: UHVGOMEA) -> None:
        self.mixer, self.objective, tree = mixer, mixer.objective, settings.linkage
        dim = self.objective.task.dim
        # Lt's bound (section 3.2.2) also keeps every covariance matrix smaller than the selection.
        largest = (tree.max_size or selection_size(size) - 1) if tree else dim
        points = self.objective.points
        widest = max(1, _PAIRS_PER_WAVE // (size * points**2))
        self._slots = SlotFOS(points, dim, min(largest // dim, points), mixer.task.device, widest)
        sampler = ShrinkingSampler(mixer.task, 1, self._slots.count)
        super().__init__(OptimalMixing(mixer, self._slots, sampler, settings.width), size)

    def evolve(self) -> Steps[None]:
        """Algorithm 2."""
        self._reorder()  # section 3.2.2
        yield from super().evolve()  # selection, estimation and GOM, as in RV-GOMEA

    def rescore(self) -> None:
        """Follow a change of the reference point."""
        self.solutions.scores = self.objective.score(self.solutions.kept[0])

    def _reorder(self) -> None:
        """Give a slot like points in all solution sets, so that one distribution fits them."""
        population, values = self.solutions, self.solutions.kept[0]
        f = self.objective.objectives(values)
        self._slots.means = slot_means(f)
        if (order := slot_order(f, self._slots.means)) is not None:
            x, order = population.x.unflatten(1, (self.objective.points, -1)), order.unsqueeze(2)
            population.x = x.gather(1, order.expand_as(x)).flatten(1)
            population.kept[0] = values.gather(1, order.expand_as(values))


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
        wanted = max(_FIRST_POPULATION, self.task.batch_size // self.objective.points)
        fits = min(fitting(each), fitting(each, self.task.budget))
        size = self.settings.population or max(min(wanted, fits), SMALLEST_POPULATION)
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
