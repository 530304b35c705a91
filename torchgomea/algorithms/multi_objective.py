"""The search of any algorithm whose multi-start of populations fills one archive."""

from torch import Tensor

from torchgomea.algorithms.multistart import MultiStart, Population
from torchgomea.base.host import to_host
from torchgomea.pareto.archive import Archive
from torchgomea.pareto.dominance import dominated
from torchgomea.search.algorithm import Search
from torchgomea.search.requests import Steps
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

# A population ends when it has less than this share of all non-dominated solutions.
_LEAST_SHARE = 0.1


class ArchivedPopulation(Population):
    """A population whose start points are offered to the archive."""

    def __init__(self, task: Task, size: int, archive: Archive) -> None:
        super().__init__(task, size)
        self.archive = archive

    def notice(self, solutions: Solutions) -> None:
        self.archive.offer(solutions)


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
        return self.archive.scores if len(self.archive) else None

    def best_x(self) -> Tensor:
        return self.archive.x

    @property
    def converged(self) -> bool:
        return self.starts.ended

    def metrics(self) -> dict[str, float]:
        return self.starts.metrics() | {"archive_size": len(self.archive)}

    def _end_those_left_behind(self) -> None:
        populations = self.starts.populations
        tables = [to_host(p.solutions.scores.fitness).astype(float) for p in populations]
        counts = [(~dominated(table, self.archive.fitness)).sum() for table in tables]
        for population, count in zip(populations[:-1], counts, strict=False):
            if count >= _LEAST_SHARE * sum(counts):
                return
            population.ended = True
