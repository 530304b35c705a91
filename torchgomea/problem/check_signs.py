"""The part of `check` that finds a constraint in which slack terms hide violated ones."""

from collections.abc import Iterator
from contextlib import suppress

import torch
from torch import Tensor

from torchgomea.problem.domain import Domain
from torchgomea.problem.family import Family
from torchgomea.problem.graybox import GrayBox


@torch.no_grad()
def signed_sums(problem: GrayBox, domain: Domain, x: Tensor) -> Iterator[str]:
    """Names the families whose terms have both signs, and whose sum is held against 0 itself."""
    box = problem._structure()
    first = box.local_inequalities
    if not (count := problem.constraints - first - problem.equalities):
        return
    # Random points may all lie on one side of a term such as `|a - b| - 0.05`; even ones do not.
    low, high = domain.init
    even = domain.problem._decode(torch.stack([low, (low + high) / 2, high]))
    signed = {
        position: _has_both_signs(family, x, even)
        for position, family in enumerate(box.terms)
        if family.is_plain and len(family) > 1
    }
    signed = {position: columns for position, columns in signed.items() if columns.any()}
    if not signed:
        return
    totals = [family.total_at(x) for family in box.terms]

    def scaled(factor: float, *positions: int) -> Tensor:
        """The `[n, count]` inequalities, with the signed sums of these families multiplied."""
        changed = [
            (factor * total).where(signed[i], total) if i in positions else total.clone()
            for i, total in enumerate(totals)
        ]
        return box.combined(changed, (len(x),))[1][:, :count]

    with suppress(Exception):  # a combine that refuses made-up totals is no plain sum
        g = scaled(1)
        is_proportional = (scaled(0, *signed) == 0) & scaled(-2, *signed).isclose(-2 * g)
        is_sum = (is_proportional | ~g.isfinite()).all(0)
        for position in signed:
            reads = ((scaled(-2, position) - g).abs() > 0).any(0)
            if len(columns := (is_sum & reads).nonzero()):
                yield (
                    f"constraint {first + int(columns[0])} is the plain sum of terms[{position}], "
                    "which have both signs, so slack terms hide violated ones. If each of them "
                    "must be at most 0, give them as subject_to"
                )


def _has_both_signs(family: Family, x: Tensor, even: Tensor) -> Tensor:
    """`[]` or `[b]`, like the total of one point."""

    def signs(points: Tensor) -> list[Tensor]:
        pieces = (values.flatten(0, 1) for values in family.evaluate_all(points))
        return [torch.stack([(values < 0).any(0), (values > 0).any(0)]) for values in pieces]

    seen = signs(x)
    with suppress(Exception):  # points that coincide may be more than the terms can take
        seen += signs(even)
    return torch.stack(seen).any(0).all(0)
