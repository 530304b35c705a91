"""RV-GOMEA, after Bouter, Alderliesten and Bosman (2021)."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchgomea.algorithms.multistart import MultiStart, Population
from torchgomea.algorithms.portfolio import Portfolio
from torchgomea.algorithms.settings import check_mixing, default_linkage, first_cluster_size
from torchgomea.algorithms.single_objective import SingleObjectiveSearch
from torchgomea.base.host import Array, to_device, to_host
from torchgomea.linkage.models import Full, Linkage
from torchgomea.mixing.acceptance import Improvement
from torchgomea.mixing.factory import MixingFactory
from torchgomea.mixing.gom import OptimalMixing, Participants
from torchgomea.pareto.clustering import scattered
from torchgomea.sampling.membership import Membership
from torchgomea.sampling.parameters import selection_size
from torchgomea.search.algorithm import Algorithm, Search
from torchgomea.search.requests import Steps
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

# Generations without improvement before a solution is forced, or a population may shrink.
_PATIENCE = 100
# Ties are told apart by this many variables at most.
_TIE_VARIABLES = 1000
# Up to here a black box also gets a model of all variables together.
_MOST_COUPLED_VARIABLES = 200
# About what a separable problem needs for each variable.
_SEPARABLE_EVALUATIONS = 400


@dataclass(frozen=True)
class RVGOMEA(Algorithm):
    """Real-valued gene-pool optimal mixing, for one objective.

    With no settings at all, a black box of up to 200 variables shares its evaluations with a
    second search, by `Full()` linkage and the CMA sampler.

    Args:
        linkage: Which variables vary together; by default `FromTerms()` or `Univariate()`.
        sampler: "amalgam" estimates each set's normal distribution anew; "cma" adapts it.
        population: A fixed size, or None for interleaved multi-start.
        width: The most linkage sets in a wave. 1 is the paper's set-by-set order.
    """

    linkage: Linkage | None = None
    sampler: str = "amalgam"
    population: int | None = None
    width: int | None = None

    def __post_init__(self) -> None:
        check_mixing(self.linkage, self.sampler, self.population, self.width)

    def start(self, task: Task) -> Search:
        if task.objectives > 1:
            raise ValueError(
                f"RVGOMEA takes one objective, but the problem has {task.objectives}; use MORVGOMEA"
            )
        search = self._search(task, self.linkage or default_linkage(task), self.sampler)
        unknown = self == RVGOMEA() and task.gray_box is None
        if not unknown or not 1 < task.dim <= _MOST_COUPLED_VARIABLES:
            return search
        coupled = self._search(task, Full(), "cma")
        return Portfolio(search, coupled, _SEPARABLE_EVALUATIONS * task.dim)

    def _search(self, task: Task, linkage: Linkage, sampler: str) -> SingleObjectiveSearch:
        factory = MixingFactory(task, linkage, sampler, self.width)
        size = self.population or first_cluster_size(linkage, sampler, factory)
        starts = MultiStart(
            task,
            lambda size, _: RVPopulation(factory.mixing(), size),
            size,
            growing=self.population is None,
            row_bytes=factory.mixer.row_bytes,
        )
        return SingleObjectiveSearch(starts)


class RVPopulation(Population):
    """Row 0 holds the best solution, and is not varied."""

    saved = (*Population.saved, "mixing", "stretches", "stretch")

    def __init__(self, mixing: OptimalMixing, size: int) -> None:
        super().__init__(mixing.mixer.task, size)
        self.mixing = mixing
        # Generations without improvement: of each varied solution, and of them all.
        self.stretches = torch.zeros(size - 1, dtype=torch.int64, device=self.task.device)
        self.stretch = 0

    def evaluate(self, x: Tensor) -> Steps[Solutions]:
        return self.mixing.mixer.evaluate(x)

    def evolve(self) -> Steps[None]:
        task, solutions, random = self.task, self.solutions, self.task.host_random()
        members = self._select(random)
        stalled = self.stretch >= _PATIENCE
        who = Participants(
            solutions.x,
            to_device(members[None], task.device),
            varied=solutions[1:],
            membership=Membership(),
            shifted=torch.arange(len(members) // 2, device=task.device),
            rule=Improvement(task, random, solutions.scores.fitness[0].clone()),
            random=random,
            stalled=stalled,
            centre=solutions.x[:1] if stalled else None,
        )
        progressed = yield from self.mixing.vary(who)

        self.stretches.add_(1).masked_fill_(progressed, 0)
        stretches = to_host(self.stretches)
        self.stretch = self.stretch + 1 if stretches.min() else 0
        if stretches.max() >= _PATIENCE:
            stuck = (self.stretches >= _PATIENCE).nonzero()[:, 0]
            best = solutions.scores.fitness.argmin().expand(len(stuck))
            yield from self.mixing.force_improvements(who, stuck, solutions[best])
            self.stretches[stuck] = 0
        yield from self.mixing.mixer.refresh(solutions, self.age)
        self.ended = self._is_one_point() or (stalled and self.mixing.sampler.collapsed)

    def _select(self, random: np.random.Generator) -> Array:
        """The rows to learn from, best first. Copies the best solution to row 0."""
        solutions, count = self.solutions, selection_size(self.size)
        fitness = to_host(solutions.scores.fitness)[:, 0].copy()
        order = np.argsort(fitness[1:], kind="stable") + 1
        if fitness[0] < fitness[order[0]]:
            order = np.concatenate([[0], order])
        else:
            solutions[0] = solutions[int(order[0])]
        tied = order[fitness[order] == fitness[order[0]]]
        if len(tied) <= count:
            return order[:count]
        # On a plateau, keep the model wide.
        sample = solutions.x[:, :: -(-self.task.dim // _TIE_VARIABLES)]
        return tied[scattered(to_host(sample)[tied], count, random)]

    def _is_one_point(self) -> bool:
        """Whether the solutions differ by no more than rounding, in fitness and in place."""
        rounding = 32 * torch.finfo(self.task.dtype).eps
        fitness = to_host(self.solutions.scores.fitness)
        if np.ptp(fitness) > rounding * abs(fitness.min()):
            return False
        low, high = self.solutions.x.aminmax(dim=0)
        start_low, start_high = self.task.init
        return bool((high - low <= rounding**0.4 * (start_high - start_low + high.abs())).all())
