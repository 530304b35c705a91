"""The generation of MAMaLGaM-X: a mixture with one normal distribution per stretch of the front."""

from math import ceil

import numpy as np
import torch
from torch import Tensor

from torchgomea.algorithms.amalgam_runs import replace_with_valid
from torchgomea.host import Array, to_device, to_host
from torchgomea.mixing.gom import MEAN_SHIFT_LENGTH, SELECTED_SHARE
from torchgomea.pareto import clustering
from torchgomea.pareto.archive import Archive
from torchgomea.pareto.bklm import balanced_clusters
from torchgomea.pareto.dominance import ranks
from torchgomea.problem.solutions import Solutions
from torchgomea.problem.task import Task
from torchgomea.sampling.mixture import Mixture
from torchgomea.state import Stateful


class FrontMixture(Stateful):
    """Each cluster refills an equal run of rows: archive members first, shifted samples last."""

    saved = ("mixture", "clustered", "stretch")

    def __init__(self, task: Task, archive: Archive, model: str, size: int, clusters: int) -> None:
        self._task, self._archive, self._clusters = task, archive, clusters
        self._selected = max(2, int(SELECTED_SHARE * size))
        self._patience = 2 + (25 + task.dim) // clusters
        self.mixture = Mixture(task, model, clusters)
        self.clustered: Tensor | None = None  # [clusters, s, m], the last members' objectives
        self.stretch = 0  # generations without a new archive member

        self._labels = np.arange(size) * clusters // size
        self._places = np.arange(size) - np.searchsorted(self._labels, self._labels)
        # Twice the paper's share: elitists fill most of the selection, and with fewer shifted
        # samples a univariate mixture stalls in a curved valley.
        shifted = ceil(self._selected / clusters)
        self._shifts = MEAN_SHIFT_LENGTH * (self._places >= size // clusters - shifted)
        # From one proposal: the rows it fills, and the scaled objective means of its clusters.
        self._fresh: Array
        self._span: Array
        self._means: Array

    def propose(self, solutions: Solutions) -> Tensor:
        """Copy in the elitists, and sample points for the other rows."""
        random = self._task.host_random()
        members = self._cluster(solutions, random)
        self.mixture.fit(solutions.x[to_device(members, self._task.device)])

        front = self._archive.front / self._span
        most = np.full(self._clusters, max(1, self._selected // self._clusters))
        elitists = clustering.elitists(front, self._means, most, random)
        kept = self._places < np.array([len(own) for own in elitists])[self._labels]
        self._archive.copy_to(solutions, np.flatnonzero(kept), np.concatenate(elitists))
        self._fresh = np.flatnonzero(~kept)
        return self.mixture.sample(self._labels[self._fresh], self._shifts[self._fresh])

    def learn(self, solutions: Solutions, offspring: Solutions, admitted: Array) -> None:
        """Adapt to the evaluated proposals that the archive `admitted`, and keep them all."""
        if len(admitted):
            self.stretch = 0
        elif self.mixture.multipliers.max() <= 1:
            self.stretch += 1
        successes = offspring[to_device(admitted, self._task.device)]
        labels = clustering.closest(to_host(successes.scores.f) / self._span, self._means)
        stalled = np.full(self._clusters, self.stretch >= self._patience)
        self.mixture.adapt(successes.x, labels, stalled)
        replace_with_valid(solutions, to_device(self._fresh, self._task.device), offspring)

    def _cluster(self, solutions: Solutions, random: np.random.Generator) -> Array:
        """Select, cluster and register. Returns `[clusters, s]`, the rows to learn from."""
        f, rank = (
            to_host(solutions.scores.f).astype(float),
            ranks(to_host(solutions.scores.fitness)),
        )
        rows = clustering.select_by_rank(rank, f / clustering.ranges(f), self._selected, random)
        self._span = clustering.ranges(f[rows])
        points = f / self._span
        size = min(self._selected, max(2, 2 * self._selected // self._clusters))
        members = rows[balanced_clusters(points[rows], self._clusters, size, random)]
        if self.clustered is not None:
            previous = clustering.register(points[members], to_host(self.clustered) / self._span)
            self.mixture.reorder(to_device(previous, self._task.device))
        self.clustered, self._means = torch.from_numpy(f[members]), points[members].mean(1)
        return members
