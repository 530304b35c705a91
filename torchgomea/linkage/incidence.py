"""Sets of variables as the rows of a sparse boolean matrix, on the host."""

import numpy as np
import scipy

from torchgomea.base.host import Array, Sparse
from torchgomea.problem.structure import Structure


def from_sizes(variables: Array, sizes: Array, dim: int) -> Sparse:
    """`[sets, dim]`, from the sets' variables laid end to end."""
    ends = np.concatenate([[0], np.cumsum(sizes)])
    return scipy.sparse.csr_array(
        (np.ones(len(variables), bool), variables, ends), shape=(len(sizes), dim)
    )


def consecutive_blocks(dim: int, size: int) -> Sparse:
    return from_sizes(np.arange(dim), np.diff(np.append(np.arange(0, dim, size), dim)), dim)


def set_sizes(sets: Sparse) -> Array:
    return np.diff(sets.indptr)


def group_by_terms(box: Structure, largest: int) -> Sparse:
    """Variables that appear in exactly the same terms, in sets of at most `largest`."""
    if all(family.variables.shape[1] == 1 for family in box.families):
        return consecutive_blocks(box.dim, 1)
    terms = box.incidence()
    # Sums of random 64-bit labels are equal only for equal collections of terms.
    random = np.random.default_rng(0)
    signature = terms.T @ random.integers(1 << 63, size=terms.shape[0], dtype=np.uint64)
    unused = signature == 0
    signature[unused] = random.integers(1 << 63, size=unused.sum(), dtype=np.uint64)
    _, first, group = np.unique(signature, return_index=True, return_inverse=True)
    leader = first[group]  # each variable's lowest companion
    variables = np.argsort(leader, kind="stable")
    place = np.arange(box.dim) - np.searchsorted(leader[variables], leader[variables])
    starts = np.flatnonzero(place % largest == 0)
    return from_sizes(variables, np.diff(np.append(starts, box.dim)), box.dim)
