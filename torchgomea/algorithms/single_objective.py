"""The search of any algorithm that minimises one fitness with a multi-start of populations."""

from torch import Tensor

from torchgomea.algorithms.gomea import MixingPopulation
from torchgomea.algorithms.multistart import MultiStart, Population
from torchgomea.base.host import to_host
from torchgomea.mixing.trail import Trail
from torchgomea.search.algorithm import Search
from torchgomea.search.requests import Steps
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions


class SingleObjectiveSearch(Search):
    saved = ("starts", "record")

    def __init__(self, starts: MultiStart) -> None:
        self.starts = starts
        self.record = Solutions.none()  # the best solution up to the end of the last generation

    def generation(self) -> Steps[None]:
        population = yield from self.starts.generation()
        if (best := self.best()) is not self.record:
            self.record = best.clone()
        self._end_those_overtaken_by(population)
        self.starts.drop_ended()

    def best(self) -> Solutions:
        """The best solution so far as one row, or none; possibly a view, or without `kept`."""
        solutions, row = self._best_row()
        if trail := self._trail_below(solutions, row):
            return trail.point()
        return solutions if solutions is self.record else solutions[row : row + 1]

    def best_scores(self) -> Scores | None:
        solutions, row = self._best_row()
        if trail := self._trail_below(solutions, row):
            return trail.scores
        return solutions.scores[row : row + 1] if len(solutions) else None

    def best_x(self) -> Tensor:
        return self.best().x

    @property
    def converged(self) -> bool:
        return self.starts.ended

    def metrics(self) -> dict[str, float]:
        return self.starts.metrics()

    def adopt(self, populations: list[Solutions]) -> None:
        self.starts.adopt(populations)
        bests = (rows[rows.scores.fitness.argmin(0)] for rows in populations)
        self.record = min(bests, key=lambda row: float(row.scores.fitness), default=self.record)

    def _best_row(self) -> tuple[Solutions, int]:
        running = self.starts.running
        if running is None or not len(running.solutions):
            return self.record, 0
        fitness = to_host(running.solutions.scores.fitness)
        if len(self.record) and float(self.record.scores.fitness) <= fitness.min():
            return self.record, 0
        return running.solutions, int(fitness.argmin())

    def _trail_below(self, solutions: Solutions, row: int) -> Trail | None:
        """The running population's trail, if that holds a better point than this one."""
        running = self.starts.running
        trail = running.mixing.trail if isinstance(running, MixingPopulation) else None
        if trail is None or (scores := trail.scores) is None:
            return None
        return trail if float(scores.f) < float(solutions.scores.f[row]) else None

    def _end_those_overtaken_by(self, larger: Population) -> None:
        populations = self.starts.populations
        smaller = populations[: populations.index(larger)]
        if smaller and self._overtakes(larger.solutions, smaller[-1].solutions):
            for population in smaller:
                population.ended = True

    def _overtakes(self, larger: Solutions, smaller: Solutions) -> bool:
        """In both best and median. The paper compares means, which one worse change can spoil."""
        ours, theirs = larger.scores.fitness, smaller.scores.fitness
        return bool((ours.median() < theirs.median()) & (ours.min() < theirs.min()))


class MeansSearch(SingleObjectiveSearch):
    def _overtakes(self, larger: Solutions, smaller: Solutions) -> bool:
        return bool(larger.scores.fitness.mean() < smaller.scores.fitness.mean())
