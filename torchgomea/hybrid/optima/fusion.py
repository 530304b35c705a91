"""The best child of two points of a gray box, each of whose blocks comes from one or the other.

This is *Fusion Moves for Markov Random Field Optimization* by Lempitsky, Rother, Roth and Blake.
Where the parents differ in separate pieces, it is partition crossover.
"""

import numpy as np
import scipy
import torch
from torch import Tensor

from torchgomea.base.host import Array, to_device, to_host
from torchgomea.descent.differences import term_weights
from torchgomea.hybrid.optima.cut import best_choice
from torchgomea.hybrid.optima.graph import TermGraph, components
from torchgomea.search.requests import AllTerms, SomeTerms, Steps
from torchgomea.search.task import Task

# Measured: a child takes the host as long as so many calls, and so many numbers for each link.
CUT_CALLS, _CUT_NUMBERS = 6, 100


def cut_numbers(graph: TermGraph) -> int:
    return _CUT_NUMBERS * (int(graph.links.nnz) + graph.count)


def fused(
    task: Task, graph: TermGraph, x: Tensor, donor: Tensor, weights: Tensor
) -> Steps[Tensor | None]:
    """`[1, dim]`, with the donor's blocks that lower the objectives by `[1, m]` weights, if any do.

    They violate no local constraint. But if `x` does, they are those that lessen the violation.
    """

    def mixed(chosen: Array) -> Tensor:
        return donor.where(to_device(chosen[graph.blocks], x.device), x)

    slopes = yield from term_weights(task, x, [weights, x.new_zeros(1, task.problem.constraints)])
    tables = yield AllTerms(torch.cat([x, donor]))
    costs = _Costs(task, slopes, [table[:1] for table in tables])
    together = [costs(family, table[1:])[0] for family, table in enumerate(tables)]
    # No choice gains much more than this, so any greater cost is as good as forbidden.
    most = -2 * sum(rises.clip(max=0).sum() for rises in together)
    if not 0 < most < np.inf:
        return None
    # A term's rise is shared by its blocks. What one adds by changing alone goes on its links.
    alone, apart = np.zeros(graph.count), [np.empty(0)]
    for family, (corners, rises) in enumerate(zip(graph.corners, together, strict=True)):
        blocks = corners.blocks if corners.blocks.size else corners.slots
        sizes = (blocks >= 0).sum(1)
        shares = rises.clip(max=most) / sizes
        alone += np.bincount(blocks[blocks >= 0], shares.repeat(sizes), graph.count)
        if corners.blocks.shape[1] > 1:
            singles = costs(family, (yield from _singles(task, family, corners.slots, x, donor)))
            excess = (singles.clip(max=most) - shares) / (sizes - 1).clip(1)
            apart.append(excess.T.ravel()[graph.pairs[family][2]])
    firsts, seconds, _ = map(np.concatenate, zip(*graph.pairs, strict=True))
    entries = np.concatenate(apart), (firsts, seconds)
    chosen = best_choice(alone, scipy.sparse.csr_array(entries, shape=graph.links.shape))
    if chosen.any() and any(own.blocks.shape[1] > 2 for own in graph.corners):
        tables = yield AllTerms(mixed(chosen))
        chosen = _gaining(graph, chosen, [costs(*entry)[0] for entry in enumerate(tables)])
    return mixed(chosen) if chosen.any() else None


def _singles(task: Task, family: int, slots: Array, x: Tensor, donor: Tensor) -> Steps[Tensor]:
    """`[m, terms, ...]`: each term, with each of its blocks alone from the donor."""
    assert task.structure is not None
    terms = task.structure.families[family]
    is_taken = to_device(slots == np.arange(slots.max() + 1)[:, None, None], x.device)
    v = terms.variables_at(donor).where(is_taken, terms.variables_at(x))
    [values] = yield SomeTerms([(family, slice(None), v)], len(terms) / task.structure.term_count)
    return values


def _gaining(graph: TermGraph, chosen: Array, rises: list[Array]) -> Array:
    """A cut only estimates terms of three blocks or more, so each piece is checked alone."""
    pieces = np.full(len(chosen) + 1, -1)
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
