"""The exact Jacobians and Hessians of a batch of like terms, by autograd.

A term has few variables, so it is called once for each of them, or for each of its values, and one
backward pass through these copies gives every row of every block.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from torchgomea.base.memory import numbers_at_once
from torchgomea.base.threads import UsersThreads
from torchgomea.problem.autograd import NotDifferentiableError, raise_if_out_of_memory, with_graph

_CALL_SIZE = 1 << 18  # numbers in one call, so that its graph stays in cache
_AGREEMENT = 1e-3  # of two ways to one gradient, which may be computed in float32

# From the `[n, s, k]` variables of some terms to their `[n, s, b]` values.
Function = Callable[[Tensor, slice], Tensor]
Weigh = Callable[[Tensor, slice], Tensor]  # from their `[s, b]` values to a weight for each


@dataclass
class Order:
    """What is wanted of one family: Jacobians, and with `weigh` the Hessians of a weighted sum."""

    family: int  # -1 for a whole function, which is one term
    shape: tuple[int, int, int]  # terms, values b, variables k
    in_parts: bool
    weigh: Weigh | None = None

    @property
    def copies(self) -> int:
        _, b, k = self.shape
        return min(b, k) if self.weigh is None else k


def blocks_by_autograd(function: Function, v: Tensor, order: Order) -> list[Tensor]:
    """At `[terms, k]`: values `[terms, b]`, Jacobians `[terms, b, k]`, Hessians `[terms, k, k]`.

    The last has no numbers unless it was ordered, and autograd has found any.
    """
    count, b, k = order.shape
    at_once = max(1, numbers_at_once(v.device, _CALL_SIZE) // (k + b))
    step, pieces = max(1, at_once // order.copies), []
    for start in range(0, count, step):
        which = slice(start, min(start + step, count))
        passes = _by_values if order.weigh is None and b <= k else _by_variables
        runs = [
            passes(function, v[which], which, order, range(first, order.copies)[:at_once])
            for first in range(0, order.copies, at_once)
        ]
        values, *tables = zip(*runs, strict=True)
        rows, bends = map(_joined, tables)
        jacobian = rows.transpose(0, 1) if passes is _by_values else rows.permute(1, 2, 0)
        pieces.append((values[0], jacobian, bends.transpose(0, 1)))
    return [_joined(column) for column in zip(*pieces, strict=True)]


def _by_values(
    function: Function, v: Tensor, which: slice, order: Order, copies: range
) -> list[Tensor]:
    """Each copy gives a row of the Jacobian."""
    leaf = _copies(v, len(copies))
    values = with_graph(function, leaf, which)
    [rows] = _gradients(values.diagonal(copies.start, 0, 2).sum(), [leaf])
    if rows is None:
        raise NotDifferentiableError.because("a term is detached from its variables")
    return [values[0].detach(), rows, rows[..., :0]]


def _by_variables(
    function: Function, v: Tensor, which: slice, order: Order, copies: range
) -> list[Tensor]:
    """Each copy gives a column of the Jacobian, and a row of the Hessian.

    They are the derivatives of one slope of the weighted sum, by the weights and by the variables.
    """
    leaf = _copies(v, len(copies))
    values = with_graph(function, leaf, which)
    own = values[0].detach()
    given = torch.ones_like(own) if order.weigh is None else order.weigh(own, which)
    weights = _copies(given, len(copies))
    [first] = _gradients((values * weights).sum(), [leaf], create_graph=True)
    if first is None:
        raise NotDifferentiableError.because("a term is detached from its variables")
    slopes = first.diagonal(copies.start, 0, 2)
    columns, bends = [*_gradients(slopes.sum(), [weights, leaf][: 1 + bool(order.weigh)]), None][:2]
    if columns is None:
        raise NotDifferentiableError.because("its backward pass has no derivative")
    # A backward pass that leaves autograd would drop its part of the Jacobian without a word.
    products = columns * given
    if (
        (products.sum(2) - slopes.detach().T).abs_() > _AGREEMENT * products.abs().sum(2).max()
    ).any():
        raise NotDifferentiableError.because("its backward pass has no derivative")
    return [own, columns, columns[..., :0] if bends is None else bends]


def _copies(table: Tensor, count: int) -> Tensor:
    return table.expand(count, -1, -1).clone().requires_grad_()


def _gradients(
    total: Tensor, leaves: list[Tensor], *, create_graph: bool = False
) -> list[Tensor | None]:
    if not total.requires_grad:
        return [None] * len(leaves)
    try:
        with UsersThreads():
            found = torch.autograd.grad(total, leaves, create_graph=create_graph, allow_unused=True)
    except RuntimeError as error:
        raise_if_out_of_memory(error)
        return [None] * len(leaves)
    return [each if each is None else each.to_dense() for each in found]


def _joined(tables: tuple[Tensor, ...]) -> Tensor:
    return tables[0] if len(tables) == 1 else torch.cat(tables)
