"""Linkage trees by UPGMA, from dense distances or a sparse graph.

Bouter et al. 2021, section 4.2, and with a bound on the size, section 4.3.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from torchgomea.base.host import Array, Sparse
from torchgomea.linkage.incidence import consecutive_blocks, from_sizes, set_sizes


@dataclass
class Merges:
    """The inner nodes of a tree, smallest first. Each is a run of `leaves`."""

    leaves: Array  # [dim]
    starts: Array  # [nodes]
    sizes: Array  # [nodes]

    def as_sets(self) -> Sparse:
        offsets = np.repeat(self.starts - (np.cumsum(self.sizes) - self.sizes), self.sizes)
        variables = self.leaves[offsets + np.arange(len(offsets))]
        return from_sizes(variables, self.sizes, len(self.leaves))


def merge_nearest(distances: Array, largest: int, *, fill: bool = False) -> Merges:
    """The nodes of at most `largest` variables in the tree of `[dim, dim]` distances.

    With `fill`, a set that cannot take its nearest goes on to the nearest that fits.
    """
    dim = len(distances)
    if fill and largest < dim:
        return _merge_what_fits(distances, largest)
    if dim == 1:
        return Merges(np.zeros(1, int), np.zeros(0, int), np.zeros(0, int))
    pairs = scipy.spatial.distance.squareform(distances, checks=False)
    merges = scipy.cluster.hierarchy.linkage(pairs, "average")[:, [0, 1, 3]].astype(int)
    sizes = [1] * dim + merges[:, 2].tolist()
    starts = [0] * len(sizes)
    for node, (left, right, _) in reversed(list(enumerate(merges.tolist(), dim))):
        starts[left], starts[right] = starts[node], starts[node] + sizes[left]
    kept = np.argsort(merges[:, 2], kind="stable")[: (merges[:, 2] <= largest).sum()]
    return Merges(np.argsort(starts[:dim]), np.array(starts[dim:])[kept], merges[kept, 2])


def _merge_what_fits(distances: Array, largest: int) -> Merges:
    dim = len(distances)
    gaps = np.triu(distances, 1).astype(float)
    gaps += gaps.T
    np.fill_diagonal(gaps, np.inf)  # which also marks the pairs that do not fit
    members, sizes = [[i] for i in range(dim)], np.ones(dim, int)
    nearest, nodes = gaps.argmin(1), []
    while largest > 1 and np.isfinite(least := gaps[np.arange(dim), nearest]).any():
        a = int(least.argmin())
        b = int(nearest[a])
        row = (sizes[a] * gaps[a] + sizes[b] * gaps[b]) / (sizes[a] + sizes[b])
        members[a], members[b] = members[a] + members[b], []
        sizes[a] += sizes[b]
        gaps[a] = gaps[:, a] = np.where(sizes[a] + sizes <= largest, row, np.inf)
        gaps[b] = gaps[:, b] = np.inf
        nodes.append((sizes[a], members[a][0]))
        stale = np.flatnonzero(((nearest == a) | (nearest == b)) & np.isfinite(least))
        nearest[stale] = gaps[stale].argmin(1)
    leaves = np.array([i for own in members for i in own])
    counts, firsts = np.array(sorted(nodes), int).reshape(-1, 2).T
    return Merges(leaves, np.argsort(leaves)[firsts], counts)


def tree_from_distances(distances: Array, largest: int, *, fill: bool = False) -> Sparse:
    nodes = merge_nearest(distances, largest, fill=fill).as_sets()
    return scipy.sparse.vstack([consecutive_blocks(len(distances), 1), nodes], format="csr")


def tree_from_graph(
    links: Sparse, largest: int, random: np.random.Generator, *, fill: bool = False
) -> Sparse:
    """The tree of a symmetric similarity graph. Only with `fill` do unlinked sets merge, last.

    All pairs that are each other's nearest merge at once, which gives the same tree as merging
    them one by one.
    """
    members = consecutive_blocks(links.shape[0], 1)  # [clusters, dim]
    levels, links = [members], links.astype(float)
    while True:
        sizes, edges = set_sizes(members), links.tocoo()
        fits = (edges.row != edges.col) & (sizes[edges.row] + sizes[edges.col] <= largest)
        if not fits.any():
            unlinked = _paired_while_they_fit(members, largest, random) if fill else []
            return scipy.sparse.vstack(levels + unlinked, format="csr")
        a, b, total = edges.row[fits], edges.col[fits], edges.data[fits]
        label = random.random(len(sizes))
        similarity = total / (sizes[a] * sizes[b]) * (1 + 1e-9 * ((label[a] + label[b]) % 1))
        ranked = np.lexsort((b, -similarity, a))
        nearest = ranked[np.diff(a[ranked], prepend=-1) > 0]
        own = np.arange(len(sizes))
        partner = own.copy()
        partner[a[nearest]] = b[nearest]
        partner = np.where(partner[partner] == own, partner, own)
        _, parent, children = np.unique(
            np.minimum(own, partner), return_inverse=True, return_counts=True
        )
        join = scipy.sparse.csr_array((np.ones(len(own), bool), (parent, own)))
        members = join @ members
        links = join @ scipy.sparse.csr_array((total, (a, b)), shape=links.shape) @ join.T
        levels.append(members[children == 2])


def _paired_while_they_fit(sets: Sparse, largest: int, random: np.random.Generator) -> list[Sparse]:
    """The new sets of each round, in which the smallest pair up."""
    levels: list[Sparse] = []
    while True:
        sizes = set_sizes(sets)
        order = np.lexsort((random.random(len(sizes)), sizes))
        pairs = int((sizes[order[:-1:2]] + sizes[order[1::2]] <= largest).sum())
        if not pairs:
            return levels
        levels.append(sets[order[: 2 * pairs : 2]] + sets[order[1 : 2 * pairs : 2]])
        sets = scipy.sparse.vstack([levels[-1], sets[order[2 * pairs :]]], format="csr")


def random_chain(dim: int, random: np.random.Generator) -> Sparse:
    """A graph that links the variables one after another, in a random order."""
    order = random.permutation(dim)
    chain = scipy.sparse.csr_array(
        (np.ones(dim - 1, bool), (order[:-1], order[1:])), shape=(dim, dim)
    )
    return chain + chain.T
