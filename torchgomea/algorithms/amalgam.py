"""AMaLGaM, the adapted maximum-likelihood Gaussian model. Sections are those of Bosman 2010."""

from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from torchgomea.algorithms.multistart import MultiStart, Population
from torchgomea.algorithms.single_objective import SingleObjectiveSearch
from torchgomea.base.arguments import make_plain, one_of, optional_whole_number, true_or_false
from torchgomea.base.host import to_device, to_host
from torchgomea.base.memory import BYTES_PER_COVARIANCE, POPULATION_COPIES, require_memory
from torchgomea.base.state import Stateful
from torchgomea.sampling.mixture import MODELS, Mixture
from torchgomea.sampling.parameters import (
    AMS_LENGTH,
    SMALLEST_POPULATION,
    Factorisation,
    guideline_size,
    nis_limit,
    selection_size,
)
from torchgomea.sampling.redrawing import OutOfBounds, redraws
from torchgomea.search.algorithm import Algorithm, Search
from torchgomea.search.requests import Steps
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

# Counted in the code: the search for a Bayesian graph keeps several more such tables.
_BYTES_PER_ENTRY = {"full": BYTES_PER_COVARIANCE, "bayesian": 128, "univariate": 0}


@dataclass(frozen=True)
class AMaLGaM(Algorithm):
    """Samples each generation from one normal distribution, for one objective.

    Args:
        model: Which dependencies are learned: "full" for all, "bayesian" for up to five for each
            variable, "univariate" for none.
        population: A fixed size, or None for interleaved multi-start.
        out_of_bounds: What becomes of a sample beyond a bound: "clip", the default, or "redraw".
        paper: Whether to follow Bosman 2010 where we depart from it: the default is "redraw".

    Raises:
        TypeError: A setting is of the wrong type.
        ValueError: `population` is below 4, or a setting is not one of its choices.

    Example:
        >>> import torchgomea as tg, torchgomea_problems as problems
        >>> problem = problems.rotated_ellipsoid(4)
        >>> print(tg.minimize(problem, tg.AMaLGaM(), target=1e-6, seed=1).stop)
        target
    """

    model: Factorisation = "full"
    population: int | None = None
    _: KW_ONLY
    out_of_bounds: OutOfBounds | None = None
    paper: bool = False

    def __post_init__(self) -> None:
        make_plain(self)
        one_of("model", self.model, MODELS)
        optional_whole_number("population", self.population, SMALLEST_POPULATION)
        Sampling.read(self.model, self.paper, self.out_of_bounds)

    def start(self, task: Task) -> Search:
        if task.objectives > 1:
            raise ValueError(
                f"AMaLGaM takes one objective, but the problem has {task.objectives}; use MAMaLGaM"
            )
        size = self.population or max(round(guideline_size(self.model, task.dim)), task.batch_size)
        check_memory(task, self.model, 1, size)
        sampling = Sampling.read(self.model, self.paper, self.out_of_bounds)
        create, growing = partial(AmalgamPopulation, task, sampling), self.population is None
        return AmalgamSearch(
            MultiStart(task, create, size, growing=growing, row_bytes=row_bytes(task))
        )


@dataclass(frozen=True)
class Sampling:
    """How the distributions of a run are fitted and sampled."""

    model: Factorisation
    paper: bool = False
    redraws: bool = False
    shifts: bool = True  # whether any sample follows the AMS

    @staticmethod
    def read(model: Factorisation, paper: bool, out_of_bounds: OutOfBounds | None) -> "Sampling":
        paper = true_or_false("paper", paper)
        return Sampling(model, paper, redraws(out_of_bounds, by_default=paper))

    def mixture(self, task: Task, clusters: int) -> Mixture:
        return Mixture(task, self.model, clusters, redraws=self.redraws)


class AmalgamSearch(SingleObjectiveSearch):
    def _overtakes(self, larger: Solutions, smaller: Solutions) -> bool:
        """By their best alone: samples are kept unjudged, so a fast search has a poor median."""
        return bool(larger.scores.fitness.min() < smaller.scores.fitness.min())


