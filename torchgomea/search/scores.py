"""Objective values and violations, as the algorithms compare them."""

from collections.abc import Sequence
from math import isfinite
from typing import Any

import torch
from torch import Tensor

from torchgomea.base.state import Stateful

INFEASIBLE = 2.0**799  # infeasible points get a fitness above this, far beyond any objective
# Violations in this range keep every bit. Outside it, this root of the excess fits all that a
# float can hold between `INFEASIBLE` and overflow.
_PLAIN_VIOLATIONS, _ROOT = (2.0**-92, 2.0**100), 1 / 128
_OUTPUTS_AT_ONCE = 1 << 24  # a bound on the memory of summing violations


class Scores(Stateful):
    """`f` of `[..., m]`, all minimised, and `violation` of `[...]`, or None if unconstrained.

    An invalid point (NaN, infinite or never evaluated) is +inf in all of them.
    """

    saved = ("f", "violation")

    def __init__(self, f: Tensor, violation: Tensor | None = None) -> None:
        self.f = f
        self.violation = violation

    @property
    def fitness(self) -> Tensor:
        """`[..., m]` values whose plain order and Pareto dominance are constraint domination.

        An infeasible point has one huge value, which rises with its violation, in every objective.
        """
        if self.violation is None:
            return self.f
        violation = self.violation.double().unsqueeze(-1)
        penalty = violation.clamp(*_PLAIN_VIOLATIONS)
        penalty = (violation / penalty).pow_(_ROOT).mul_(penalty).mul_(2.0**900)
        return torch.where(violation > 0, penalty, self.f.double())

    @property
    def valid(self) -> Tensor:
        return self.f[..., 0] < torch.inf

    def __len__(self) -> int:
        return self.f.shape[0]

    def __getitem__(self, index: Any) -> "Scores":
        """Index the leading axes."""
        return Scores(self.f[index], None if self.violation is None else self.violation[index])

    def __setitem__(self, index: Any, other: "Scores") -> None:
        self.f[index] = other.f
        if self.violation is not None and other.violation is not None:
            self.violation[index] = other.violation

    def clone(self) -> "Scores":
        return Scores(self.f.clone(), None if self.violation is None else self.violation.clone())

    def reshape(self, *batch: int) -> "Scores":
        violation = None if self.violation is None else self.violation.reshape(batch)
        return Scores(self.f.reshape(*batch, self.f.shape[-1]), violation)

    def repeated(self, width: int) -> "Scores":
        """`[n]` scores as a `[n, width]` copy."""
        f = self.f.T.unsqueeze(-1).repeat(1, 1, width).permute(1, 2, 0)
        if self.violation is None:
            return Scores(f)
        return Scores(f, self.violation.unsqueeze(-1).repeat(1, width))

    def where(self, mask: Tensor, other: "Scores") -> "Scores":
        """These scores where `mask` of `[...]` holds, else the other's."""
        f = torch.where(mask.unsqueeze(-1), self.f, other.f)
        if self.violation is None or other.violation is None:
            return Scores(f)
        return Scores(f, torch.where(mask, self.violation, other.violation))

    @staticmethod
    def cat(parts: Sequence["Scores"], dim: int = 0) -> "Scores":
        violations = [part.violation for part in parts if part.violation is not None]
        f = torch.cat([part.f for part in parts], dim)
        return Scores(f, torch.cat(violations, dim) if violations else None)


def score(outputs: Sequence[Tensor], signs: Tensor | None) -> Scores:
    """Scores from the user's `[f]` or `[f, g]`. `signs` of `[m]` is -1 where maximising."""
    f = outputs[0] if signs is None else outputs[0] * signs
    violation = _violation(outputs[1]) if len(outputs) > 1 else None
    if f.shape[-1] > 1 or violation is not None:
        # Objective-major memory: reducing over a short last axis is otherwise ten times slower.
        f = f.movedim(-1, 0).clone(memory_format=torch.contiguous_format).movedim(0, -1)
        # On a CPU, looking first is cheaper than marking what is invalid.
        if f.is_cpu and isfinite(f.sum()) and (violation is None or isfinite(violation.sum())):
            return Scores(f, violation)
        poison = (f * 0).sum(-1)  # NaN if any objective is not finite, else 0
        if violation is not None:
            violation = _invalid_to_inf(violation + poison)
            poison = violation * 0
        f = f + poison.unsqueeze(-1)
    return Scores(_invalid_to_inf(f), violation)


def _violation(g: Tensor) -> Tensor:
    if g.numel() <= _OUTPUTS_AT_ONCE or g.ndim < 2:
        return g.clamp_min(0).sum(-1)
    parts = g.split(max(1, _OUTPUTS_AT_ONCE // g[0].numel()))
    return torch.cat([part.clamp_min(0).sum(-1) for part in parts])


def _invalid_to_inf(values: Tensor) -> Tensor:
    return values.nan_to_num(torch.inf, torch.inf, torch.inf)
