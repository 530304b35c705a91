"""The best of all choices between two values for each node, by a minimum cut."""

import numpy as np
import scipy

from torchgomea.base.host import Array, Sparse

_WHOLE_FLOW = 1 << 29  # SciPy's capacities are 32-bit integers, and it adds two of them
_MOST_NODES = 1 << 15  # of one cut, whose time grows faster than its size


def best_choice(alone: Array, apart: Sparse) -> Array:
    """Which nodes to switch. Switching `i` costs `alone[i]`, and `apart[i, j]` unless `j` does too.

    It is exact where `apart + apart.T` is not negative and there are not too many nodes. Else it is
    never worse than switching none.
    """
    # A negative cost moves to the two nodes, which is the same for all four choices.
    negative = apart.minimum(0)
    alone = alone + negative.sum(1) - negative.sum(0)
    apart = (apart - negative + negative.T).maximum(0).tocsr()
    if len(alone) <= _MOST_NODES:
        return _source_side(alone, apart)
    chosen = np.zeros(len(alone), bool)
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(apart)
    # Windows of neighbours overlap by half, so that no piece is lost for lying on a border.
    for first in range(0, len(alone) - _MOST_NODES // 2, _MOST_NODES // 2):
        chosen[own := order[first : first + _MOST_NODES]] = False
        stays = ~chosen
        stays[own] = False
        held = (rows := apart[own]) @ stays - (chosen @ apart)[own]
        chosen[own] = _source_side(alone[own] + held, rows[:, own])
    return chosen


def _source_side(alone: Array, apart: Sparse) -> Array:
    count, whole = len(alone), -alone.clip(max=0).sum()
    chosen = np.zeros(count + 2, bool)
    if not whole > 0:
        return chosen[:count]
    source, sink, nodes, links = count, count + 1, np.arange(count), apart.tocoo()
    starts = np.r_[links.row, np.where(alone < 0, source, nodes)]
    ends = np.r_[links.col, np.where(alone < 0, nodes, sink)]
    # Costs round up and gains down, so that what is chosen truly gains.
    costs = np.ceil(np.r_[links.data, alone].clip(max=whole) / whole * _WHOLE_FLOW)
    entries = abs(costs).astype(np.int32), (starts.astype(np.int32), ends.astype(np.int32))
    network = scipy.sparse.csr_array(entries, shape=(count + 2, count + 2))
    left = network - scipy.sparse.csgraph.maximum_flow(network, source, sink).flow
    chosen[scipy.sparse.csgraph.breadth_first_order(left > 0, source)[0]] = True
    return chosen[:count]
