"""Exact answers to the convex problems, from the interior-point solver Clarabel."""

import numpy as np
from scipy import sparse

from experiments.problems import held_out_constraints as held_out
from experiments.problems.constrained_problems import STEEPEST, market, terrain


def quadratic_program(
    hessian: object, gradient: np.ndarray, normals: object, limits: np.ndarray, equalities: int = 0
) -> np.ndarray:
    """The `x` with `normals @ x <= limits`, of which the first are equalities."""
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(limits) - equalities)]
    matrices = sparse.triu(sparse.csc_matrix(hessian), format="csc"), sparse.csc_matrix(normals)
    solver = clarabel.DefaultSolver(matrices[0], gradient, matrices[1], limits, cones, settings)
    return np.array(solver.solve().x)


def _rises(dim: int) -> sparse.sparray:
    return sparse.eye_array(dim - 1, dim, k=1) - sparse.eye_array(dim - 1, dim)


def _rows(variables: np.ndarray, weights: np.ndarray, dim: int) -> sparse.sparray:
    """A matrix with a row for each pair of `variables`."""
    weights, starts = np.broadcast_to(weights, variables.shape), 2 * np.arange(len(variables) + 1)
    return sparse.csr_array((weights.ravel(), variables.ravel(), starts), (len(variables), dim))


def _least_squares(model: object, values: np.ndarray, limited: object, most: np.ndarray) -> float:
    """The least `|model @ x - values|²` with `|limited @ x| <= most`."""
    normals = sparse.vstack([limited, -limited])
    x = quadratic_program(model.T @ model, -(model.T @ values), normals, np.tile(most, 2))
    return float(np.square(model @ x - values).sum())


def road(dim: int) -> float:
    most = np.full(dim - 1, STEEPEST)
    return _least_squares(sparse.eye_array(dim), terrain(dim), _rises(dim), most)


def surveyed_slopes(dim: int) -> float:
    heights, edges, most = held_out.survey(dim)
    return _least_squares(sparse.eye_array(dim), heights, _rows(edges, [1.0, -1.0], dim), most)


def battery(hours: int) -> float:
    """Only differences of the charge count, so it is measured from half full."""
    flows = _rises(hours)
    limited = sparse.vstack([flows, _rises(hours - 1) @ flows, sparse.eye_array(hours)])
    limits = [held_out.MOST_FLOW, held_out.MOST_RAMP, held_out.CAPACITY / 2]
    most = np.repeat(limits, [hours - 1, hours - 2, hours])
    return _least_squares(flows, -held_out.demand(hours), limited, most)


def worst_residual(knots: int) -> float:
    """A linear program, whose last variable bounds every error."""
    ends, shares, values = held_out.samples(knots)
    line = _rows(ends, np.stack([1 - shares, shares], 1), knots)
    normals = sparse.hstack([sparse.vstack([line, -line]), -np.ones((2 * len(values), 1))])
    flat, last = sparse.csc_array((knots + 1, knots + 1)), np.eye(1, knots + 1, knots)[0]
    return float(quadratic_program(flat, last, normals, np.r_[values, -values])[-1])


def portfolio(assets: int, seed: int, points: int = 1) -> np.ndarray:
    """`[points, 2]`: the least variance and minus its mean, then the front at even steps."""
    means, covariance = market(assets, seed)
    normals = np.vstack([np.ones(assets), -np.eye(assets), -means])

    def least_variance(mean: float) -> list[float]:
        limits = np.r_[1, np.zeros(assets), -mean]
        w = quadratic_program(1e4 * covariance, np.zeros(assets), normals, limits, 1)
        return [w @ covariance @ w, -w @ means]

    first = least_variance(0)
    return np.array([first, *map(least_variance, np.linspace(-first[1], means.max(), points)[1:])])
