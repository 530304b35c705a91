"""Smooth stand-ins for a gray box's least and greatest terms, so that a descent moves them all.

This is Bertsekas's exponential method of multipliers. The greatest of the terms `t` becomes
`s * log(sum(w * exp(t / s)))`, with weights `w` that add up to 1. That is never above the greatest,
and meets it as the weights gather on the terms that hold it at the optimum.
"""

from math import log

import torch
from torch import Tensor

from torchgomea.descent.rows import Rows
from torchgomea.problem.family import Family
from torchgomea.search.task import Task

# As shares of the terms' spread: a soft start rearranges, and a hard one keeps its basin.
_SOFTEST, _HARDEST = 0.025, 0.005
_HARDENING = 0.35  # the factor on the softness at each update
# So that a slack term can count again, it keeps this weight, or this share of an even one.
_LEAST_WEIGHT, _LEAST_SHARE = 1e-3, 0.15


class Softening(Rows):
    """The lists have an entry for each family of `terms`, which is None for a sum."""

    saved = ("log_weights", "softness")

    def __init__(self, task: Task) -> None:
        assert task.structure is not None
        self._task, self._families = task, task.structure.terms
        self.log_weights: list[Tensor | None] = []  # [n, terms, ...]
        self.softness: list[Tensor | None] = []  # [n, 1, ...]

    def __call__(self, family: int, values: Tensor) -> Tensor:
        """The softened total of a family's `[n, terms, ...]` values."""
        terms, softness = self._families[family], self.softness[family]
        if softness is None:
            return terms.total_of(values)
        total = _log_sum_exp(terms, self._exponents(family, values))
        return total * (softness.clone() if terms.groups is not None else softness[:, 0].clone())

    def shares(self, family: int, values: Tensor) -> Tensor:
        """The slopes of an extreme's softened total along its terms."""
        return self._log_shares(family, values).exp_()

    def start(self, tables: list[Tensor]) -> None:
        """With even weights, given each family's terms at the start points."""
        share = _SOFTEST * (_HARDEST / _SOFTEST) ** self._task.uniform(len(tables[0]))
        for terms, table in zip(self._families, tables, strict=False):
            if terms.reduce == "sum":
                self.log_weights.append(None)
                self.softness.append(None)
                continue
            spread = (table - terms.for_terms(terms.total_of(table))).abs_()
            spread = spread.masked_fill_(~spread.isfinite(), torch.nan).nanmean(1, keepdim=True)
            softness = spread.where(spread > 0, 1) * share.view(-1, *[1] * (table.ndim - 1))
            self.softness.append(softness if terms.reduce == "max" else -softness)
            self.log_weights.append(_normalised(terms, torch.zeros_like(table)))

    def update(self, tables: list[Tensor], rows: Tensor) -> None:
        """The outer step, for the `[n]` rows that have settled."""
        for family, (old, softness) in enumerate(zip(self.log_weights, self.softness, strict=True)):
            if old is not None and softness is not None:
                shares = self._log_shares(family, tables[family]).nan_to_num_(0)
                least = log(min(_LEAST_WEIGHT, _LEAST_SHARE / old.shape[1]))
                new = _normalised(self._families[family], shares.clamp_min_(least))
                settled = rows.view(-1, *[1] * (old.ndim - 1))
                self.log_weights[family] = new.where(settled, old)
                self.softness[family] = (softness * _HARDENING).where(settled, softness)

    def _exponents(self, family: int, values: Tensor) -> Tensor:
        log_weights, softness = self.log_weights[family], self.softness[family]
        assert log_weights is not None
        assert softness is not None
        return values * softness.reciprocal() + log_weights

    def _log_shares(self, family: int, values: Tensor) -> Tensor:
        return _normalised(self._families[family], self._exponents(family, values))


def _normalised(terms: Family, logs: Tensor) -> Tensor:
    return logs - terms.for_terms(_log_sum_exp(terms, logs))


def _log_sum_exp(terms: Family, exponents: Tensor) -> Tensor:
    top = terms.total_of(exponents.detach(), "max")
    # Far smaller powers add nothing, and those that underflow are many times slower to compute.
    powers = (exponents - terms.for_terms(top)).clamp_min(-60).exp()
    return terms.total_of(powers, "sum").clamp_min(1).log() + top
