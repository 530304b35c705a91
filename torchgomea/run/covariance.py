"""The error bars of a fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy
import torch
from torch import Tensor

from torchgomea.base.arguments import Numeric, real_tensor
from torchgomea.base.host import Array, Sparse, to_device, to_host
from torchgomea.base.memory import require_memory
from torchgomea.hybrid.fitted import Fitted
from torchgomea.hybrid.local import Descent
from torchgomea.problem.advice import warn
from torchgomea.problem.graybox import GrayBox
from torchgomea.problem.problem import Problem
from torchgomea.results.result import Result
from torchgomea.results.summary import listed_names
from torchgomea.run.minimize import minimize
from torchgomea.search.algorithm import Search
from torchgomea.search.task import Task

_MOST_DENSE = 1e10  # flops of a QR decomposition, which keeps twice the digits of sparse factors
# Powers of the precision: a direction in which the residuals change less is not determined.
_BY_AUTOGRAD, _BY_DIFFERENCES, _SPARSE = 0.8, 0.46, 0.44
_OF_EQUALITIES = 1e6  # their weight beside the residuals, in a QR decomposition
_COLUMN_NUMBERS = 1 << 22


def covariance(
    problem: Problem, x: Numeric | Result, of: Sequence[int | str] | Numeric | None = None
) -> Tensor:
    """Estimate the covariance of a fit's parameters. The roots of its diagonal are error bars.

    It is scaled as SciPy's `curve_fit` does: by the loss, over the number of residuals less that
    of the free parameters. Equalities are respected, and bounds and inequalities are not.

    Args:
        problem: A `Problem` with a `loss`, or a `GrayBox` whose `terms` all have one.
        x: The fitted parameters `[dim]`, or their `Result`.
        of: The variables that are wanted, by index or name, or as a mask. By default all.

    Returns:
        A symmetric matrix with a row for each of those. A fixed or whole variable has zeros. One
            that the data do not determine is named in a warning, and has an infinite variance.

    Raises:
        TypeError: If `problem` is not a problem, or `of` does not choose variables.
        ValueError: If the problem has no loss, `x` is not one point with a value, or `of` names a
            variable that there is not.

    Example:
        >>> import torch, torchgomea as tg
        >>> y = torch.tensor([4.0, 5.0, 6.0], dtype=torch.float64)
        >>> mean = tg.Problem(lambda x: x - y, 1, loss="squares")
        >>> fit = tg.minimize(mean, tg.Descent(), x0=[0.0])
        >>> round(float(tg.covariance(mean, fit)), 4)
        0.3333
    """
    problem = _with_loss(problem)
    point = real_tensor("x", given := x.x if isinstance(x, Result) else x)
    if point.shape != (problem.dim,):
        raise ValueError(f"x must have shape [{problem.dim}], not {list(point.shape)}")
    chosen = _read_of(of, problem)
    require_memory(8 * len(chosen) ** 2, "the covariance", "choose some variables with of=")
    fitted, like = _Linearise(), problem._fitting(point[None], problem._evaluate)[0]
    minimize(
        problem, fitted, x0=point, seed=0, device=like.device, dtype=like.dtype, progress=False
    )
    if (found := fitted.searches[-1]).residuals is None:
        raise ValueError("the problem has no finite value at x")
    matrix = np.zeros((len(chosen),) * 2)
    wanted = np.flatnonzero(found.is_free[chosen])
    matrix[np.ix_(wanted, wanted)] = _inverse(found, np.cumsum(found.is_free)[chosen[wanted]] - 1)
    if problem._kinds is not None:  # slopes are along the logarithms
        factors = to_host(point.where(problem._kinds.log, 1))[chosen]
        matrix *= factors * factors[:, None]
    if len(lost := chosen[np.isinf(matrix.diagonal())]):
        cause = "they can change, alone or together, without a change in the residuals"
        if found.degrees_of_freedom < 1:
            cause = "there are no more residuals than parameters"
        warn(f"the data do not determine {listed_names(lost.tolist(), problem.names)}: {cause}")
    return to_device(matrix, given.device if isinstance(given, Tensor) else point.device)


@dataclass(frozen=True)
class _Linearise(Descent):
    """As a run, it finds terms and slopes in the way that the fit has."""

    searches: list[Fitted] = field(default_factory=list, repr=False)

    def start(self, task: Task) -> Search:
        self.searches.append(Fitted(task))
        return self.searches[-1]


def _with_loss(problem: Problem) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem or a GrayBox, not {type(problem).__name__}")
    lack = "covariance needs residuals: have {} return them, and give it a loss"
    if not isinstance(problem, GrayBox) and problem.loss is None:
        try:
            return _with_loss(problem.gray_box())
        except ValueError:
            raise ValueError(lack.format("the function")) from None
    if problem.noisy:
        raise ValueError("covariance needs slopes, which a problem with noisy=True lacks")
    if isinstance(problem, GrayBox) and problem.loss is None:
        for position, terms in enumerate(problem.terms):
            if terms.loss is None:
                raise ValueError(lack.format(f"terms[{position}]"))
        if problem.combine or problem.maximize != (False,) or problem._structure().has_extremes:
            raise ValueError("covariance needs a plain sum of losses that is minimised")
    return problem


def _read_of(of: Sequence[int | str] | Numeric | None, problem: Problem) -> Array:
    everything, names = np.arange(problem.dim), problem.names or ()
    if of is None or isinstance(of, slice):
        return everything[of or slice(None)]
    given = np.atleast_1d(to_host(of) if isinstance(of, Tensor) else np.asarray(of))
    if given.dtype.kind == "U":
        if unknown := [name for name in given.tolist() if name not in names]:
            raise ValueError(f"of has {unknown[0]!r}, which is not among the problem's names")
        given = np.array([names.index(name) for name in given.tolist()])
    if given.dtype.kind not in "iub" or given.ndim > 1:
        raise TypeError(f"of must be indices, names or a mask of the variables, not {of!r}")
    try:
        return everything[given]
    except IndexError as error:
        raise ValueError(f"of does not fit the {problem.dim} variables: {error}") from None


def _inverse(fit: Fitted, chosen: Array) -> Array:
    """Among these of the free variables.

    A faint prior keeps the matrix regular. A variable whose variance is mostly the prior's is one
    that the data do not determine.
    """
    assert fit.residuals is not None
    if not len(chosen):
        return np.zeros((0, 0))
    lengths = scipy.sparse.linalg.norm(fit.residuals, axis=0)
    is_unseen, limits = lengths == 0, fit.equalities
    if is_unseen.any() and limits.nnz and not is_unseen.all():  # as the states of a fitted model
        seen = scipy.sparse.linalg.norm(limits[:, ~is_unseen] / lengths[~is_unseen], axis=1)
        unseen = scipy.sparse.linalg.norm(limits[:, is_unseen], axis=0)
        lengths[is_unseen] = unseen / (seen.max() or 1)
    scales = scipy.sparse.diags_array(1 / np.where(lengths > 0, lengths, 1))
    limits = limits @ scales
    row_lengths = scipy.sparse.linalg.norm(limits, axis=1).clip(1e-300)
    limits = scipy.sparse.diags_array(1 / row_lengths) @ limits
    prior = torch.finfo(fit.task.dtype).eps ** (_BY_AUTOGRAD if fit.is_exact else _BY_DIFFERENCES)
    solve, prior = _solver(fit.residuals @ scales, limits, prior)
    size, parts, shares = len(lengths), [], []
    for some in np.array_split(chosen, -(-len(chosen) * size // _COLUMN_NUMBERS)):
        units = np.zeros((size, len(some)))
        units[some, np.arange(len(some))] = 1
        parts.append((columns := solve(units))[chosen])
        shares.append(
            prior**2 * np.square(columns).sum(0) > abs(columns[some, np.arange(len(some))]) / 2
        )
    is_lost = np.concatenate(shares) | (fit.degrees_of_freedom < 1)
    factors, variance = scales.diagonal()[chosen], fit.loss / max(fit.degrees_of_freedom, 1)
    matrix = np.hstack(parts) * factors * factors[:, None] * variance
    matrix = (matrix + matrix.T) / 2
    matrix[is_lost], matrix[:, is_lost] = np.nan, np.nan
    matrix[is_lost, is_lost] = np.inf
    return matrix


def _solver(
    residuals: Sparse, limits: Sparse, prior: float
) -> tuple[Callable[[Array], Array], float]:
    """For the normal equations along the limits, and the weight of the prior in them."""
    (count, size), extra = residuals.shape, limits.shape[0]
    if (count + extra + size) * size**2 <= _MOST_DENSE and not (extra and size > 100):
        rows = [_OF_EQUALITIES * limits.toarray(), residuals.toarray(), prior * np.eye(size)]
        triangle = np.linalg.qr(np.vstack(rows), "r")
        return lambda right: scipy.linalg.cho_solve((triangle, False), right), prior
    prior, eye = max(prior, np.finfo(float).eps ** _SPARSE), scipy.sparse.eye_array
    normal = residuals.T @ residuals + prior**2 * eye(size)
    system = scipy.sparse.block_array(
        [[normal, limits.T], [limits, -1e-20 * eye(extra)]], format="csc"
    )
    factors = scipy.sparse.linalg.splu(
        system, "MMD_AT_PLUS_A", 1e-3 * bool(extra), options={"SymmetricMode": True}
    )
    return lambda right: factors.solve(np.pad(right, ((0, extra), (0, 0))))[:size], prior
