"""Races of Newton's method with its peers. Each runs its peer and then ours."""

import contextlib
import io
import os
import warnings
from pathlib import Path
from time import perf_counter

import moocore
import numpy as np
from scipy import optimize

import torchgomea as tg
from experiments.harness import Measures, timed_run
from experiments.harness.solving import peak_megabytes
from experiments.problems import control, cutest, fits
from experiments.wrappers import second_order

DEFECT, SAME = 1e-8, 1e-6  # IPOPT may miss its bounds by 1e-8, and gains a little by that
FEASIBLE, AS_GOOD = 1e-6, 1e-5  # on CUTEst
FRONT_POINTS = 30
NIST_FOLDER = "NIST_STRD"  # the variable that names the folder of its `.dat` files


def _warm_up(device: str) -> None:
    """Lazy imports are no part of any search."""
    small = control.cart_pole(30)
    for problem in (small.gray_box(), small.plain()):
        timed_run(problem, tg.Hybrid(), x0=small.x0, max_evals=60, seed=0, device=device)
    graph = fits.pose_graph(2_000, 0)
    timed_run(graph.gray_box(), tg.Descent(), x0=graph.start.ravel(), max_evals=20, device=device)


def race_control(
    *, seed: int, device: str, name: str, steps: int, max_seconds: float, plain: bool = False
) -> Measures:
    """`Descent()` to its end, with stating the problem; and the default, to IPOPT's value."""
    _warm_up(device)
    case, before = getattr(control, name)(steps), peak_megabytes()
    keywords = {"x0": case.x0, "seed": seed, "device": device, "max_seconds": max_seconds}
    began, problem = perf_counter(), case.plain() if plain else case.gray_box()
    result, _ = timed_run(problem, tg.Descent(), **keywords)
    ours = {"seconds": perf_counter() - began, "added_mb": peak_megabytes() - before}
    f, g = problem(result.x)
    theirs = second_order.ipopt_control(case)
    target = theirs["peer_best"] + SAME * abs(theirs["peer_best"])
    ours |= {"best": float(f), "defect": float(g.abs().max())}
    ours["solved"] = ours["defect"] < DEFECT and ours["best"] <= target
    if np.isfinite(target):
        result, seconds = timed_run(problem, tg.Hybrid(), target=target, **keywords)
        ours["default_seconds"] = seconds if result.stop == "target" else np.inf
    return theirs | ours


def race_front(*, seed: int, device: str, steps: int, max_seconds: float) -> Measures:
    """To the hypervolume of the ε-constraint method, with as many points."""
    _warm_up(device)
    case = control.cart_pole(steps, (2, 1, 3))
    front, seconds = second_order.ipopt_front(case, FRONT_POINTS)
    reference = front.max(0) + 0.1 * np.ptp(front, axis=0)
    volume = moocore.hypervolume(front, ref=reference)

    def is_as_good(result: tg.Result) -> bool:
        thinned = result.thin(FRONT_POINTS, reference).f.cpu() if result.feasible else front[:0]
        return bool(len(thinned)) and moocore.hypervolume(thinned, ref=reference) >= volume

    keywords = {"seed": seed, "device": device, "max_seconds": max_seconds, "callback": is_as_good}
    result, ours = timed_run(case.gray_box(timed=True), tg.Hybrid(), x0=case.x0, **keywords)
    solved = is_as_good(result) and float(result.g.abs().max()) < DEFECT
    return {"peer_seconds": seconds, "seconds": ours, "solved": solved, "points": len(result.f)}


def race_poses(*, seed: int, device: str, poses: int, false: float, max_seconds: float) -> Measures:
    """The default, to within 0.1% of GTSAM's optimum. A seed is also the graph."""
    _warm_up(device)
    second_order.gtsam_poses(fits.pose_graph(50, 0))
    graph = fits.pose_graph(poses, seed, false)
    problem, (theirs, seconds) = graph.gray_box(), second_order.gtsam_poses(graph)
    return {"peer_seconds": seconds} | _to_target(
        problem, graph.start.ravel(), 1.001 * float(problem(theirs)), seed, device, max_seconds
    )


def race_bundle(*, seed: int, device: str, points: int, max_seconds: float) -> Measures:
    _warm_up(device)
    least, seconds = second_order.scipy_bundle(bundle := fits.bundle(points, seed))
    ours = _to_target(bundle.gray_box(), bundle.start, least, seed, device, max_seconds)
    return {"peer_seconds": seconds} | ours


def _to_target(
    problem: tg.Problem, x0: np.ndarray, target: float, seed: int, device: str, max_seconds: float
) -> Measures:
    keywords = {"seed": seed, "device": device, "max_seconds": max_seconds}
    result, seconds = timed_run(problem, tg.Hybrid(), x0=x0, target=target, **keywords)
    return {"seconds": seconds, "solved": result.stop == "target", "over": float(result.f) / target}


def race_nist(*, seed: int, device: str, numpy: bool) -> Measures:
    """All 54 fits. One counts if it has three digits of each parameter and standard error."""
    _warm_up(device)
    cases = [fits.Regression.read(Path(os.environ[NIST_FOLDER]) / f"{n}.dat") for n in fits.MODELS]
    totals = dict.fromkeys(("seconds", "fits", "peer_seconds", "peer_fits"), 0.0)
    warnings.simplefilter("ignore")
    for case, start in [(each, start) for each in cases for start in each.starts]:
        began, theirs = perf_counter(), optimize.least_squares(case.residuals, start)
        totals["peer_seconds"] += perf_counter() - began
        inverse = np.linalg.pinv(theirs.jac)
        errors = np.sqrt(np.square(inverse).sum(1) * 2 * theirs.cost / (len(case.y) - len(start)))
        totals["peer_fits"] += _is_certified(case, theirs.x, errors)
        problem = case.problem(numpy=numpy)
        result, seconds = timed_run(problem, tg.Descent(), x0=start, seed=seed, device=device)
        errors = tg.covariance(problem, result).diagonal().sqrt().cpu().numpy()
        totals["seconds"] += seconds
        totals["fits"] += _is_certified(case, result.x.cpu().numpy(), errors)
    return totals


def _is_certified(case: fits.Regression, x: np.ndarray, errors: np.ndarray) -> bool:
    return np.allclose(np.r_[x, errors], np.r_[case.certified, case.errors], rtol=1e-3, atol=0)


def race_cutest(*, seed: int, device: str, part: int, max_seconds: float) -> Measures:
    """How many of every other problem each solves: feasible, and as good as the best of all."""
    counts = dict.fromkeys(("problems", "ipopt", "autograd", "differences"), 0)
    warnings.simplefilter("ignore")
    for name in cutest.names()[part::2]:
        with contextlib.redirect_stdout(io.StringIO()):
            if (program := cutest.load(name)) is None:
                continue
        ends = {"ipopt": second_order.ipopt_program(program)}
        for method in ("autograd", "differences"):
            problem = program.problem(derivatives=method == "autograd")
            keywords = {"seed": seed, "device": device, "max_seconds": max_seconds}
            ends[method] = (
                timed_run(problem, tg.Descent(), x0=program.x0, **keywords)[0].x.cpu().numpy()
            )
        values = {
            m: program.values(x)[0] for m, x in ends.items() if program.violation(x) <= FEASIBLE
        }
        least = min(values.values(), default=np.inf)
        counts["problems"] += 1
        for method, value in values.items():
            counts[method] += bool(value <= least + AS_GOOD * max(1, abs(least)))
    return counts
