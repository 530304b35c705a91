"""Races of the hybrid. Each runs its peers and then ours, in one process."""

from math import inf
from time import perf_counter
from typing import Any

import moocore
import numpy as np
import torch
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

import torchgomea as tg
import torchgomea_problems as problems
from experiments.benchmarks.application_runs import REFERENCES
from experiments.harness import Measures, for_peers, timed_run
from experiments.harness.solving import peak_megabytes
from experiments.problems import coupled_problems, held_out_problems
from experiments.wrappers.lbfgs import lbfgsb, random_start
from experiments.wrappers.multi_objective import generations
from experiments.wrappers.steps import signs

WEIGHTED_SUMS = 9


def build(name: str, size: int) -> tg.Problem:
    """`size` is the first argument of the problem's factory, or 0 for its defaults."""
    if name.startswith("black "):
        return build(name.removeprefix("black "), size).black_box()
    source = next(m for m in (coupled_problems, held_out_problems, problems) if hasattr(m, name))
    return getattr(source, name)(*[size] * bool(size))


def warm_up(device: str) -> None:
    """Lazy imports are no part of any search."""
    small = coupled_problems.chain_of_pairs(20)
    for problem in (small, problems.zdt1(5)):
        for algorithm in (tg.Hybrid(), None):
            timed_run(problem, algorithm, max_evals=2_000, seed=0, device=device)
    lbfgsb(small, small, small.init[0].numpy(), 0.05)


def _ours(problem: tg.Problem, **keywords: Any) -> Measures:
    result, seconds = timed_run(problem, tg.Hybrid(), **keywords)
    measures = {"seconds": seconds, "evaluations": result.evaluations}
    measures |= {"closing": result.closing_evaluations}
    measures |= {"solved": result.stop == "target"}
    return measures | ({"best": float(result.f)} if problem.objectives == 1 else {})


def race_descent(
    *,
    seed: int,
    device: str,
    name: str,
    size: int,
    max_seconds: float,
    target: float | None,
    slack: float = 0,
) -> Measures:
    """Our time to L-BFGS-B's final value, within a share `slack` of it; or both to the `target`."""
    warm_up(device)
    problem = build(name, size)
    start, began = random_start(problem, np.random.default_rng(seed)), perf_counter()
    peer = lbfgsb(problem, for_peers(problem), start, max_seconds, target)
    theirs = {"peer_seconds": perf_counter() - began, "peer_best": peer.fun}
    goal = target or peer.fun + slack * abs(peer.fun)
    ours = _ours(problem, seed=seed, device=device, target=goal, max_seconds=max_seconds)
    return theirs | ours | {"peak_mb": peak_megabytes()}  # of the two, so a bound on ours


def race_evolution(
    *, seed: int, device: str, name: str, size: int, max_seconds: float, **target: float
) -> Measures:
    """Our time to the GOMEA's result: its `target`, or what it has when its time is up."""
    warm_up(device)
    problem, shared = build(name, size), {"seed": seed, "device": device}
    peer, seconds = timed_run(problem, max_seconds=max_seconds, **target, **shared)
    if peer.stop != "target" and problem.objectives == 1:
        target = {"target": float(peer.f)}
    elif peer.stop != "target":
        target = {"target_igd": float(tg.igd(peer.f.cpu(), problem.front))}
    ours = _ours(problem, max_seconds=2 * max_seconds, **target, **shared)
    return {"peer_seconds": seconds, "peer_evaluations": peer.evaluations} | ours


def race_both(*, seed: int, device: str, name: str, size: int, max_seconds: float) -> Measures:
    """The best values of `RVGOMEA`, restarted L-BFGS-B and the hybrid, at equal time."""
    warm_up(device)
    problem = build(name, size)
    shared = {"seed": seed, "device": device, "max_seconds": max_seconds}
    random, descent, deadline = np.random.default_rng(seed), inf, perf_counter() + max_seconds
    loss = for_peers(problem)
    while (left := deadline - perf_counter()) > 0:
        descent = min(descent, lbfgsb(problem, loss, random_start(problem, random), left).fun)
    evolution = float(timed_run(problem, tg.RVGOMEA(), **shared)[0].f)
    return {"descent": descent, "evolution": evolution, "best": _ours(problem, **shared)["best"]}


