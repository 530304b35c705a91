"""The search of any algorithm whose populations fill one elitist archive (Bouter et al. 2017)."""

from torch import Tensor

from torchgomea.algorithms.multistart import MultiStart
from torchgomea.base.arguments import optional_whole_number
from torchgomea.base.host import to_host
from torchgomea.pareto.archive import Archive
from torchgomea.pareto.dominance import dominated
from torchgomea.search.algorithm import Search
from torchgomea.search.requests import Steps
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions

_LEAST_SHARE = 0.1  # of the non-dominated solutions, for a population to go on (2017, section 4.2)
LEAST_PER_CLUSTER = 2  # Ours: with fewer, a cluster has no room for samples beside its elitists


def check_clusters(clusters: int | None, population: int | None) -> None:
    optional_whole_number("clusters", clusters)
    if population and population < LEAST_PER_CLUSTER * (clusters or 0):
        raise ValueError(
            f"population={population} is too small for clusters={clusters}; "
            f"each cluster needs {LEAST_PER_CLUSTER} solutions"
        )


class MultiObjectiveSearch(Search):
    saved = ("starts", "archive")

    def __init__(self, starts: MultiStart, archive: Archive) -> None:
        self.starts, self.archive = starts, archive

    def generation(self) -> Steps[None]:
        population = yield from self.starts.generation()
        self.archive.relax()
        if population is not self.starts.populations[0]:
            self._end_those_left_behind()
        self.starts.drop_ended()

    def best_scores(self) -> Scores | None:
        return self.archive.so_far().scores if len(self.archive) else None

    def best_x(self) -> Tensor:
        return self.archive.so_far().x

    @property
    def converged(self) -> bool:
        return self.starts.ended

    def metrics(self) -> dict[str, float]:
        return self.starts.metrics() | {"archive_size": len(self.archive)}

    def adopt(self, populations: list[Solutions]) -> None:
        self.starts.adopt(populations)

    def _end_those_left_behind(self) -> None:
        populations = self.starts.populations
        tables = [to_host(p.solutions.scores.fitness).astype(float) for p in populations]
        counts = [(~dominated(table, self.archive.fitness)).sum() for table in tables]
        for population, count in zip(populations[:-1], counts, strict=False):
            if count >= _LEAST_SHARE * sum(counts):
                return
            population.ended = True
