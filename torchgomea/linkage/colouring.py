"""Colouring linkage sets so that no two of one colour share a variable or a term."""

import numpy as np

from torchgomea.base.host import Array, Sparse


def colour(uses: Sparse) -> Array:
    """A colour for each row of `[sets, resources]`; rows of one colour share no resource."""
    count, resources = uses.shape
    load = int(np.bincount(uses.indices, minlength=1).max())  # no colouring needs fewer
    if load <= 1:
        return np.zeros(count, int)
    if load == count:
        return np.arange(count)
    # Chains and bands are coloured best by counting round, and their waves are then views.
    periodic = np.arange(count) % load
    claims = np.repeat(periodic, np.diff(uses.indptr)) * resources + uses.indices
    claims.sort()
    return periodic if np.diff(claims).all() else _by_independent_sets(uses)


def _by_independent_sets(uses: Sparse) -> Array:
    """Each colour is a maximal independent set, grown in rounds by Luby's method."""
    count, resources = uses.shape
    owner, resource = np.repeat(np.arange(count), np.diff(uses.indptr)), uses.indices
    priority = np.random.default_rng(0).permutation(count)
    colours = np.where(np.diff(uses.indptr) > 0, -1, 0)
    current = 0
    while len(owner):
        open_owner, open_resource = owner, resource
        while len(open_owner):
            highest = np.full(resources, -1)
            np.maximum.at(highest, open_resource, priority[open_owner])
            beaten = _flags(open_owner[highest[open_resource] > priority[open_owner]], count)
            wins = ~beaten[open_owner]
            colours[open_owner[wins]] = current
            taken = _flags(open_resource[wins], resources)
            still_open = ~_flags(open_owner[taken[open_resource]], count)[open_owner]
            open_owner, open_resource = open_owner[still_open], open_resource[still_open]
        left = colours[owner] < 0
        owner, resource, current = owner[left], resource[left], current + 1
    return colours


def _flags(indices: Array, count: int) -> Array:
    flags = np.zeros(count, bool)
    flags[indices] = True
    return flags
