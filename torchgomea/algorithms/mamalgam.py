"""MAMaLGaM-X and X+, after Bosman (2010)."""

from dataclasses import dataclass

import torch

from torchgomea.algorithms.amalgam_models import advised_size, check_memory, row_bytes
from torchgomea.algorithms.amalgam_runs import AmalgamRuns
from torchgomea.algorithms.mamalgam_mixture import FrontMixture
from torchgomea.algorithms.multi_objective import ArchivedPopulation, MultiObjectiveSearch
from torchgomea.algorithms.multistart import MultiStart
from torchgomea.algorithms.search import Algorithm, Search
from torchgomea.algorithms.settings import SMALLEST_POPULATION
from torchgomea.arguments import one_of, optional_whole_number
from torchgomea.pareto.archive import Archive
from torchgomea.problem.requests import Steps
from torchgomea.problem.task import Task
from torchgomea.sampling.mixture import MODELS

_CLUSTERS = 20
# With fewer, a cluster would have no room for samples beside its elitists.
_LEAST_PER_CLUSTER = 2


@dataclass(frozen=True)
class MAMaLGaM(Algorithm):
    """Samples each generation from a mixture of normal distributions, for several objectives.

    Args:
        model: Which dependencies are learned: "full" for all, "bayesian" for up to five for each
            variable, "univariate" for none.
        plus: Whether an AMaLGaM for each objective runs beside the mixture (X+).
        clusters: The distributions in the mixture; by default 20, or fewer in a small population.
        population: The mixture's fixed size, or None for interleaved multi-start. Each run of
            `plus` adds `2 * population / clusters` solutions.
    """

    model: str = "full"
    plus: bool = True
    clusters: int | None = None
    population: int | None = None

    def __post_init__(self) -> None:
        one_of("model", self.model, MODELS)
        if not isinstance(self.plus, bool):
            raise TypeError(f"plus must be True or False, not {self.plus!r}")
        optional_whole_number("clusters", self.clusters)
        optional_whole_number("population", self.population, SMALLEST_POPULATION)
        if self.population and self.population < _LEAST_PER_CLUSTER * (self.clusters or 0):
            raise ValueError(
                f"population={self.population} is too small for clusters={self.clusters}; "
                f"each cluster needs {_LEAST_PER_CLUSTER} solutions"
            )

    def start(self, task: Task) -> Search:
        if task.objectives == 1:
            raise ValueError("MAMaLGaM needs two or more objectives; for one, use AMaLGaM")
        advised = advised_size(self.model, task.dim)
        clusters = self.clusters or _CLUSTERS
        if self.population and not self.clusters:
            clusters = max(1, min(clusters, 2 * self.population // advised))
        size = self.population or clusters * advised // 2
        runs = task.objectives * self.plus
        size += runs * (2 * size // clusters)
        check_memory(task, self.model, clusters + runs, size)
        archive = Archive(task.objectives)
        starts = MultiStart(
            task,
            lambda size, _: MixturePopulation(task, archive, self.model, size, clusters, runs),
            size,
            growing=self.population is None,
            row_bytes=row_bytes(task),
        )
        return MultiObjectiveSearch(starts, archive)


class MixturePopulation(ArchivedPopulation):
    """The mixture's rows, then those of the single-objective runs. They share only the archive."""

    saved = (*ArchivedPopulation.saved, "front", "runs")

    def __init__(
        self, task: Task, archive: Archive, model: str, size: int, clusters: int, runs: int
    ) -> None:
        super().__init__(task, size, archive)
        # Clusters overlap by half, so a run that matches one has twice a cluster's rows.
        run_size = 2 * size // (clusters + 2 * runs)
        self._split = size - runs * run_size
        self.front = FrontMixture(task, archive, model, self._split, clusters)
        self.runs = AmalgamRuns(task, model, run_size) if runs else None

    def evolve(self) -> Steps[None]:
        mixed, single = self.solutions[: self._split], self.solutions[self._split :]
        x = self.front.propose(mixed)
        count = len(x)
        if self.runs is not None:
            x = torch.cat([x, self.runs.propose(single)])
        offspring = yield from self.evaluate(x)

        admitted = self.archive.offer(offspring)
        self.front.learn(mixed, offspring[:count], admitted[admitted < count])
        self.ended = self.front.mixture.collapsed
        if self.runs is not None:
            self.runs.learn(single, offspring[count:])
            self.ended &= self.runs.mixture.collapsed
