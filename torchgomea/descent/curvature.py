"""A gray box's Hessian, added up from a small block for each term, to precondition a descent.

Along a stiff chain, L-BFGS takes thousands of steps to carry a change from one end to the other,
and a sparse factorisation does it in one. SciPy factorises on the host, since torch cannot.
"""

from functools import cached_property
from math import inf
from typing import Any

import numpy as np
import scipy
import torch
from torch import Tensor

from torchgomea.base.host import Array, Sparse, to_device, to_host
from torchgomea.base.state import Stateful
from torchgomea.descent.differences import (
    evaluate_terms,
    term_blocks,
    term_weights,
    weighted_terms,
)
from torchgomea.descent.merit import Merit
from torchgomea.descent.sources import usable
from torchgomea.search.requests import Answer, Steps
from torchgomea.search.task import Task

# The factors may be this many times larger than the terms, so that a solve costs about what
# a gradient does. Chains, bands, hubs and small grids pass; large grids and random graphs do not.
_MOST_FILL = 16
_FLOPS_PER_NUMBER = 20  # the factorisation's, in the time that a step spends on one number


class Curvature(Stateful):
    """Of one point. Between `measure` and `drop` it can `solve`."""

    saved = ("blocks", "free")

    def __init__(self, task: Task) -> None:
        assert task.structure is not None
        self._task, self._families = task, task.structure.families
        self._numbers = task.dim + sum(terms.variables.numel() for terms in self._families)
        self.blocks: list[Tensor] = []  # [terms, k, k] for each family
        self.free: Tensor | None = None  # [dim], false for the variables that a bound holds
        self._factors: Any = None  # SciPy's `SuperLU`, or False if the blocks gave none
        self._fits = True  # until SuperLU has found the matrix too large

    @staticmethod
    def suits(task: Task) -> bool:
        """An extreme ties all of its terms together."""
        return task.structure is not None and not task.structure.has_extremes

    def __bool__(self) -> bool:
        return bool(self.blocks)

    @property
    def evaluations(self) -> float:
        """What `measure` costs."""
        sizes = [(len(terms), terms.variables.shape[1]) for terms in self._families]
        return sum(count * (1 + k * (k + 1)) for count, k in sizes) / sum(map(len, self._families))

    @cached_property
    def factoring_steps(self) -> float:
        """What factorising costs, in steps of a descent; inf if it does not pay at all."""
        entries = sum(len(terms) * terms.variables.shape[1] ** 2 for terms in self._families)
        if entries > _MOST_FILL * self._numbers:
            return inf
        pattern = self._pattern[self._order][:, self._order]
        firsts = np.minimum.reduceat(pattern.indices, pattern.indptr[:-1])
        widths = np.arange(self._task.dim) - firsts
        if widths.sum() > _MOST_FILL * self._numbers:
            return inf
        # A variable that most terms read has a long row, but short columns above it.
        heights = np.bincount(np.arange(len(widths)) - widths, minlength=len(widths)).cumsum()
        heights -= np.arange(len(widths))
        return float(np.square(heights, dtype=float).sum()) / (_FLOPS_PER_NUMBER * self._numbers)

    def drop(self) -> None:
        self.blocks, self._factors = [], None

    def measure(
        self, x: Tensor, merit: Merit, outputs: Answer, free: Tensor | None, h: Tensor
    ) -> Steps[None]:
        """From second differences of the terms along each variable, and along each pair."""
        task = self._task
        on_terms = yield from term_weights(task, x, merit(outputs)[1], merit.softening)
        stiffness = merit.stiffness_of_terms(outputs)
        h = torch.minimum(h[0], (task.upper - task.lower) / 2)
        centre = x[0].clamp(task.lower + h, task.upper - h)
        up, down = task.clip(centre + h), task.clip(centre - h)
        parts: list[list[Tensor]] = [[] for _ in self._families]
        for family, which, index in term_blocks(task, lambda k: 1 + k * (k + 1)):
            k = index.shape[1]
            first, second = torch.triu_indices(k, k, device=x.device)
            places, v = torch.arange(k, device=x.device), centre[index]
            moved = ((places == first[:, None]) | (places == second[:, None])).unsqueeze(1)
            nudged = torch.cat([v[None], up[index].where(moved, v), down[index].where(moved, v)])
            raw = yield from evaluate_terms(task, family, which, nudged[None])
            [values] = weighted_terms(raw, on_terms[family], which)
            if family in stiffness:
                values += weighted_terms((raw - raw[:, :1]).square(), stiffness[family] / 2, which)[
                    0
                ]
            bends = (values[1:] - values[0]).unflatten(0, (2, -1)).sum(0).T.nan_to_num_(0, 0, 0)
            block = x.new_empty(len(index), k, k)
            block[:, first, second] = block[:, second, first] = bends
            alone = block.diagonal(0, 1, 2).clone()
            block.sub_(alone.unsqueeze(1) + alone.unsqueeze(2)).div_(2)
            block.diagonal(0, 1, 2).copy_(alone)
            parts[family].append(block.div_(h[index].unsqueeze(1) * h[index].unsqueeze(2)))
        self.blocks = [usable(torch.cat(part)) for part in parts]
        self.free, self._factors = None if free is None else free[0], None

    def solve(self, gradient: Tensor) -> Tensor:
        """The Newton step for `[1, dim]`, uphill; without factors, the gradient itself."""
        try:
            if self._factors is None:
                self._factors = self._fits and (self._factorise() or False)
            if not self._factors:
                return gradient
            step = np.empty(self._task.dim)
            step[self._order] = self._factors.solve(to_host(gradient)[0, self._order].astype(float))
        except (MemoryError, RuntimeError, SystemError, ValueError):
            # SuperLU raises each of these for want of memory, or beyond its 32-bit indices.
            self._fits, self.factoring_steps = False, inf
            self.drop()
            return gradient
        return to_device(step[None], gradient.device, gradient.dtype)

    def _factorise(self) -> Any:
        """Of the Hessian if it is positive definite; else each block's negative curvature flips."""
        blocks = [to_host(block).astype(float) for block in self.blocks]
        if factors := self._positive_factors(blocks, np.finfo(float).eps):
            return factors
        spectra = map(np.linalg.eigh, blocks)
        blocks = [(axes * abs(bends)[:, None]) @ axes.swapaxes(1, 2) for bends, axes in spectra]
        return self._positive_factors(blocks, np.finfo(float).eps ** 0.5)

    def _positive_factors(self, blocks: list[Array], damping: float) -> Any:
        rows, columns = self._places
        values = np.concatenate([block.ravel() for block in blocks])
        if self.free is not None:
            free = to_host(self.free)
            values *= free[rows] & free[columns]
        place, dim = np.argsort(self._order), self._task.dim
        matrix = scipy.sparse.csc_array((values, (place[rows], place[columns])), shape=(dim, dim))
        # A variable without curvature gets that of a typical one.
        own = abs(matrix.diagonal())
        typical = np.median(own[own > 0]) if own.any() else 1.0
        matrix = (
            matrix + scipy.sparse.diags_array(np.where(own > 0, damping * own, typical))
        ).tocsc()
        try:
            factors = scipy.sparse.linalg.splu(
                matrix, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            if "singular" not in str(error):
                raise
            return None
        return factors if (factors.U.diagonal() > 0).all() else None

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """The row and the column of every entry of every block."""
        tables = [to_host(terms.variables) for terms in self._families]
        rows = np.concatenate([table.repeat(table.shape[1], 1).ravel() for table in tables])
        return rows, np.concatenate([np.tile(table, table.shape[1]).ravel() for table in tables])

    @property
    def _pattern(self) -> Sparse:
        own = np.arange(self._task.dim)
        rows, columns = (np.concatenate([side, own]) for side in self._places)
        return scipy.sparse.coo_array((np.ones(len(rows), bool), (rows, columns))).tocsr()

    @cached_property
    def _order(self) -> Array:
        """An order of the variables that keeps the factors narrow, with hubs last."""
        pattern = self._pattern
        degrees = np.diff(pattern.indptr)
        hubs = degrees > _MOST_FILL * np.median(degrees)
        rest = np.flatnonzero(~hubs)
        narrow = scipy.sparse.csgraph.reverse_cuthill_mckee(
            pattern[rest][:, rest], symmetric_mode=True
        )
        return np.concatenate([rest[narrow], np.flatnonzero(hubs)])
