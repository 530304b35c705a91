"""One population of MO-RV-GOMEA."""

from dataclasses import dataclass
from math import ceil

import numpy as np
import torch
from torch import Tensor

from torchgomea.algorithms.multi_objective import ArchivedPopulation
from torchgomea.host import Array, to_device, to_host
from torchgomea.mixing.engine import Engine
from torchgomea.mixing.gom import SELECTED_SHARE, Round
from torchgomea.mixing.pareto_acceptance import ParetoAcceptance, Scalarisation
from torchgomea.pareto import clustering
from torchgomea.pareto.archive import Archive
from torchgomea.pareto.dominance import ranks
from torchgomea.pareto.scatter import scattered
from torchgomea.pareto.tchebycheff import associate, spread_weights
from torchgomea.problem.requests import Steps
from torchgomea.problem.solutions import Solutions
from torchgomea.sampling.membership import Clusters

_GENERATIONS_TO_FIND_A_FRONT = 64


@dataclass(frozen=True)
class Trading:
    """On what grounds a solution trades one objective for another."""

    by_archive: bool
    by_distance: bool
    utopia: Array | None  # [m], minimised
    scaled: bool


class MOPopulation(ArchivedPopulation):
    """Given more clusters than objectives, cluster `j` minimises objective `j` alone."""

    saved = (*ArchivedPopulation.saved, "mixing", "stretches", "stretch", "clustered", "weights")

    def __init__(
        self, engine: Engine, archive: Archive, trading: Trading, size: int, clusters: int
    ) -> None:
        task = engine.task
        super().__init__(task, size, archive)
        self._trading, self._clusters = trading, clusters
        self._specialists = task.objectives if clusters > task.objectives else 0
        self._patience = 2 + (25 + task.dim) // (task.objectives + 1)
        self.mixing = engine.mixing(clusters)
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

        round_ = Round(
            solutions.x,
            to_device(members, task.device),
            varied=solutions,
            membership=Clusters(labels, self._clusters, task.device, task.dtype),
            shifted=to_device(self._choose_shifted(labels, random), task.device),
            rule=self._rule(labels, span, random),
            random=random,
            stalled=self.stretch >= self._patience,
        )
        progressed = yield from self.mixing.vary(round_)

        self.stretches.add_(1).masked_fill_(progressed, 0)
        stretches = to_host(self.stretches)
        self.stretch = self.stretch + 1 if stretches.min() else 0
        if len(stuck := np.flatnonzero(stretches > self._patience)):
            closest = clustering.nearest(self.archive.front / span, means, 1)[:, 0]
            rows, donors = to_device(stuck, task.device), self.archive[closest[labels[stuck]]]
            yield from self.mixing.force_improvements(round_, rows, donors)
            self.stretches[rows] = 0
        yield from self.mixing.mixer.refresh(solutions, self.age)
        self.ended = round_.stalled and self.mixing.sampler.collapsed

    def _cluster(
        self, points: Array, fitness: Array, rank: Array, random: np.random.Generator
    ) -> Array:
        """`[clusters, s]`, the rows that each cluster learns from, best first."""
        count = max(2, int(SELECTED_SHARE * self.size))
        size = min(count, max(2, 2 * count // self._clusters))
        own = [np.lexsort((rank, fitness[:, j]))[:size] for j in range(self._specialists)]
        selection = clustering.select_by_rank(rank, points, count, random)
        # Leaders keep away from the ends of the front, which have their own clusters.
        pool = points[np.concatenate([[rows[0] for rows in own], selection]).astype(int)]
        leaders = pool[scattered(pool, self._clusters - len(own), random, taken=len(own))]
        middle = selection[clustering.nearest(points[selection], leaders, size)]
        middle = np.take_along_axis(middle, np.argsort(rank[middle], kind="stable"), 1)
        return np.vstack([*own, middle])

    def _register(self, clustered: Array, span: Array) -> None:
        first = self._specialists
        if self.clustered is not None and self._clusters - first > 1:
            old = to_host(self.clustered)
            previous = first + clustering.register(clustered[first:] / span, old[first:] / span)
            self.mixing.reorder(to_device(np.r_[:first, previous], self.task.device))
        self.clustered = torch.from_numpy(clustered)

    def _copy_elitists(
        self, labels: Array, rank: Array, means: Array, span: Array, random: np.random.Generator
    ) -> None:
        """Let archive members replace the worst-ranked solutions of their clusters."""
        counts = (SELECTED_SHARE * np.bincount(labels, minlength=self._clusters)).astype(int)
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
        replaced = ~(is_better & (labels[rows] < self._specialists))
        self.archive.copy_to(self.solutions, rows[replaced], members[replaced])
        self.stretches.index_fill_(0, to_device(rows[replaced], self.task.device), 0)

    def _choose_shifted(self, labels: Array, random: np.random.Generator) -> Array:
        shuffled = random.permutation(self.size)
        clusters = [shuffled[labels[shuffled] == k] for k in range(self._clusters)]
        return np.concatenate([rows[: ceil(SELECTED_SHARE * len(rows) / 2)] for rows in clusters])

    def _rule(self, labels: Array, span: Array, random: np.random.Generator) -> ParetoAcceptance:
        task, trading, may_trade = self.task, self._trading, labels >= self._specialists
        counts = may_trade | (labels == np.arange(task.objectives)[:, None])
        # A solution cares most about the objectives in which it leads, which spreads the front.
        f = to_host(self.solutions.scores.f).astype(float)
        lead = 1 - f.T.argsort().argsort() / self.size
        focus = to_device((counts * lead / span[:, None])[..., None], task.device, task.dtype)
        scalarisation = None
        if trading.by_distance:
            if self.weights is None:
                self.weights = torch.from_numpy(spread_weights(self.size, task.objectives, random))
            weights = to_host(self.weights) / (span if trading.scaled else 1)
            own = associate(f - f.min(0), weights, random)
            scalarisation = Scalarisation(weights[own], trading.utopia)
        additive = task.gray_box is not None and task.gray_box.combine is None
        return ParetoAcceptance(
            self.archive, random, focus, may_trade, scalarisation, trading.by_archive, additive
        )
