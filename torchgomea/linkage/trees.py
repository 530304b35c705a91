"""Linkage trees by UPGMA, from dense distances or a sparse graph.

Bouter et al. 2021, section 4.2, and with a bound on the size, section 4.3.
"""

from dataclasses import dataclass

import numpy as np

from torchgomea.base.host import Array
from torchgomea.base.lazy_scipy import Sparse, distance, hierarchy, sparse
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


def merge_nearest(distances: Array, largest: int) -> Merges:
    """The nodes of at most `largest` variables in the tree of `[dim, dim]` distances."""
    dim = len(distances)
    if dim == 1:
        return Merges(np.zeros(1, int), np.zeros(0, int), np.zeros(0, int))
    pairs = distance.squareform(distances, checks=False)
    merges = hierarchy.linkage(pairs, "average")[:, [0, 1, 3]].astype(int)
    sizes = [1] * dim + merges[:, 2].tolist()
    starts = [0] * len(sizes)
    for node, (left, right, _) in reversed(list(enumerate(merges.tolist(), dim))):
        starts[left], starts[right] = starts[node], starts[node] + sizes[left]
    kept = np.argsort(merges[:, 2], kind="stable")[: (merges[:, 2] <= largest).sum()]
    return Merges(np.argsort(starts[:dim]), np.array(starts[dim:])[kept], merges[kept, 2])


def tree_from_distances(distances: Array, largest: int) -> Sparse:
    singletons = consecutive_blocks(len(distances), 1)
    return sparse.vstack([singletons, merge_nearest(distances, largest).as_sets()], format="csr")


def tree_from_graph(links: Sparse, largest: int, random: np.random.Generator) -> Sparse:
    """The tree of a symmetric similarity graph. Sets with no link between them never merge.

    All pairs that are each other's nearest merge at once, which gives the same tree as merging
    them one by one.
    """
    members = consecutive_blocks(links.shape[0], 1)  # [clusters, dim]
    levels, links = [members], links.astype(float)
    while True:
        sizes, edges = set_sizes(members), links.tocoo()
        fits = (edges.row != edges.col) & (sizes[edges.row] + sizes[edges.col] <= largest)
        if not fits.any():
            return sparse.vstack(levels, format="csr")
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
        join = sparse.csr_array((np.ones(len(own), bool), (parent, own)))
        members = join @ members
        links = join @ sparse.csr_array((total, (a, b)), shape=links.shape) @ join.T
        levels.append(members[children == 2])


def random_chain(dim: int, random: np.random.Generator) -> Sparse:
    """A graph that links the variables one after another, in a random order."""
    order = random.permutation(dim)
    chain = sparse.csr_array((np.ones(dim - 1, bool), (order[:-1], order[1:])), shape=(dim, dim))
    return chain + chain.T
