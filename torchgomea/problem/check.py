"""Finds the mistakes in a problem that would otherwise only show as a poor result."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from torchgomea.problem.adapters import ProblemLike, as_problem
from torchgomea.problem.check_gradients import gradient_faults
from torchgomea.problem.check_signs import signed_sums
from torchgomea.problem.domain import Domain, read_device
from torchgomea.problem.family import Family
from torchgomea.problem.graybox import GrayBox, structure_of
from torchgomea.problem.outputs import read_outputs
from torchgomea.problem.problem import Problem
from torchgomea.problem.structure import Structure

_POINTS, _SAMPLED_TERMS = 6, 64  # few, since the function may be costly
_TOLERANCE, _FLOAT32_TOLERANCE = 1e-7, 1e-4  # well above the rounding of each precision


def check(
    problem: ProblemLike,
    full: Callable[..., Any] | None = None,
    *,
    gradients: bool | None = None,
    tolerance: float | None = None,
    seed: int = 0,
    device: torch.device | str = "cpu",
) -> None:
    """Try a problem at a few points of its start range, to find mistakes in it.

    It finds noise, mixed rows of a batch, terms that depend on each other, and missing or wrong
    gradients. It warns of a constraint that is a plain sum of terms of both signs. Of a problem
    with `noisy=True` it checks only the shapes, and that there are values.

    Args:
        problem: A `Problem`, a `GrayBox` or a pymoo problem.
        full: The same function written in one piece, on a batch `[n, dim]`, or as a `Problem`.
            Its `g` has all constraints, with those of `subject_to` first and `equations` last.
        gradients: Whether a missing gradient is a fault (True) or not looked for (False). By
            default it is a warning, for functions of tensors.
        tolerance: The relative difference that counts as rounding. By default 1e-7, or 1e-4 for
            values that were computed in float32.
        seed: Chooses the points.
        device: Where the points are evaluated: "cpu", "cuda" or "cuda:N".

    Raises:
        TypeError: If `problem` is not a problem.
        ValueError: If `device` is not available, or the problem has faults. The message lists them.

    Example:
        >>> import torchgomea as tg
        >>> squares = tg.Terms([[0], [1], [2]], lambda v: v[..., 0].square())
        >>> tg.check(tg.GrayBox(squares, 3, init=(-1, 1)), full=lambda x: x.square().sum(-1))
        >>> tg.check(tg.GrayBox(squares, 3, init=(-1, 1)), full=lambda x: x.abs().sum(-1))
        Traceback (most recent call last):
        ValueError: GrayBox(dim=3, objectives=1, constraints=0) failed its check:
        - the problem disagrees with the full function: ...
    """
    problem = as_problem(problem)
    generator = torch.Generator(read_device(device)).manual_seed(seed)
    domain = Domain(problem._in_search_units(), generator)
    # A batch unlike every other size, so that a transposed result cannot pass.
    count = min(set(range(_POINTS, 10)) - {domain.dim, domain.objectives, problem.constraints})
    drawn = domain.start_points(count)
    x = domain.problem._decode(drawn)
    with torch.no_grad():
        faults = list(_Comparisons(problem, x, generator, tolerance).faults(full))
    if isinstance(problem, GrayBox) and not problem.noisy and not faults:
        for doubt in signed_sums(problem, domain, x):
            warnings.warn(doubt, stacklevel=2)
    by_default = gradients is None and not problem.numpy and not faults
    if (gradients or by_default) and not problem.noisy:
        missing = list(gradient_faults(domain, drawn))
        if gradients:
            faults += missing
        elif missing:
            advice = 'this matters only to gradient methods, which need "finite-difference"'
            warnings.warn(f"{'; '.join(missing)}; {advice}", stacklevel=2)
    if faults:
        raise ValueError(f"{problem!r} failed its check:\n- " + "\n- ".join(faults))


class _Comparisons:
    """Evaluates the points `x`, in the user's units, in ways that must agree."""

    def __init__(
        self, problem: Problem, x: Tensor, generator: torch.Generator, tolerance: float | None
    ) -> None:
        self.problem, self.x, self.generator, self.tolerance = problem, x, generator, tolerance
        self.values = self._values(x)  # [n, objectives + constraints]

    def faults(self, full: Callable[..., Any] | None) -> Iterator[str]:
        if not self.values[:, : self.problem.objectives].isfinite().all(1).any():
            yield f"an objective is NaN or infinite at all {len(self.x)} points tried"
        if self.problem.noisy:
            return
        if gap := self._gap(self.values, lambda: self._values(self.x)):
            yield (
                f"the function is noisy or keeps state: the same batch gives {gap}. "
                "If it is meant to be noisy, say noisy=True"
            )
            return
        if self.problem.batched and (gap := self._gap(self.values, self._row_by_row)):
            yield (
                f"the function mixes the rows of a batch: together and alone, a point gives {gap}. "
                "Reduce over the last axis only, as in x.sum(-1)"
            )
        if full is not None and (gap := self._gap(self.values, lambda: self._in_full(full))):
            yield f"the problem disagrees with the full function: they give {gap}"
        if structure := structure_of(self.problem):
            yield from self._gray_box_faults(structure)

    def _gray_box_faults(self, box: Structure) -> Iterator[str]:
        for family, name in zip(box.families, box.names, strict=True):
            yield from self._family_faults(family, name)
        # Waves combine totals of `[solutions, sets]`.
        totals = [family.total_at(self.x) for family in box.terms]
        grids = [torch.stack([total, total.flip(0)]) for total in totals]
        values = torch.cat(box.combined(totals, (len(self.x),)), -1)
        expected = torch.stack([values, values.flip(0)])
        if gap := self._gap(
            expected, lambda: torch.cat(box.combined(grids, expected.shape[:2]), -1)
        ):
            yield (
                f"combine must take any leading batch shape: with one axis and two it gives {gap}. "
                "Count axes from the end, as in torch.stack([...], -1)"
            )

    def _family_faults(self, family: Family, name: str) -> Iterator[str]:
        total, gap = self._sum_and_gap(family)
        if family.has_total and (slip := self._gap(total, lambda: family.total_at(self.x))):
            yield f"the total of {name} is not their sum: they give {slip}"
        if gap:
            yield (
                f"{name} depend on which others are in the call: among all and among a few, a "
                f"term gives {gap}. Pass per-term constants through data="
            )

    def _sum_and_gap(self, family: Family) -> tuple[Tensor, str | None]:
        """The family's sum, and how a random few of its terms differ when called apart."""
        generator, device = self.generator, self.x.device
        few = torch.randint(len(family), (_SAMPLED_TERMS,), generator=generator, device=device)
        few = few.unique()
        totals, kept, start = [], [], 0
        for values in family.evaluate_all(self.x):
            stop = start + values.shape[1]
            totals.append(values.sum(1))
            kept.append(values[:, few[(few >= start) & (few < stop)] - start])
            start = stop
        expected, few = torch.cat(kept, 1).flip(1), few.flip(0)

        def apart(size: int) -> Tensor:
            parts = [
                family.evaluate(self.x[:, family.variables[which.cpu()].to(device)], which)
                for which in few.split(size)
            ]
            return torch.cat(parts, 1)

        gap = self._gap(expected, lambda: apart(1)) or self._gap(expected, lambda: apart(len(few)))
        return torch.stack(totals).sum(0), gap

    def _values(self, x: Tensor) -> Tensor:
        return torch.cat(self.problem._evaluate(x), -1)

    def _row_by_row(self) -> Tensor:
        return torch.cat([self._values(row) for row in self.x.split(1)])

    def _in_full(self, full: Callable[..., Any]) -> Tensor:
        sizes = self.problem.objectives, self.problem.constraints
        outputs = read_outputs(full(self.x.clone()), "full", (len(self.x),), *sizes, self.x)
        return torch.cat(outputs, -1)

    def _gap(self, expected: Tensor, compute: Callable[[], Tensor]) -> str | None:
        """The first pair of values that differ by more than rounding, in words."""
        try:
            found = compute()
        except Exception as error:
            return f"a value, then {type(error).__name__}: {error}"
        tolerance = self.tolerance
        if tolerance is None:
            narrow = any((v.float() == v)[v.isfinite()].all() for v in (expected, found))
            tolerance = _FLOAT32_TOLERANCE if narrow else _TOLERANCE
        # A value near zero may be the difference of large ones, as its column shows.
        sizes = expected.nan_to_num(0, 0, 0).abs()
        # The median by sorting: on CUDA, `median(0)` raises in deterministic mode.
        scale = sizes + sizes.sort(0).values[(len(sizes) - 1) // 2]
        same = (expected == found) | (expected.isnan() & found.isnan())
        differs = ~same & ~((expected - found).abs() <= tolerance * scale)
        if not differs.any():
            return None
        return f"{expected[differs][0]:.10g} and {found[differs][0]:.10g}"
