"""UHV-GOMEA: RV-GOMEA on solution sets, with the UHV as their fitness (Ha 2022, section 3.2)."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from torchgomea.algorithms.multistart import MultiStart, Population
from torchgomea.algorithms.single_objective import SingleObjectiveSearch
from torchgomea.algorithms.uhv.mixing import UHVMixer
from torchgomea.algorithms.uhv.objective import UHVObjective
from torchgomea.algorithms.uhv.population import UHVPopulation, Variation
from torchgomea.algorithms.uhv.search import UHVAlgorithm, UHVSearch
from torchgomea.algorithms.uhv.thesis import ThesisPopulation
from torchgomea.base.arguments import optional_whole_number
from torchgomea.base.memory import POPULATION_COPIES, fitting, require_memory
from torchgomea.linkage.models import Tree
from torchgomea.mixing.form import Form
from torchgomea.sampling.parameters import SMALLEST_POPULATION
from torchgomea.sampling.redrawing import OutOfBounds, redraws
from torchgomea.search.requests import Steps
from torchgomea.search.task import Task

_FIRST_POPULATION = 40  # the smallest N of the thesis's experiments
_THESIS_POPULATION = 200  # the thesis's N where it does not tune it (section 4.5)


@dataclass(frozen=True)
class UHVGOMEA(UHVAlgorithm):
    """Evolves a few points towards the greatest hypervolume of 2 or 3 objectives, without slopes.

    Args:
        points: The size of a solution set, at most 1,000.
        reference: The hypervolume's reference point, in the problem's signs; chosen if None.
        linkage: None varies one point at a time (Lm); `Tree()` also groups of neighbours (Lt).
        population: A fixed number of solution sets, or None for interleaved multi-start.
        width: The most linkage sets in a wave. 1 is the thesis's set-by-set order.
        out_of_bounds: What becomes of a sample beyond a bound: "clip", the default, or "redraw".
        paper: Whether to follow Ha 2022 and its program where we depart from them. The defaults
            are then one population of 200, a width of 1 and "redraw".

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
    out_of_bounds: OutOfBounds | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.linkage, Tree | None):
            raise ValueError(
                f"linkage must be None, to vary whole points, or Tree(), not {self.linkage!r}"
            )
        optional_whole_number("population", self.population, SMALLEST_POPULATION)
        optional_whole_number("width", self.width)
        redraws(self.out_of_bounds)

    def start(self, task: Task) -> UHVSearch:
        return UHVGOMEASearch(self._objective(task), self)


class UHVGOMEASearch(UHVSearch):
    saved: ClassVar[tuple[str, ...]] = (*UHVSearch.saved, "evolution")

    def __init__(self, objective: UHVObjective, settings: UHVGOMEA) -> None:
        super().__init__(objective)
        self.mixer, self.settings = UHVMixer(objective, self.best), settings
        form = Form(settings.paper, redraws(settings.out_of_bounds, by_default=settings.paper))
        width = settings.width or (1 if settings.paper else None)
        self.variation = Variation(settings.linkage, width, form)
        starts = MultiStart(
            self.mixer.task,
            self._population,
            self._first_size(),
            growing=settings.population is None and not settings.paper,
            row_bytes=self.mixer.row_bytes,
        )
        self.evolution = SingleObjectiveSearch(starts)

    def _first_size(self) -> int:
        each = POPULATION_COPIES * self.mixer.row_bytes
        wanted = max(_FIRST_POPULATION, self.task.batch_size // self.objective.points)
        if self.settings.paper:
            wanted = _THESIS_POPULATION
        fits = min(fitting(each), fitting(each, self.task.budget))
        size = self.settings.population or max(min(wanted, fits), SMALLEST_POPULATION)
        require_memory(
            size * each,
            f"{size:,} sets of {self.objective.points:,} points of {self.task.dim:,} variables",
            "use fewer sets or points, or UHVAdam",
        )
        return size

    def _population(self, size: int, level: int) -> Population:
        kind = ThesisPopulation if self.settings.paper else UHVPopulation
        return kind(self.mixer, size, self.variation)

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
