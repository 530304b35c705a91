"""A search that only takes the slopes of a fit's residuals at `x0`, for its error bars."""

import numpy as np
import scipy

from torchgomea.base.host import Array, Sparse, to_host
from torchgomea.descent.newton.terms import Element, Fit, TermDerivatives
from torchgomea.hybrid.local import DescentSearch
from torchgomea.search.requests import Steps
from torchgomea.search.task import Task


class Fitted(DescentSearch):
    """Its Jacobians are of the free variables. A robust loss weighs the rows as SciPy's does."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.task, self.is_free = task, to_host(task.lower < task.upper)
        self.is_free = self.is_free if task.real is None else self.is_free & to_host(task.real)
        self.residuals: Sparse | None = None
        self.equalities: Sparse
        self.loss, self.degrees_of_freedom, self.is_exact = 0.0, 0, False

    def generation(self) -> Steps[None]:
        task, x, problem = self.task, self.starts, self.task.problem
        valid, outputs = yield from self._open(x)
        if valid[:1].equal(x):
            outputs = [output[:1] for output in outputs]
            terms = TermDerivatives(self.source, central=True)
            yield from terms.open(x)
            weights = [
                np.ones((len(element.variables), element.width)) for element in terms.elements
            ]
            blocks = yield from terms.at(x, outputs, weights, [False] * len(weights))
            pairs, box = list(zip(terms.elements, blocks, strict=True)), task.structure
            if any(own.fit is None for _, own in pairs[: len(box.terms) if box else 1]):
                raise ValueError(
                    "the residuals were not found among the terms; say structure=False"
                )
            self.residuals = self._stacked(
                [(e, _weighed(e, own.fit)) for e, own in pairs if own.fit]
            )
            equations = pairs[len(pairs) - len(box.equations) :] if box else pairs
            first = 0 if box else terms.elements[0].width - problem.equalities
            self.equalities = self._stacked([(e, own.jacobian[:, first:]) for e, own in equations])
            self.loss, self.is_exact = float(outputs[0]), all(e.by_autograd for e in terms.elements)
            self.degrees_of_freedom = (
                self.residuals.shape[0] + problem.equalities - self.is_free.sum()
            )
        self.starts = x[:0]

    def _stacked(self, blocks: list[tuple[Element, Array]]) -> Sparse:
        """Of `[terms, b, k]` Jacobians."""
        parts = [scipy.sparse.csr_array((0, self.task.dim))]
        for element, slopes in blocks:
            terms, b, k = slopes.shape
            entries = (
                slopes.ravel(),
                element.variables.repeat(b, 0).ravel(),
                k * np.arange(terms * b + 1),
            )
            parts.append(scipy.sparse.csr_array(entries, shape=(terms * b, self.task.dim)))
        (matrix := scipy.sparse.vstack(parts, format="csr")).sum_duplicates()
        return matrix[:, self.is_free]


def _weighed(element: Element, fit: Fit) -> Array:
    """So that the squares of the slopes are the loss's curvature, where that is positive."""
    assert element.loss is not None
    residuals = fit.residuals.reshape(len(fit.slopes), *element.residuals, 1)
    slopes = fit.slopes.reshape(*residuals.shape[:3], -1)
    squares = np.square(residuals).sum(2, keepdims=True)
    first, second = element.loss.slopes(squares)
    overlaps = (residuals * slopes).sum(2, keepdims=True)
    along = residuals * overlaps / np.where(squares > 0, squares, 1)
    bend = (first + 2 * second * squares).clip(0)
    weighed: Array = first**0.5 * (slopes - along) + bend**0.5 * along
    return weighed.reshape(fit.slopes.shape)
