"""The best child of two points of a gray box, each of whose blocks comes from one or the other.

This is *Fusion Moves for Markov Random Field Optimization* by Lempitsky, Rother, Roth and Blake.
Where the parents differ in separate pieces, it is partition crossover.
"""

from functools import cached_property

import numpy as np
import scipy
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.descent.differences import term_weights
from torchgomea.hybrid.optima.cut import best_choice
from torchgomea.hybrid.optima.graph import TermGraph, components, ordered_pairs
from torchgomea.search.requests import AllTerms, SomeTerms, Steps
from torchgomea.search.task import Task

_CUT_NUMBERS = 100  # measured: a link takes as long to cut as so many numbers to evaluate


class Fusion:
    calls = 6  # measured: what a child takes on the host, however small

    def __init__(self, task: Task, graph: TermGraph) -> None:
        assert task.structure is not None
        self._task, self._box, self._graph = task, task.structure, graph

    @property
    def numbers(self) -> int:
        """About the host's work for a child."""
        return _CUT_NUMBERS * (self._graph.links.nnz + self._graph.count)

    def child(self, x: Tensor, donor: Tensor, weights: Tensor) -> Steps[Tensor | None]:
        """`x`, with those blocks of the donor that lower its weighted objectives, if any do.

        They violate no local constraint. But if `x` does, they are those that lessen the violation.

        Args:
            x: `[1, dim]`.
            donor: `[1, dim]`.
            weights: `[1, objectives]`.
        """
        graph, limits = self._graph, x.new_zeros(1, self._task.problem.constraints)
        slopes = yield from term_weights(self._task, x, [weights, limits])
        tables = yield AllTerms(torch.cat([x, donor]))
        costs = _Costs(self._task, slopes, [table[:1] for table in tables])
        together = [costs(family, table[1:])[0] for family, table in enumerate(tables)]
        # No choice gains much more than this, so any greater cost is as good as forbidden.
        most = -2 * sum(rises.clip(max=0).sum() for rises in together)
        if not 0 < most < np.inf:
            return None
        alone, apart = np.zeros(graph.count), []
        for family, (corners, rises) in enumerate(zip(graph.corners, together, strict=True)):
            blocks = corners.blocks if corners.blocks.size else corners.slots
            sizes = (blocks >= 0).sum(1)
            shares = rises.clip(max=most) / sizes
            alone += np.bincount(blocks[blocks >= 0], shares.repeat(sizes), graph.count)
            if corners.blocks.shape[1] > 1:
                singles = costs(family, (yield from self._singles(family, x, donor)))
                excess = (singles.clip(max=most) - shares) / (sizes - 1).clip(1)
                apart.append(excess.T.ravel()[self._pairs[family][2]])
        firsts, seconds, _ = map(np.concatenate, zip(*self._pairs, strict=True))
        entries = np.concatenate([[], *apart]), (firsts, seconds)
        chosen = best_choice(alone, scipy.sparse.csr_array(entries, shape=graph.links.shape))
        if chosen.any() and any(own.blocks.shape[1] > 2 for own in graph.corners):
            tables = yield AllTerms(self._mixed(x, donor, chosen))
            chosen = self._gaining(chosen, [costs(*entry)[0] for entry in enumerate(tables)])
        return self._mixed(x, donor, chosen) if chosen.any() else None

    @cached_property
    def _pairs(self) -> list[tuple[Array, Array, Array]]:
        return list(map(ordered_pairs, self._graph.corners))

    def _singles(self, family: int, x: Tensor, donor: Tensor) -> Steps[Tensor]:
        """`[m, terms, ...]`: each term, with only its first block from the donor, its second, ..."""
        terms, corners = self._box.families[family], self._graph.corners[family]
        slots = to_device(corners.slots, x.device)
        is_taken = slots == torch.arange(corners.blocks.shape[1], device=x.device).view(-1, 1, 1)
        v = terms.variables_at(donor).where(is_taken, terms.variables_at(x))
        [values] = yield SomeTerms([(family, slice(None), v)], len(terms) / self._box.term_count)
        return values

    def _mixed(self, x: Tensor, donor: Tensor, chosen: Array) -> Tensor:
        return donor.where(to_device(chosen[self._graph.blocks], x.device), x)

    def _gaining(self, chosen: Array, rises: list[Array]) -> Array:
        """A cut only estimates terms of three blocks or more, so each piece is checked alone."""
        graph, pieces = self._graph, np.full(len(chosen) + 1, -1)
        pieces[:-1][chosen] = components(graph.links[chosen][:, chosen])
        totals = np.zeros(pieces.max() + 2)
        for corners, own in zip(graph.corners, rises, strict=True):
            if corners.blocks.size:
                np.add.at(totals, pieces[corners.blocks].max(1), own)
        return chosen & (totals[pieces[:-1]] < 0)


class _Costs:
    """By how much terms are worse than a parent's. What is not allowed is infinitely worse."""

    def __init__(self, task: Task, slopes: list[Tensor], parent: list[Tensor]) -> None:
        assert task.structure is not None
        self._task, self._slopes, self._count = task, slopes, len(task.structure.terms)
        self._parent = [task.violations(*entry) for entry in enumerate(parent)]
        self._is_feasible = not any(own.any() for own in self._parent[self._count :])

    def __call__(self, family: int, values: Tensor) -> Array:
        """`[n, terms]`, from a family's `[n, terms, ...]` values."""
        rises = torch.atleast_3d(self._task.violations(family, values) - self._parent[family])
        if family < self._count:
            rises = rises * (self._slopes[family] * self._is_feasible)
        elif self._is_feasible:
            rises = rises.masked_fill(rises > 0, torch.inf)
        return to_host(rises.sum(2).double().nan_to_num_(torch.inf, torch.inf, torch.inf))