class AmalgamPopulation(Population):
    saved = (*Population.saved, "run")

    def __init__(self, task: Task, sampling: Sampling, size: int, _level: int) -> None:
        super().__init__(task, size)
        self.run = AmalgamRuns(task, sampling, size)

    def evolve(self) -> Steps[None]:
        """Section 5."""
        offspring = yield from self.evaluate(self.run.propose(self.solutions))
        self.run.learn(self.solutions, offspring)
        self.ended = self.run.mixture.collapsed


class AmalgamRuns(Stateful):
    """Run i minimises objective i on the i-th `size` rows, the first of which is its elitist."""

    saved = ("mixture", "stretches")

    def __init__(self, task: Task, sampling: Sampling, size: int) -> None:
        self._task, self._size, self._runs = task, size, np.arange(task.objectives)
        self._selected = selection_size(size)
        self.mixture = sampling.mixture(task, task.objectives)
        self.stretches = [0] * task.objectives  # each run's NIS, the no-improvement stretch
        self._labels = self._runs.repeat(size - 1)
        places = np.tile(np.arange(size - 1), task.objectives)
        self._shifts = AMS_LENGTH * sampling.shifts * (places < self._selected // 2)
        self._varied = to_device(self._labels * size + places + 1, task.device)

    def propose(self, solutions: Solutions) -> Tensor:
        """Select, estimate, keep the elitists, and sample the other rows, `τ/2` with AMS."""
        order = self._own_fitness(solutions).argsort(stable=True)[:, : self._selected]
        order += torch.arange(0, len(solutions), self._size, device=order.device).unsqueeze(1)
        best = solutions[order[:, 0]]
        self.mixture.fit(solutions.x[order], best.x)
        solutions[:: self._size] = best
        return self.mixture.sample(self._labels, self._shifts)

    def learn(self, solutions: Solutions, offspring: Solutions) -> None:
        """SDR-AVS on the average of the offspring that beat their elitist; then they move in."""
        improved = self._own_fitness(offspring) < self._own_fitness(solutions)[:, :1]
        succeeded = to_host(improved.any(1))
        at_rest = to_host(self.mixture.multipliers)[:, 0] <= 1
        stretches = np.where(succeeded, 0, self.stretches + at_rest)
        self.stretches = stretches.tolist()

        runs = to_device(self._runs[succeeded], self._task.device)
        weights = improved[runs].to(offspring.x).unsqueeze(1)
        x = offspring.x.unflatten(0, improved.shape)[runs]
        averages = (weights @ x)[:, 0] / weights.sum(-1)
        self.mixture.adapt(averages, self._runs[succeeded], stretches >= nis_limit(self._task.dim))
        replace_with_valid(solutions, self._varied, offspring)

    def best_rows(self, offspring: Solutions) -> Tensor:
        """`[runs]`, each run's best of its offspring."""
        places = self._own_fitness(offspring).argmin(1)
        return places + torch.arange(0, len(offspring), self._size - 1, device=places.device)

    def _own_fitness(self, solutions: Solutions) -> Tensor:
        """`[runs, n]`, each run's rows in that run's objective."""
        return solutions.scores.fitness.unflatten(0, (len(self._runs), -1)).diagonal(0, 0, 2).T


def replace_with_valid(solutions: Solutions, rows: Tensor, offspring: Solutions) -> None:
    """Overwrite `rows`. Where the function gave no value, the old solution stays."""
    valid = offspring.scores.valid
    if not valid.all():
        rows, offspring = rows[valid], offspring[valid]
    solutions[rows] = offspring


def row_bytes(task: Task) -> int:
    return POPULATION_COPIES * task.dim * task.dtype.itemsize


def check_memory(task: Task, model: Factorisation, clusters: int, size: int) -> None:
    """Refuse `clusters` distributions and `size` solutions that cannot fit."""
    smaller = "a smaller population" if model == "univariate" else 'model="univariate"'
    gomea = "RVGOMEA" if task.objectives == 1 else "MORVGOMEA"
    require_memory(
        _BYTES_PER_ENTRY[model] * clusters * task.dim**2 + size * row_bytes(task),
        f"the {model} model with {size:,} solutions of {task.dim:,} variables",
        f"use {smaller}, or {gomea}, which models small sets of variables",
    )
