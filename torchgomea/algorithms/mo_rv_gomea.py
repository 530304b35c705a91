"""The settings of MO-RV-GOMEA, after Bouter, Luong, Witteveen, Alderliesten and Bosman (2017)."""

from collections.abc import Sequence
from dataclasses import dataclass

from torchgomea.algorithms.mo_population import MOPopulation, Trading
from torchgomea.algorithms.multi_objective import MultiObjectiveSearch
from torchgomea.algorithms.multistart import MultiStart
from torchgomea.algorithms.search import Algorithm, Search
from torchgomea.algorithms.settings import check_mixing, default_linkage, first_cluster_size
from torchgomea.arguments import one_of, optional_whole_number, real_tensor
from torchgomea.host import Array, to_host
from torchgomea.linkage.models import Linkage
from torchgomea.mixing.engine import Engine
from torchgomea.pareto.archive import Archive
from torchgomea.problem.task import Task

ACCEPTANCE_RULES = ("dominance", "tchebycheff-1", "tchebycheff-2")
_LEAST_CLUSTERS, _MOST_CLUSTERS = 5, 60
_CLUSTER_VARIABLES = 120
_LEAST_PER_CLUSTER = 2


@dataclass(frozen=True)
class MORVGOMEA(Algorithm):
    """Real-valued gene-pool optimal mixing, for two or more objectives.

    Args:
        linkage: Which variables vary together; by default chosen from the problem.
        sampler: "amalgam" estimates each set's normal distribution anew; "cma" adapts it.
        acceptance: Which trade-offs a solution takes. "dominance": those that the archive admits.
            "tchebycheff-2": those that shorten its own Tchebycheff distance. "tchebycheff-1":
            both. By default "dominance" for two objectives, and "tchebycheff-2" for more.
        population: A fixed size, or None for interleaved multi-start.
        clusters: How many the first population has; each later one has one more.
        archive_size: The most solutions returned; by default 1,250, or as many as fit in memory.
        width: The most linkage sets in a wave. 1 is the paper's set-by-set order.
        utopia: The point that Tchebycheff distances are measured from, in the user's signs; by
            default the best value so far in each objective.
        scaled: Whether those distances divide each objective by its range. The paper's do not.
    """

    linkage: Linkage | None = None
    sampler: str = "amalgam"
    acceptance: str | None = None
    population: int | None = None
    clusters: int | None = None
    archive_size: int | None = None
    width: int | None = None
    utopia: Sequence[float] | None = None
    scaled: bool = True

    def __post_init__(self) -> None:
        check_mixing(self.linkage, self.sampler, self.population, self.width)
        if self.acceptance is not None:
            one_of("acceptance", self.acceptance, ACCEPTANCE_RULES)
        optional_whole_number("clusters", self.clusters)
        optional_whole_number("archive_size", self.archive_size, 2)
        if self.population and self.population < _LEAST_PER_CLUSTER * (self.clusters or 0):
            raise ValueError(
                f"population={self.population} is too small for clusters={self.clusters}; "
                f"each cluster needs {_LEAST_PER_CLUSTER} solutions"
            )
        if self.utopia is not None:
            point = real_tensor("utopia", self.utopia)
            if point.ndim != 1 or not point.isfinite().all():
                raise ValueError("utopia must hold one finite number for each objective")
            object.__setattr__(self, "utopia", tuple(point.tolist()))

    def start(self, task: Task) -> Search:
        if task.objectives == 1:
            raise ValueError("MORVGOMEA needs two or more objectives; for one, use RVGOMEA")
        clusters = self.clusters or self._default_clusters(task)
        linkage = self.linkage or default_linkage(task)
        engine = Engine(task, linkage, self.sampler, self.width, clusters=clusters)
        size = self.population or clusters * first_cluster_size(
            linkage, self.sampler, engine, clusters
        )
        archive = Archive(task.objectives, self.archive_size)
        rule = self.acceptance or ("dominance" if task.objectives == 2 else "tchebycheff-2")
        trading = Trading(
            by_archive=rule != "tchebycheff-2",
            by_distance=rule != "dominance",
            utopia=self._minimised_utopia(task),
            scaled=self.scaled,
        )
        starts = MultiStart(
            task,
            lambda size, level: MOPopulation(engine, archive, trading, size, clusters + level),
            size,
            growing=self.population is None,
            row_bytes=engine.mixer.row_bytes,
        )
        return MultiObjectiveSearch(starts, archive)

    def _default_clusters(self, task: Task) -> int:
        clusters = max(_LEAST_CLUSTERS, task.objectives + 1)
        if self.population:
            return max(1, min(clusters, self.population // (2 * _LEAST_PER_CLUSTER)))
        # With few variables a cluster is cheap, and the front's detail is what takes the effort.
        if self.linkage is None and task.gray_box is None and task.problem.batched:
            return max(clusters, min(_MOST_CLUSTERS, _CLUSTER_VARIABLES // task.dim))
        return clusters

    def _minimised_utopia(self, task: Task) -> Array | None:
        if self.utopia is None:
            return None
        if len(self.utopia) != task.objectives:
            raise ValueError(
                f"utopia has {len(self.utopia)} values, but there are {task.objectives} objectives"
            )
        point = to_host(real_tensor("utopia", self.utopia))
        return point if task.signs is None else point * to_host(task.signs)
