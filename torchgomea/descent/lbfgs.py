"""Limited-memory BFGS for a batch of descents, in a few matrix products.

This is the two-loop recursion in the compact form of Byrd, Nocedal and Schnabel. The triangular
matrix of products `s_i·y_j` is kept inverted, so that a step solves no system.
"""

from collections.abc import Callable
from math import inf
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchgomea.base.memory import POPULATION_COPIES, fitting
from torchgomea.descent.rows import Rows

# At least as many pairs as L-BFGS-B keeps by default, and more where they cost little.
_LEAST_PAIRS, _MOST_PAIRS, _FREE_NUMBERS = 10, 100, 1 << 16
_FIRST_NUMBERS = 1 << 22


class InverseHessian(Rows):
    """All rows write their newest pair to one slot of a ring. An empty slot counts for nothing."""

    saved = ("steps", "changes", "products", "inverse", "gamma", "slot", "most")

    def __init__(self, x: Tensor, evaluations_per_step: int = 1, budget: int | None = None) -> None:
        rows, dim = x.shape
        free = _FREE_NUMBERS * evaluations_per_step // max(x.numel(), 1)
        pairs = max(_LEAST_PAIRS, min(free, _MOST_PAIRS, 4 * dim))
        self.most = max(1, min(pairs, fitting(POPULATION_COPIES * 2 * x.nbytes, budget)))
        # Clearing long rows takes seconds, so those get their room as they fill it.
        pairs = max(1, min(self.most, _FIRST_NUMBERS // max(x.numel(), 1)))
        self.steps = x.new_zeros(rows, pairs, dim)  # s
        self.changes = x.new_zeros(rows, pairs, dim)  # y, of the gradient
        self.products = x.new_zeros(rows, 1, pairs)  # s·y
        self.inverse = x.new_zeros(rows, pairs, pairs)
        self.gamma = x.new_ones(rows, 1)  # the scale of the first approximation
        self.slot = 0

    def extend(self, other: Self) -> None:
        """With rows that have no pairs yet."""
        for name in ("steps", "changes", "products", "inverse"):
            setattr(self, name, pad(getattr(self, name), (0, 0, 0, 0, 0, len(other.gamma))))
        self.gamma = torch.cat([self.gamma, other.gamma])

    def forget(self) -> None:
        self.inverse.zero_()

    def remember(
        self, s: Tensor, y: Tensor, scales: Tensor | None, *, bold: bool = False
    ) -> Tensor:
        """Learn from `[n, dim]` steps and changes. Returns `[n, 1]`, which showed a curvature.

        A `bold` first approximation is scaled by `s·s / s·y`, and not by the usual `s·y / y·y`. Its
        steps are more often too long, but it finds flat directions far sooner.
        """
        if self.slot == self.steps.shape[1]:
            self._grow()
        slot, self.slot = self.slot, (self.slot + 1) % max(self.most, self.steps.shape[1])
        self.steps[:, slot], self.changes[:, slot] = s, y
        column = y.unsqueeze(1) @ self.steps.mT  # [n, 1, pairs]
        product = column[:, :, slot]
        if bold:
            gamma = torch.linalg.vecdot(s, s if scales is None else s / scales)[:, None] / product
        else:
            gamma = product / torch.linalg.vecdot(y, y if scales is None else y * scales)[:, None]
        reciprocal = product.reciprocal()
        curved = (gamma > 0) & (gamma + reciprocal < inf)
        self.gamma = torch.where(curved, gamma, self.gamma)
        self.products[:, :, slot] = product.nan_to_num(0, 0, 0)
        self.inverse[:, slot], self.inverse[:, :, slot] = 0, 0
        new = column @ self.inverse.mT
        new[:, :, slot] = -1
        self.inverse[:, :, slot] = torch.where(curved, new[:, 0].mul_(-reciprocal), 0)
        return curved

    def _grow(self) -> None:
        more = min(self.slot, self.most - self.slot)
        self.steps, self.changes = (pad(t, (0, 0, 0, more)) for t in (self.steps, self.changes))
        self.products, self.inverse = (
            pad(self.products, (0, more)),
            pad(self.inverse, (0, more) * 2),
        )

    def times(self, gradient: Tensor, first: Callable[[Tensor], Tensor]) -> Tensor:
        """The product with `[n, dim]` gradients, given that of the `first` approximation."""
        gradient = gradient.unsqueeze(1)
        alpha = gradient @ self.steps.mT @ self.inverse.mT
        rest = first(gradient.baddbmm(alpha, self.changes, alpha=-1)[:, 0]).unsqueeze(1)
        beta = (alpha * self.products).baddbmm_(rest, self.changes.mT, alpha=-1) @ self.inverse
        return rest.baddbmm_(beta, self.steps)[:, 0]
