"""Newton's linear system, `[[H + a, Jᵀ], [J, -b]]` with diagonal `a` and `b`."""

from functools import cached_property
from math import inf

import numpy as np
import scipy

from torchgomea.base.host import Array
from torchgomea.descent.newton.factors import Dense, Factors, Iterative, Sparse
from torchgomea.descent.newton.fill import factoring_flops

_SMALL, _FULL = 150, 0.2  # rows, or a share of entries, with which dense factors are quicker
# Factors are made if they take a second or two, or no longer than thousands of iterations would.
_QUICK_FLOPS, _FLOPS_PER_ENTRY, _MOST_FLOPS = 3e9, 2e4, 2e11
_ACCURACY, _MOST_REFINEMENTS = 1e-8, 12
# Measured on trajectories of thousands of steps: with less, a variable without curvature that is
# eliminated early spoils the factors, and with more, their equations are slow to hold.
_PRIMAL, _UNPIVOTED, _DUAL = 1e-13, 1e-8, 1e-12
_SINGULAR = 1e-4  # a correction that removes less of its residual is one along a null vector


class System:
    """Of `size` variables and `count` constraints, whose entries have these rows and columns.

    The entries are those of the upper half. One more column, the last, holds the gradient.
    """

    def __init__(self, size: int, count: int, rows: Array, columns: Array) -> None:
        self.size, self.count, whole = size, count, size + count
        diagonal = np.arange(whole)
        keys, slots = np.unique(
            np.concatenate([columns * whole + rows, diagonal * (whole + 1)]), return_inverse=True
        )
        self._slots, self._diagonal, self._entries = slots[:-whole], slots[-whole:], len(keys)
        self._end = self._diagonal[-1] + 1
        self._columns, self._rows = np.divmod(keys[: self._end], whole)
        self._read = keys[self._end :] % whole  # the variables that the objective reads
        starts = np.concatenate([[0], self._diagonal + 1])
        pattern = np.zeros(self._end), self._rows, starts
        self._upper = scipy.sparse.csc_matrix(pattern, shape=(whole, whole))
        self._lower, self._given = self._upper.T, self._upper.copy()
        self._data = self.gradient = self._scale = self._weights = self._added = pattern[0]
        self.residual = 0.0  # of the last solution, as a share of its right side

    @cached_property
    def flops(self) -> float:
        """Of one factorisation; inf if none is made."""
        whole = self.size + self.count
        if self._is_dense:
            return whole**3 / 30  # LAPACK is ten times as quick
        most = min(max(_QUICK_FLOPS, _FLOPS_PER_ENTRY * self._end), _MOST_FLOPS)
        return factoring_flops(self._given, most)

    def fill(self, values: Array) -> None:
        """With a value for each entry. Those of one place add up."""
        data = np.bincount(self._slots, values, self._entries)
        self._upper.data = self._lower.data = self._data = data[: self._end]
        self._own, self.gradient = self._data[self._diagonal], np.zeros(self.size)
        self.gradient[self._read] = data[self._end :]

    @property
    def bends(self) -> Array:
        """The Hessian's diagonal."""
        return self._own[: self.size]

    def times(self, vector: Array) -> Array:
        """Without `a` and `b`."""
        product: Array = self._upper @ vector + self._lower @ vector - self._own * vector
        return product

    def along(self, move: Array) -> tuple[Array, Array]:
        """`H move` and `J move`."""
        product = self.times(np.concatenate([move, np.zeros(self.count)]))
        return product[: self.size], product[self.size :]

    def pull(self, multipliers: Array) -> Array:
        """`Jᵀ multipliers`."""
        product: Array = self._upper @ np.concatenate([np.zeros(self.size), multipliers])
        return product[: self.size]

    def row_sizes(self, sizes: Array, join: np.ufunc = np.add) -> Array:
        """`|J| sizes`, or with `np.hypot` the lengths of the rows, each entry times its size."""
        starts = self._diagonal[self.size - 1 :] + 1
        padded = np.concatenate([sizes, np.zeros(self.count)])
        entries = abs(self._data[starts[0] :] * padded[self._rows[starts[0] :]])
        joined: Array = join.reduceat(entries, starts[:-1] - starts[0])
        return joined

    def column_squares(self, weights: Array) -> Array:
        """The diagonal of `Jᵀ diag(weights) J`."""
        first = self._diagonal[self.size - 1] + 1
        entries = np.square(self._data[first:]) * weights[self._columns[first:] - self.size]
        return np.bincount(self._rows[first:], entries, self.size + self.count)[: self.size]

    def factorise(self, a: Array, b: Array, scale: Array) -> bool:
        """Says whether `H + a` is positive along the constraints.

        Args:
            scale: For each row, a factor that brings its entries near 1, or 0 to hold a variable.
        """
        added = np.concatenate([a, -b])
        # Barriers make some rows huge, which must not drown the residuals of the others.
        shrink = 1 / np.sqrt(np.maximum(1, abs(self._own + added) * scale**2))
        self._scale = scale = scale * shrink
        self._added, data = added, self._data * scale[self._rows] * scale[self._columns]
        data[self._diagonal] += added * scale**2 + self._least * shrink**2 + (scale == 0)
        self._given.data = data
        if not np.isfinite(data.sum()):
            return False
        if (negative := self._factors.factorise()) is not None:
            return negative == self.count
        probe = np.concatenate([self.gradient, np.zeros(self.count)])
        return bool(probe @ self.solve(probe, refined=False) >= 0)

    def solve(self, right: Array, *, refined: bool = True) -> Array:
        """Refined by generalised conjugate residuals, with the factors as preconditioner."""
        scale, solve = self._scale, self._factors.solve

        def times(vector: Array) -> Array:
            vector = vector * scale
            return (self.times(vector) + self._added * vector) * scale

        solution = solve(right := right * scale)
        if refined and (size := right @ right):
            residual, basis = right - times(solution), list[tuple[Array, Array]]()
            while (left := residual @ residual) > _ACCURACY**2 * size:
                if len(basis) == _MOST_REFINEMENTS:
                    break
                image = times(step := solve(residual))
                for old_step, old_image in basis:
                    overlap = old_image @ image
                    step, image = step - overlap * old_step, image - overlap * old_image
                if not (length := image @ image) > _SINGULAR**2 * left:
                    break
                basis.append((step := step / length**0.5, image := image / length**0.5))
                share = image @ residual
                solution, residual = solution + share * step, residual - share * image
                if share**2 < 0.01 * left and len(basis) > 2:
                    break
            self.residual = float(left / size) ** 0.5
        return solution * scale

    @property
    def _is_dense(self) -> bool:
        whole = self.size + self.count
        return whole <= _SMALL or 2 * self._end >= _FULL * whole**2

    @cached_property
    def _least(self) -> Array:
        """For the diagonal, so that no pivot is 0. Refinement takes it out again."""
        primal = _UNPIVOTED if self.count and not self._is_dense else _PRIMAL
        return np.r_[np.full(self.size, primal), np.full(self.count, -_DUAL)]

    @cached_property
    def _factors(self) -> Factors:
        kind = Dense if self._is_dense else Sparse if self.flops < inf else Iterative
        return kind(self._given, self.size)
