"""Three ways to solve a symmetric system whose pattern stays the same."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy

from torchgomea.base.host import Array

_RESIDUAL, _MOST_ITERATIONS = 1e-8, 2_000  # of one run of MINRES, which refinement repeats


class Factors(ABC):
    def __init__(self, upper: Any, primal: int) -> None:
        """`upper` is its upper half in CSC form. The first `primal` rows are the variables'."""
        self._upper, self._primal = upper, primal

    @abstractmethod
    def factorise(self) -> int | None:
        """Of the matrix's present data. Returns how many eigenvalues are negative, if it can tell.

        That is -1 if it is singular.
        """

    @abstractmethod
    def solve(self, right: Array) -> Array: ...


class Dense(Factors):
    """LAPACK's, with the pivots of Bunch and Kaufman."""

    def __init__(self, upper: Any, primal: int) -> None:
        super().__init__(upper, primal)
        size = upper.shape[0]
        self._places = np.arange(size).repeat(np.diff(upper.indptr)) * size + upper.indices

    def factorise(self) -> int:
        size = self._upper.shape[0]
        matrix = np.zeros(size * size)
        matrix[self._places] = self._upper.data
        self._factors, self._pivots, failed = scipy.linalg.lapack.dsytrf(
            matrix.reshape(size, size).T, lwork=64 * size, overwrite_a=True
        )
        # A pivot of two rows has one eigenvalue of each sign.
        pairs = np.count_nonzero(is_pair := self._pivots < 0) // 2
        singles = np.count_nonzero(self._factors.diagonal()[~is_pair] < 0)
        return -1 if failed else int(pairs + singles)

    def solve(self, right: Array) -> Array:
        solution: Array = scipy.linalg.lapack.dsytrs(self._factors, self._pivots, right)[0]
        return solution


class Sparse(Factors):
    """QDLDL's, which orders by approximate minimum degree once, and does not pivot."""

    _solver: Any = None

    def factorise(self) -> int:
        import qdldl  # which loads SciPy's sparse matrices

        if self._solver is not None:
            self._solver.update(self._upper, upper=True)
        else:
            try:
                self._solver = qdldl.Solver(self._upper, upper=True)
            except RuntimeError:  # a pivot of 0
                return -1
        pivots = self._solver.factors()[1]
        return int((pivots < 0).sum()) if pivots.all() and np.isfinite(pivots.sum()) else -1

    def solve(self, right: Array) -> Array:
        solution: Array = self._solver.solve(right)
        return solution


class Iterative(Factors):
    """MINRES, preconditioned by the diagonals of the Hessian and of its Schur complement.

    Factors fill in where the graph has no small cuts, and just there it needs few iterations.
    """

    def factorise(self) -> None:
        upper, primal = self._upper, self._primal
        diagonal = upper.data[upper.indptr[1:] - 1]
        self._matrix = (upper + upper.T - scipy.sparse.diags_array(diagonal)).tocsr()
        squares, sizes = upper[:primal, primal:].power(2), abs(diagonal)
        # A variable without curvature of its own has it from the constraints that read it.
        sizes[:primal] += squares @ (1 / (1 + sizes[primal:])) + np.finfo(float).eps
        sizes[primal:] += (1 / sizes[:primal]) @ squares
        self._inverse = scipy.sparse.diags_array(1 / sizes)

    def solve(self, right: Array) -> Array:
        solution: Array = scipy.sparse.linalg.minres(
            self._matrix, right, rtol=_RESIDUAL, maxiter=_MOST_ITERATIONS, M=self._inverse
        )[0]
        return solution
