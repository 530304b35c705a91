"""AMaLGaM, the adapted maximum-likelihood Gaussian model of Bosman, Grahl and Thierens."""

from dataclasses import dataclass
from functools import partial

from torchgomea.algorithms.amalgam_models import advised_size, check_memory, row_bytes
from torchgomea.algorithms.amalgam_runs import AmalgamRuns
from torchgomea.algorithms.multistart import MultiStart, Population
from torchgomea.algorithms.search import Algorithm, Search
from torchgomea.algorithms.settings import SMALLEST_POPULATION
from torchgomea.algorithms.single_objective import SingleObjectiveSearch
from torchgomea.arguments import one_of, optional_whole_number
from torchgomea.problem.requests import Steps
from torchgomea.problem.solutions import Solutions
from torchgomea.problem.task import Task
from torchgomea.sampling.mixture import MODELS


@dataclass(frozen=True)
class AMaLGaM(Algorithm):
    """Samples each generation from one normal distribution, for one objective.

    Args:
        model: Which dependencies are learned: "full" for all, "bayesian" for up to five for each
            variable, "univariate" for none.
        population: A fixed size, or None for interleaved multi-start.
    """

    model: str = "full"
    population: int | None = None

    def __post_init__(self) -> None:
        one_of("model", self.model, MODELS)
        optional_whole_number("population", self.population, SMALLEST_POPULATION)

    def start(self, task: Task) -> Search:
        if task.objectives > 1:
            raise ValueError(
                f"AMaLGaM takes one objective, but the problem has {task.objectives}; use MAMaLGaM"
            )
        size = self.population or advised_size(self.model, task.dim)
        check_memory(task, self.model, 1, size)
        create, growing = partial(AmalgamPopulation, task, self.model), self.population is None
        return AmalgamSearch(
            MultiStart(task, create, size, growing=growing, row_bytes=row_bytes(task))
        )


class AmalgamSearch(SingleObjectiveSearch):
    def _overtakes(self, larger: Solutions, smaller: Solutions) -> bool:
        """By their best alone: samples are kept unjudged, so a fast search has a poor median."""
        return bool(larger.scores.fitness.min() < smaller.scores.fitness.min())


class AmalgamPopulation(Population):
    saved = (*Population.saved, "run")

    def __init__(self, task: Task, model: str, size: int, level: int) -> None:
        super().__init__(task, size)
        self.run = AmalgamRuns(task, model, size)

    def evolve(self) -> Steps[None]:
        offspring = yield from self.evaluate(self.run.propose(self.solutions))
        self.run.learn(self.solutions, offspring)
        self.ended = self.run.mixture.collapsed
