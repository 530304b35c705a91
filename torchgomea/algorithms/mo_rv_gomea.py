"""MO-RV-GOMEA."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
import torch
from torch import Tensor

from torchgomea.algorithms.multi_objective import ArchivedPopulation, MultiObjectiveSearch
from torchgomea.algorithms.multistart import MultiStart
from torchgomea.algorithms.settings import check_mixing, default_linkage, first_cluster_size
from torchgomea.base.arguments import one_of, optional_whole_number, real_tensor
from torchgomea.base.host import Array, to_device, to_host
from torchgomea.linkage.models import Linkage
from torchgomea.mixing.factory import MixingFactory
from torchgomea.mixing.gom import Participants
from torchgomea.mixing.pareto_acceptance import ParetoAcceptance, Scalarisation
from torchgomea.pareto import clustering
from torchgomea.pareto.archive import Archive
from torchgomea.pareto.clustering import scattered
from torchgomea.pareto.dominance import ranks
from torchgomea.pareto.tchebycheff import associate, spread_weights
from torchgomea.sampling.membership import Clusters
from torchgomea.sampling.parameters import (
    SELECTION_FRACTION,
    cluster_size,
    nis_limit,
    selection_size,
)
from torchgomea.search.algorithm import Algorithm, Search
from torchgomea.search.requests import Steps
from torchgomea.search.solutions import Solutions
from torchgomea.search.task import Task

ACCEPTANCE_RULES = ("dominance", "tchebycheff-1", "tchebycheff-2")
_LEAST_CLUSTERS, _MOST_CLUSTERS = 5, 60
_CLUSTER_VARIABLES = 120
_LEAST_PER_CLUSTER = 2
_GENERATIONS_TO_FIND_A_FRONT = 64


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
        factory = MixingFactory(task, linkage, self.sampler, self.width, clusters=clusters)
        size = self.population or clusters * first_cluster_size(
            linkage, self.sampler, factory, clusters
        )
        archive = Archive(task.objectives, self.archive_size)
        rule = self.acceptance or ("dominance" if task.objectives == 2 else "tchebycheff-2")
        trade_offs = TradeOffRule(
            by_archive=rule != "tchebycheff-2",
            by_distance=rule != "dominance",
            utopia=self._minimised_utopia(task),
            scaled=self.scaled,
        )
        starts = MultiStart(
            task,
            lambda size, level: MOPopulation(factory, archive, trade_offs, size, clusters + level),
            size,
            growing=self.population is None,
            row_bytes=factory.mixer.row_bytes,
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


@dataclass(frozen=True)
class TradeOffRule:
    """On what grounds a solution trades one objective for another."""

    by_archive: bool
    by_distance: bool
    utopia: Array | None  # [m], minimised
    scaled: bool


class MOPopulation(ArchivedPopulation):
    """Given more clusters than objectives, cluster `j` minimises objective `j` alone."""

    saved = (*ArchivedPopulation.saved, "mixing", "stretches", "stretch", "clustered", "weights")

    def __init__(
        self,
        factory: MixingFactory,
        archive: Archive,
        trade_offs: TradeOffRule,
        size: int,
        clusters: int,
    ) -> None:
        task = factory.task
        super().__init__(task, size, archive)
        self._trade_offs, self._clusters = trade_offs, clusters
        self._single_objective_clusters = task.objectives if clusters > task.objectives else 0
        self._patience = 2 + nis_limit(task.dim) // (task.objectives + 1)
        self.mixing = factory.mixing(clusters)
        # Generations without an accepted change: of each solution, and of them all.
        self.stretches = torch.zeros(size, dtype=torch.int64, device=task.device)
        self.stretch = 0
        self.clustered: Tensor | None = None  # [clusters, s, m], the last members' objectives
        self.weights: Tensor | None = None  # [size, m], for Tchebycheff distances

    @property
    def generation_ratio(self) -> int:
        # A front of three or more objectives takes many solutions to fill, long after it is found.
        filling = self.task.objectives > 2 and self.age > _GENERATIONS_TO_FIND_A_FRONT
        return 2 if filling else super().generation_ratio

    def evaluate(self, x: Tensor) -> Steps[Solutions]:
        return self.mixing.mixer.evaluate(x)

    def evolve(self) -> Steps[None]:
        task, solutions, random = self.task, self.solutions, self.task.host_random()
        f, fitness = to_host(solutions.scores.f).astype(float), to_host(solutions.scores.fitness)
        # A population can lose an objective's whole range that the archive still has.
        rank, span = ranks(fitness), clustering.ranges(np.vstack([f, self.archive.front.mean(0)]))
        points = f / span
        members = self._cluster(points, fitness, rank, random)
        self._register(f[members], span)
        means = points[members].mean(1)
        labels = clustering.assign(points, members, means)
        self._copy_elitists(labels, rank, means, span, random)

        who = Participants(
            solutions.x,
            to_device(members, task.device),
            varied=solutions,
            membership=Clusters(labels, self._clusters, task.device, task.dtype),
            shifted=to_device(self._choose_shifted(labels, random), task.device),
            rule=self._rule(labels, span, random),
            random=random,
            stalled=self.stretch >= self._patience,
        )
        progressed = yield from self.mixing.vary(who)

        self.stretches.add_(1).masked_fill_(progressed, 0)
        stretches = to_host(self.stretches)
        self.stretch = self.stretch + 1 if stretches.min() else 0
        if len(stuck := np.flatnonzero(stretches > self._patience)):
            closest = clustering.nearest(self.archive.front / span, means, 1)[:, 0]
            rows, donors = to_device(stuck, task.device), self.archive[closest[labels[stuck]]]
            yield from self.mixing.force_improvements(who, rows, donors)
            self.stretches[rows] = 0
        yield from self.mixing.mixer.refresh(solutions, self.age)
        self.ended = who.stalled and self.mixing.sampler.collapsed

    def _cluster(
        self, points: Array, fitness: Array, rank: Array, random: np.random.Generator
    ) -> Array:
        """`[clusters, s]`, the rows that each cluster learns from, best first."""
        count = selection_size(self.size)
        size = cluster_size(count, self._clusters)
        own = [
            np.lexsort((rank, fitness[:, j]))[:size] for j in range(self._single_objective_clusters)
        ]
        selection = clustering.select_by_rank(rank, points, count, random)
        # Leaders keep away from the ends of the front, which have their own clusters.
        pool = points[np.concatenate([[rows[0] for rows in own], selection]).astype(int)]
        leaders = pool[scattered(pool, self._clusters - len(own), random, taken=len(own))]
        middle = selection[clustering.nearest(points[selection], leaders, size)]
        middle = np.take_along_axis(middle, np.argsort(rank[middle], kind="stable"), 1)
        return np.vstack([*own, middle])

    def _register(self, clustered: Array, span: Array) -> None:
        first = self._single_objective_clusters
        if self.clustered is not None and self._clusters - first > 1:
            old = to_host(self.clustered)
            previous = first + clustering.register(clustered[first:] / span, old[first:] / span)
            self.mixing.reorder(to_device(np.r_[:first, previous], self.task.device))
        self.clustered = torch.from_numpy(clustered)

    def _copy_elitists(
        self, labels: Array, rank: Array, means: Array, span: Array, random: np.random.Generator
    ) -> None:
        """Let archive members replace the worst-ranked solutions of their clusters."""
        counts = (SELECTION_FRACTION * np.bincount(labels, minlength=self._clusters)).astype(int)
        chosen = clustering.elitists(self.archive.front / span, means, counts, random)
        shuffled = random.permutation(self.size)
        worst_first = shuffled[np.argsort(-rank[shuffled], kind="stable")]
        members = np.concatenate(chosen)
        rows = np.concatenate(
            [worst_first[labels[worst_first] == k][: len(own)] for k, own in enumerate(chosen)]
        )
        objective = labels[rows].clip(max=self.task.objectives - 1)
        own_value = to_host(self.solutions.scores.fitness)[rows, objective]
        is_better = own_value < self.archive.fitness[members, objective]
        replaced = ~(is_better & (labels[rows] < self._single_objective_clusters))
        self.archive.copy_to(self.solutions, rows[replaced], members[replaced])
        self.stretches.index_fill_(0, to_device(rows[replaced], self.task.device), 0)

    def _choose_shifted(self, labels: Array, random: np.random.Generator) -> Array:
        shuffled = random.permutation(self.size)
        clusters = [shuffled[labels[shuffled] == k] for k in range(self._clusters)]
        return np.concatenate(
            [rows[: ceil(SELECTION_FRACTION * len(rows) / 2)] for rows in clusters]
        )

    def _rule(self, labels: Array, span: Array, random: np.random.Generator) -> ParetoAcceptance:
        task, trade_offs, may_trade = (
            self.task,
            self._trade_offs,
            labels >= self._single_objective_clusters,
        )
        counts = may_trade | (labels == np.arange(task.objectives)[:, None])
        # A solution cares most about the objectives in which it leads, which spreads the front.
        f = to_host(self.solutions.scores.f).astype(float)
        lead = 1 - f.T.argsort().argsort() / self.size
        focus = to_device((counts * lead / span[:, None])[..., None], task.device, task.dtype)
        scalarisation = None
        if trade_offs.by_distance:
            if self.weights is None:
                self.weights = torch.from_numpy(spread_weights(self.size, task.objectives, random))
            weights = to_host(self.weights) / (span if trade_offs.scaled else 1)
            own = associate(f - f.min(0), weights, random)
            scalarisation = Scalarisation(weights[own], trade_offs.utopia)
        additive = task.gray_box is not None and task.gray_box.combine is None
        return ParetoAcceptance(
            self.archive, random, focus, may_trade, scalarisation, trade_offs.by_archive, additive
        )
