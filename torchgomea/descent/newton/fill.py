"""What a sparse factorisation would cost, which QDLDL tells only by making it."""

from math import inf
from typing import Any

import numpy as np
import scipy

from torchgomea.base.host import Array

_HUB = 10  # times the root of the size: minimum degree puts a row with more entries last
_DISSECTION = 10  # times the cube of its widest cut: what nested dissection of a grid takes
_ROUNDS = 3  # of elimination, between two bounds


def factoring_flops(upper: Any, most: float) -> float:
    """About the multiplications, of a matrix of this pattern; inf if they are over `most`.

    A graph with small cuts is soon recognised. Of any other, the rows with the fewest entries are
    eliminated until the rest has small cuts, or has grown too dense.
    """
    if (dense := upper.shape[0] ** 3 / 3) <= most / 100:
        return float(dense)
    graph = scipy.sparse.csc_array((np.ones(upper.nnz, bool), upper.indices, upper.indptr))
    graph, spent = (graph + graph.T).tocsr(), 0.0
    while (total := spent + _by_cuts(graph)) > most:
        for _ in range(_ROUNDS):
            degrees = np.diff(graph.indptr).astype(float)
            # Degrees only grow from here on, until few rows are left.
            if spent + np.square(degrees).clip(0, np.median(degrees) ** 2).sum() / 3 > most:
                return inf
            chosen = _independent(graph, degrees)
            spent += np.square(degrees[chosen]).sum()
            rest = graph[~chosen]
            graph = rest[:, ~chosen] + (links := rest[:, chosen]) @ links.T
            if graph.shape[0] ** 3 / 3 + spent <= most:
                return float(graph.shape[0] ** 3 / 3 + spent)
    return float(total)


def _by_cuts(graph: Any) -> float:
    """From the fronts of a breadth-first order: eliminating along it, or dissecting by them."""
    size, degrees = graph.shape[0], np.diff(graph.indptr)
    hubs = np.count_nonzero(is_hub := degrees > _HUB * size**0.5)
    if hubs == size:
        return float(size**3 / 3)
    graph = graph[~is_hub][:, ~is_hub] if hubs else graph
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    firsts = np.minimum.reduceat(places[graph.indices], graph.indptr[:-1])
    fronts = np.bincount(firsts, minlength=len(order)).cumsum() - np.arange(len(order))
    widest = float(fronts.max())
    banded = np.square(fronts, dtype=float).sum()
    dissected = _DISSECTION * widest**3 + np.square(degrees[~is_hub], dtype=float).sum()
    own = min(banded, dissected)
    return float((own**0.5 + hubs * len(order) ** 0.5) ** 2 + hubs**3 / 3)


def _independent(graph: Any, degrees: Array) -> Array:
    """Rows of low degree, of which no two are neighbours."""
    keys = degrees + np.arange(len(degrees)) * 0.618034 % 1
    is_least: Array = keys == np.minimum.reduceat(keys[graph.indices], graph.indptr[:-1])
    return is_least & (degrees <= np.median(degrees))
