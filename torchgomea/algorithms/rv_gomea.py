"""RV-GOMEA. Sections are those of Bouter, Alderliesten and Bosman 2021."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

import numpy as np
import torch

from torchgomea.algorithms.gomea import (
    MixingPopulation,
    check_mixing,
    default_linkage,
    first_cluster_size,
    read_form,
)
from torchgomea.algorithms.multistart import MultiStart
from torchgomea.algorithms.pair import Pair
from torchgomea.algorithms.relinking import Relinking
from torchgomea.algorithms.single_objective import MeansSearch, SingleObjectiveSearch
from torchgomea.base.arguments import make_plain
from torchgomea.base.host import Array, to_host
from torchgomea.linkage.models import FromEvaluations, Full, Linkage, Univariate
from torchgomea.linkage.probing import Interactions
from torchgomea.mixing.acceptance import Improvement
from torchgomea.mixing.factory import MixingFactory, SamplerName
from torchgomea.mixing.gom import OptimalMixing, Participants
from torchgomea.pareto.clustering import scattered
from torchgomea.sampling.membership import Membership
from torchgomea.sampling.parameters import selection_size
from torchgomea.sampling.redrawing import OutOfBounds
from torchgomea.search.algorithm import Algorithm, Search
from torchgomea.search.requests import Steps
from torchgomea.search.task import Task

NIS_MAX = 100  # section 7.4
_TIE_VARIABLES = 1000  # Ours: enough to tell tied solutions apart, and cheap at any dimension
_MOST_COUPLED_VARIABLES = 200  # Ours: above this, a full covariance matrix takes too long to learn
_SEPARABLE_EVALUATIONS = 400  # Ours: about what a separable problem needs for each variable
_ROUNDING_ULPS = 32  # Ours: values that are this close may differ by rounding alone


@dataclass(frozen=True)
class RVGOMEA(Algorithm):
    """The real-valued gene-pool optimal mixing evolutionary algorithm, for one objective.

    Unless `linkage` or `sampler` is changed, a black box of up to 200 variables shares its
    evaluations with a second search, by `Full()` linkage and the CMA sampler.

    Args:
        linkage: Which variables vary together; by default `FromTerms()` or `Univariate()`.
        sampler: "amalgam" estimates each linkage set's normal distribution anew; "cma" adapts it.
        population: A fixed size for each search, or None for interleaved multi-start.
        width: The most linkage sets in a wave. 1 is the paper's set-by-set order.
        out_of_bounds: What becomes of a sample beyond a bound: "clip", the default, or "redraw".
        paper: Whether to follow Bouter et al. 2021 where we depart from it, with one search.

    Raises:
        TypeError: A setting is of the wrong type.
        ValueError: A setting is out of range, or not one of its choices.

    Example:
        >>> import torchgomea as tg, torchgomea_problems as problems
        >>> settings = tg.RVGOMEA(tg.linkage.Blocks(5), sampler="cma")
        >>> print(tg.minimize(problems.soreb(10), settings, target=1e-6, seed=1).stop)
        target
    """

    linkage: Linkage | None = None
    sampler: SamplerName = "amalgam"
    population: int | None = None
    width: int | None = None
    _: KW_ONLY
    out_of_bounds: OutOfBounds | None = None
    paper: bool = False

    def __post_init__(self) -> None:
        make_plain(self)
        check_mixing(self.linkage, self.sampler, self.population, self.width)
        read_form(self.paper, self.out_of_bounds)

    def start(self, task: Task) -> Search:
        if task.objectives > 1:
            raise ValueError(
                f"RVGOMEA takes one objective, but the problem has {task.objectives}; use MORVGOMEA"
            )
        kind = MeansSearch if self.paper else SingleObjectiveSearch
        if isinstance(self.linkage, FromEvaluations):
            search = kind(self._multistart(task, Univariate()))
            interactions = Interactions(task, self.linkage.max_size)
            return Relinking(search, partial(self._multistart, task), interactions)
        search = kind(self._multistart(task, self.linkage or default_linkage(task)))
        unknown = self.linkage is None and self.sampler == "amalgam" and task.structure is None
        if self.paper or not unknown or not 1 < task.dim <= _MOST_COUPLED_VARIABLES:
            return search
        coupled = SingleObjectiveSearch(replace(self, sampler="cma")._multistart(task, Full()))
        return Pair(search, coupled, _SEPARABLE_EVALUATIONS * task.dim)

    def _multistart(self, task: Task, linkage: Linkage) -> MultiStart:
        form = read_form(self.paper, self.out_of_bounds)
        factory = MixingFactory(task, linkage, self.sampler, self.width, form=form)
        return MultiStart(
            task,
            lambda size, _: RVPopulation(factory.mixing(), size),
            self.population or first_cluster_size(linkage, factory),
            growing=self.population is None,
            row_bytes=factory.mixer.row_bytes,
        )


class RVPopulation(MixingPopulation):
    """Row 0 holds the elitist, which is not varied."""

    def __init__(self, mixing: OptimalMixing, size: int) -> None:
        super().__init__(mixing, size, varied=size - 1)

    def evolve(self) -> Steps[None]:
        """Algorithm 1 of section 6."""
        random = self.task.host_random()
        selection = self._select(random)  # truncation selection and elitism, 7.1
        who = self._participants(selection, random)
        improved = yield from self.mixing.vary(who)  # estimation, GOM, AVS and AMS, 7.1 to 7.3
        if self.update_nis(improved).max() >= NIS_MAX:
            yield from self._force_improvements(who)  # 7.4
        yield from self.mixing.mixer.refresh(self.solutions, self.age)  # re-evaluation, 6
        self.ended = self._is_one_point() or (who.stalled and self.mixing.sampler.collapsed)

    def _select(self, random: np.random.Generator) -> Array:
        """The rows of the selection, best first. Copies the elitist to row 0."""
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

    def _participants(self, selection: Array, random: np.random.Generator) -> Participants:
        """All but the elitist are varied, and `⌊τn/2⌋` of them follow the AMS.

        Once the population's NIS is at its limit, sampling contracts around the elitist.
        """
        task, solutions, stalled = self.task, self.solutions, self.stretch >= NIS_MAX
        return Participants(
            *self.models_data(selection[None]),
            varied=solutions[1:],
            membership=Membership(),
            shifted=torch.arange(len(selection) // 2, device=task.device),
            rule=Improvement(task, random, solutions.scores.fitness[0].clone()),
            random=random,
            stalled=stalled,
            centre=solutions.x[:1] if stalled else None,
        )

    def _force_improvements(self, who: Participants) -> Steps[None]:
        """Move the solutions whose NIS is at its limit towards the best one."""
        stuck = (self.stretches >= NIS_MAX).nonzero()[:, 0]
        best = self.solutions.scores.fitness.argmin().expand(len(stuck))
        yield from self.mixing.force_improvements(who, stuck, self.solutions[best])
        self.stretches[stuck] = 0

    def _is_one_point(self) -> bool:
        """Whether the solutions differ by no more than rounding, in fitness and in place.

        Near an optimum, rounding in the fitness allows about its square root in place.
        """
        rounding = _ROUNDING_ULPS * torch.finfo(self.task.dtype).eps
        fitness = to_host(self.solutions.scores.fitness)
        if np.ptp(fitness) > rounding * abs(fitness.min()):
            return False
        low, high = self.solutions.x.aminmax(dim=0)
        start_low, start_high = self.task.init
        return bool((high - low <= rounding**0.4 * (start_high - start_low + high.abs())).all())
