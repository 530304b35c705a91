"""IPOPT through CasADi, GTSAM, and SciPy's `least_squares`, each set up as its manual does."""

from functools import cache
from time import perf_counter
from typing import Any

import numpy as np
from scipy import optimize, sparse

from experiments.problems.control import Control
from experiments.problems.cutest import Program
from experiments.problems.fits import DEVIATIONS, Bundle, PoseGraph

_QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": 0, "show_eval_warnings": False}


@cache
def _casadi() -> Any:
    """With IPOPT loaded, which is no part of a solve."""
    import casadi

    x = casadi.SX.sym("x")
    casadi.nlpsol("first", "ipopt", {"x": x, "f": x * x}, _QUIET)(x0=1)
    return casadi


def _transcribed(control: Control) -> Any:
    """IPOPT, on expressions that are built a family at a time."""
    casadi = _casadi()
    x = casadi.SX.sym("x", control.dim)
    v = [x[column] for column in control.variables.T.tolist()]
    cost, defects = casadi.sum1(control.step_cost(casadi, v)), control.defects(casadi, v)
    return casadi.nlpsol(
        "solver", "ipopt", {"x": x, "f": cost, "g": casadi.vertcat(*defects)}, _QUIET
    )


def ipopt_control(control: Control) -> dict[str, float]:
    _casadi()
    began, solver = perf_counter(), _transcribed(control)
    built = perf_counter()
    found = solver(x0=control.x0, lbx=control.bounds[0], ubx=control.bounds[1], lbg=0, ubg=0)
    seconds = {"peer_seconds": perf_counter() - began, "peer_solving": perf_counter() - built}
    return seconds | {"peer_best": float(found["f"]) if solver.stats()["success"] else np.inf}


def ipopt_front(control: Control, points: int) -> tuple[np.ndarray, float]:
    """Durations against costs, and the seconds: each limit on the duration starts from the last."""
    _casadi()
    began, solver = perf_counter(), _transcribed(control)
    (lower, upper), x, front = control.bounds.copy(), control.x0, []
    for upper[-1] in np.linspace(upper[-1], lower[-1], points):  # noqa: B020
        found = solver(x0=x, lbx=lower, ubx=upper, lbg=0, ubg=0)
        if solver.stats()["success"]:
            front.append([float((x := found["x"])[-1]), float(found["f"])])
    return np.array(front), perf_counter() - began


def ipopt_program(program: Program) -> np.ndarray:
    solver = _casadi().nlpsol(
        "solver", "ipopt", {"x": program.x, "f": program.f, "g": program.g}, _QUIET
    )
    least = np.where(np.arange(program.g.numel())[::-1] < program.equalities, 0, -np.inf)
    return solver(x0=program.x0, lbx=program.lower, ubx=program.upper, lbg=least, ubg=0)[
        "x"
    ].full()[:, 0]


def gtsam_poses(graph: PoseGraph) -> tuple[np.ndarray, float]:
    """Its optimum, and its seconds to within 0.1% of that, without building the graph."""
    import gtsam

    factors, start = gtsam.NonlinearFactorGraph(), gtsam.Values()
    plain = gtsam.noiseModel.Diagonal.Sigmas(DEVIATIONS)
    robust = gtsam.noiseModel.Robust.Create(gtsam.noiseModel.mEstimator.Cauchy.Create(1.0), plain)
    factors.add(gtsam.PriorFactorPose2(0, gtsam.Pose2(), plain))
    for edge, (ends, measured) in enumerate(zip(graph.edges.tolist(), graph.measured, strict=True)):
        noise = robust if graph.is_robust and edge >= len(graph.start) - 1 else plain
        factors.add(gtsam.BetweenFactorPose2(*ends, gtsam.Pose2(*measured), noise))
    for key, pose in enumerate(graph.start):
        start.insert(key, gtsam.Pose2(*pose))
    began, solver = perf_counter(), gtsam.LevenbergMarquardtOptimizer(factors, start)
    errors, seconds = [solver.error()], [0.0]
    while len(errors) < 2 or errors[-2] - errors[-1] > 1e-5 * errors[-1]:  # its own default
        solver.iterate()
        errors.append(solver.error())
        seconds.append(perf_counter() - began)
    poses = gtsam.utilities.extractPose2(solver.values())
    return poses.ravel(), seconds[np.argmax(np.array(errors) <= 1.001 * errors[-1])]


def scipy_bundle(bundle: Bundle) -> tuple[float, float]:
    """The least sum of squares and the seconds, with the settings of SciPy's cookbook."""
    began, reads = perf_counter(), bundle.variables.repeat(2, 0)
    entries = np.ones(reads.size), reads.ravel(), reads.shape[1] * np.arange(len(reads) + 1)
    settings = {"jac_sparsity": sparse.csr_array(entries), "x_scale": "jac", "ftol": 1e-4}
    found = optimize.least_squares(bundle.residuals, bundle.start, **settings)
    return 2 * found.cost, perf_counter() - began