def descend_from_centre(
    *, seed: int, device: str, name: str, size: int, max_seconds: float
) -> Measures:
    """L-BFGS-B from the middle of the start range, which many users would try first."""
    problem = build(name, size)
    centre = ((problem.init[0] + problem.init[1]) / 2).numpy()
    return {"descent": float(lbfgsb(problem, for_peers(problem), centre, max_seconds).fun)}


def race_front(
    *, seed: int, device: str, name: str, size: int, max_seconds: float, peer: str
) -> Measures:
    """Hypervolumes at equal time, as shares of the box from the ideal to the reference point."""
    warm_up(device)
    problem, reference = build(name, size), _reference(name, size)
    flips = signs(problem)
    # Dose planning maximises from (0, 0) towards (1, 1). The others' ideal point is the origin.
    units = np.where(flips > 0, reference, 1)
    corner = flips * reference / units

    def front(f: np.ndarray) -> np.ndarray:
        inside = (f / units)[(f / units < corner).all(1)]
        return moocore.filter_dominated(inside) if len(inside) else corner[None]

    def share(f: np.ndarray) -> float:
        return moocore.hypervolume(f, ref=corner)

    shared = {"seed": seed, "device": device, "max_seconds": max_seconds}
    evolved = front(timed_run(problem, tg.MORVGOMEA(), **shared)[0].f.cpu().numpy() * flips)
    result, seconds = timed_run(problem, tg.Hybrid(), **shared)
    ours = front(result.f.cpu().numpy() * flips)
    if peer == "NSGA-II":  # with twice our time, and credited with every point that it has kept
        theirs = corner[None]
        for last in generations("pymoo NSGA-II", problem, seed, device, 2 * max_seconds):
            theirs = front(np.concatenate([theirs * units, last.f]))
    else:
        theirs = front(_weighted_sums(for_peers(problem), units, seed, max_seconds))
    measures = {"hypervolume": share(ours), "evolution": share(evolved), "peer": share(theirs)}
    few = front(result.thin(len(theirs), reference).f.cpu().numpy() * flips)
    measures |= {"thinned": share(few), "peer_points": len(theirs)}
    return measures | {"points": len(ours), "gap": _widest_gap(ours), "whole_seconds": seconds}


def _reference(name: str, size: int) -> tuple[float, ...]:
    if name == "denoising_front":
        return coupled_problems.denoising_reference(size)
    return (REFERENCES | held_out_problems.REFERENCES)[name]


def _widest_gap(front: np.ndarray) -> float:
    """The longest edge of the shortest tree through the points."""
    return float(minimum_spanning_tree(cdist(front, front)).max())


def _weighted_sums(problem: tg.Problem, units: np.ndarray, seed: int, seconds: float) -> np.ndarray:
    """L-BFGS-B on evenly spaced weighted sums, in `units`. They share the time."""
    random, deadline, f = np.random.default_rng(seed), perf_counter() + seconds, []
    levels = WEIGHTED_SUMS if problem.objectives == 2 else 4
    grid = [w for w in np.ndindex(*[levels] * problem.objectives) if sum(w) == levels - 1]
    for done, counts in enumerate(grid):
        weights = torch.from_numpy((np.array(counts) + 0.5) / units)
        left = (deadline - perf_counter()) / (len(grid) - done)
        x = lbfgsb(
            problem, lambda x, w=weights: problem(x) @ w, random_start(problem, random), left
        ).x
        f.append(problem(x).numpy())
    return np.array(f)


def race_uhv(*, seed: int, device: str, size: int, evaluations: int) -> Measures:
    """The evaluations that `UHVHybrid` takes to what its better half has after these."""
    problem = coupled_problems.denoising_front(size)
    reference = coupled_problems.denoising_reference(size)
    shared = {"seed": seed, "device": device, "reference": reference}
    halves = {
        name: tg.hypervolume(
            tg.minimize(problem, half, max_evals=evaluations, **shared).f, reference
        )
        for name, half in {"adam": tg.UHVAdam(), "gomea": tg.UHVGOMEA()}.items()
    }
    limits = {"max_evals": 2 * evaluations, "target_hv": max(halves.values())}
    ours = tg.minimize(problem, tg.UHVHybrid(), **limits, **shared)
    measures = {name: volume / np.prod(reference) for name, volume in halves.items()}
    measures |= {"evaluations": ours.evaluations, "solved": ours.stop == "target"}
    return measures | {"gomea_share": ours.history["gomea_share"][-1]}
