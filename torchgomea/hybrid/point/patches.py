"""Many local trials in one descent, on a gray box whose terms are local.

Patches of a point are displaced, and the whole descends. Where it then differs from the point, it
falls into parts that share no term, and each part can be kept or undone alone. This is optimal
mixing with linkage sets that the descent has found, or partition crossover on real variables.
"""

from functools import cached_property

import numpy as np
import scipy
import torch
from torch import Tensor

from torchgomea.base.host import Array, Sparse, to_device, to_host
from torchgomea.descent.differences import term_weights
from torchgomea.search.requests import AllTerms, Steps
from torchgomea.search.task import Task

_COVERED = 0.2  # with a larger share of the variables, patches run into each other
_MOST_RINGS = 32  # a patch grows by a ring of neighbours at the cost of an evaluation
# A descent moves everything a little, so parts are cut off at these shares of a typical move.
_CUTS = (0.4, 0.05)


class Patches:
    def __init__(self, task: Task) -> None:
        assert task.structure is not None
        self._task, self._box = task, task.structure

    @staticmethod
    def suit(task: Task) -> bool:
        """Whether a gray box has room for patches that share no term."""
        if task.structure is None or task.problem.constraints or not task.structure.is_plain:
            return False
        pairs = sum(t.variables.numel() * t.variables.shape[1] for t in task.structure.terms)
        return pairs < _COVERED * task.dim**2

    def draw(self, size: Tensor) -> Tensor:
        """`[n, dim]`: each variable's patch, named by one of its variables, or -1 if in none.

        `size` of `[n, 1]` is from 0, for single variables, to 1, for one large patch.
        """
        task, most = self._task, _COVERED * self._task.dim
        draws = task.uniform(len(size), task.dim)
        seeds = draws <= torch.maximum(_COVERED / most**size, draws.amin(1, keepdim=True))
        patches = torch.where(seeds, torch.arange(task.dim, device=task.device), -1)
        for _ in range(_MOST_RINGS):
            grown = self._grown(patches)
            fits = (grown >= 0).sum(1, keepdim=True) <= most
            if not (fits & (grown != patches)).any():
                break
            patches = grown.where(fits, patches)
        return patches

    def cross(self, best: Tensor, donors: Tensor) -> Steps[Tensor | None]:
        """`best`, `[1, dim]`, with the better parts of `[n, dim]` donors, if there are any."""
        task, moves = self._task, (donors - best).abs_().nan_to_num_(0, 0, 0)
        typical = moves.square().sum(1, keepdim=True) / moves.sum(1, keepdim=True)
        moved = torch.cat([moves > cut * typical for cut in _CUTS])
        trials = donors.repeat(len(_CUTS), 1).where(moved, best)
        sign = torch.ones_like(best[:, :1]) if task.signs is None else task.signs[None]
        weights = yield from term_weights(task, best, [sign])
        tables = yield AllTerms(torch.cat([best, trials]))
        gains = [
            torch.linalg.vecdot((table[:1] - table[1:]).view(len(trials), table.shape[1], -1), w[0])
            for table, w in zip(tables, weights, strict=True)
        ]
        if sum(gain.shape[1] for gain in gains) < self._terms.shape[1]:  # too long to be kept
            return None
        places = _best_parts(self._terms, to_host(moved), to_host(torch.cat(gains, 1)))
        rows, variables = (to_device(index, task.device) for index in places)
        return best.index_copy(1, variables, trials[rows, variables][None]) if len(rows) else None

    def _grown(self, patches: Tensor) -> Tensor:
        """Variables join a patch that shares a term with them."""
        offers = patches.clone()
        for variables in self._links:
            nearby = patches[:, variables].amax(2, keepdim=True).expand(-1, *variables.shape)
            index = variables.flatten().expand(len(patches), -1)
            offers.scatter_reduce_(1, index, nearby.flatten(1), "amax")
        return patches.where(patches >= 0, offers)

    @cached_property
    def _links(self) -> list[Tensor]:
        tables = (terms.variables for terms in self._box.terms)
        return [table.to(self._task.device) for table in tables if table.shape[1] > 1]

    @cached_property
    def _terms(self) -> Sparse:
        """`[dim, terms]`, those that read each variable."""
        return self._box.incidence().T.tocsr()


def _best_parts(terms: Sparse, moved: Array, gains: Array) -> tuple[Array, Array]:
    """The parts that gain, unless they share a term with one that gains more.

    Args:
        terms: `[dim, terms]`, those that read each variable.
        moved: `[n, dim]`, where each trial differs from the best point.
        gains: `[n, terms]`, by how much each of a trial's terms is better.

    Returns:
        The trial and the variable of each value to take.
    """
    rows, variables = moved.nonzero()
    reads = terms[variables].tocoo()
    places = rows[reads.row] * gains.shape[1] + reads.col
    # Each term links the variables that it reads to one of them.
    reader = np.empty(gains.size, int)
    reader[places] = reads.row
    links = (np.ones(len(places), bool), (reads.row, reader[places]))
    count, parts = scipy.sparse.csgraph.connected_components(
        scipy.sparse.coo_array(links, shape=(len(rows),) * 2), directed=False
    )
    once = reader[places] == reads.row
    owners, read = parts[reads.row[once]], reads.col[once]
    totals = np.nan_to_num(np.bincount(owners, gains.ravel()[places[once]], count), posinf=0)
    ranks, leading = totals.argsort(kind="stable").argsort(), np.full(gains.shape[1], -1)
    np.maximum.at(leading, read, ranks[owners])
    totals[owners[leading[read] > ranks[owners]]] = 0
    taken = totals[parts] > 0
    return rows[taken], variables[taken]
