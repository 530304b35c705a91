"""Finding the residuals of terms that are sums of squares."""

import numpy as np
import torch

from torchgomea.base.host import Array
from torchgomea.problem.tracing.calls import Call
from torchgomea.problem.tracing.graph import (
    SHIFT,
    ZERO,
    Fold,
    Graph,
    Pointwise,
    is_constant,
    operations_in,
    positions_of,
)

Part = tuple[Array, Array]  # `[b, terms]` ids, and their weights in each term


def residuals_of(graph: Graph, terms: Array) -> Array | None:
    """`[b, terms]` ids, whose squares add up to each of the `[terms]`; None if there are none."""
    waiting, squared = [(terms[None], np.ones((1, len(terms))))], list[Part]()
    while waiting:
        ids, weights = waiting.pop()
        ids, weights = ids[rows := ((ids != ZERO) & (weights != 0)).any(1)], weights[rows]
        if not len(ids):
            continue
        if len(operations_in(ids)) > 1:
            kinds = ids[:, 0] >> SHIFT
            if (kinds == kinds[0]).all():
                return None
            waiting += [(ids[kinds == kind], weights[kinds == kind]) for kind in np.unique(kinds)]
        elif (base := _base_of_square(graph, ids)) is not None:
            squared.append((base, weights))
        elif parts := _addends(graph, ids, weights):
            waiting += parts
        else:
            return None
    if not squared or not all((weights >= 0).all() for _, weights in squared):
        return None
    return np.concatenate([_scaled(graph, ids, weights**0.5) for ids, weights in reversed(squared)])


def _arguments(operation: Pointwise, ids: Array) -> list[Array]:
    return [column.whole[positions_of(ids)] for column in operation.columns]


def _base_of_square(graph: Graph, ids: Array) -> Array | None:
    if not isinstance(operation := graph.operations[operations_in(ids)[0]], Pointwise):
        return None
    function, (first, *others) = operation.function, _arguments(operation, ids)
    is_power = isinstance(function, Call) and function.name == "pow" and not others
    if function is torch.square or (is_power and dict(function.arguments)["exponent"] == 2):  # type: ignore[attr-defined]
        return first
    return first if function is torch.mul and np.array_equal(first, others[0]) else None


def _addends(graph: Graph, ids: Array, weights: Array) -> list[Part]:
    operation = graph.operations[operations_in(ids)[0]]
    if isinstance(operation, Fold) and operation.how == "sum":
        starts, lengths = operation.runs(positions_of(ids))
        steps = np.arange(lengths.max())[:, None, None]
        at = starts + np.minimum(steps, lengths - 1)
        entries, own = (column.whole[at] for column in operation.columns[:2])
        own = own * weights * (steps < lengths)
        return [(entries.reshape(-1, ids.shape[1]), own.reshape(-1, ids.shape[1]))]
    if not isinstance(operation, Pointwise) or len(operation.columns) != 2:
        return []
    function, (a, b) = operation.function, _arguments(operation, ids)
    if function is torch.add:
        return [(a, weights), (b, weights)]
    if function is torch.mul and (is_constant(a) or is_constant(b)):
        a, b = (b, a) if is_constant(a) else (a, b)
        return [(a, weights * graph.values(b))]
    if function is torch.div and is_constant(b) and b.all():
        return [(a, weights / graph.values(b))]
    return []


def _scaled(graph: Graph, ids: Array, factors: Array) -> Array:
    if (factors == 1).all():
        return ids
    return graph.pointwise(torch.mul, [ids, graph.constants(factors)])
