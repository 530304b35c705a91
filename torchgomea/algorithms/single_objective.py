"""The search of any algorithm that minimises one fitness with a multi-start of populations."""

import torch
from torch import Tensor

from torchgomea.algorithms.multistart import MultiStart, Population
from torchgomea.algorithms.search import Search
from torchgomea.problem.requests import Steps
from torchgomea.problem.scores import Scores
from torchgomea.problem.solutions import Solutions


class SingleObjectiveSearch(Search):
    saved = ("starts", "record")

    def __init__(self, starts: MultiStart) -> None:
        self.starts = starts
        self.record = Solutions.none()  # the best solution at the end of any generation

    def generation(self) -> Steps[None]:
        population = yield from self.starts.generation()
        if (best := self.best()) is not self.record:
            self.record = best.clone()
        self._end_those_overtaken_by(population)
        self.starts.drop_ended()

    def best(self) -> Solutions:
        """The best solution so far as one row, or none; possibly a view."""
        running = self.starts.running
        if running is None or not len(running.solutions):
            return self.record
        fitness = running.solutions.scores.fitness[:, 0]
        if len(self.record):
            fitness = torch.cat([self.record.scores.fitness[:, 0], fitness])
        row = int(fitness.argmin()) - len(self.record)
        return self.record if row < 0 else running.solutions[row : row + 1]

    def best_scores(self) -> Scores | None:
        best = self.best()
        return best.scores if len(best) else None

    def best_x(self) -> Tensor:
        return self.best().x

    @property
    def converged(self) -> bool:
        return self.starts.ended

    def metrics(self) -> dict[str, float]:
        return self.starts.metrics()

    def _end_those_overtaken_by(self, larger: Population) -> None:
        populations = self.starts.populations
        smaller = populations[: populations.index(larger)]
        if smaller:
            fitness = [p.solutions.scores.fitness.double().mean() for p in (larger, smaller[-1])]
            if fitness[0] < fitness[1]:
                for population in smaller:
                    population.ended = True
