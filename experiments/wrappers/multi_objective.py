"""pymoo and EvoX, a generation at a time, on a clock that stops while we look at their fronts."""

from collections.abc import Iterator
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import moocore

import torchgomea as tg
from experiments.harness import Measures, build_problem, for_peers
from experiments.wrappers import evox_steps, pymoo_steps
from experiments.wrappers.steps import Array

_LIBRARIES = {"pymoo": pymoo_steps, "EvoX": evox_steps}


@dataclass
class Generation:
    seconds: float
    evaluations: int
    f: Array  # [population, objectives], all minimised


def generations(
    peer: str,
    problem: tg.Problem,
    seed: int,
    device: str,
    max_seconds: float,
    *,
    population: int = 150,
    own_version: dict[str, Any] | None = None,
) -> Iterator[Generation]:
    """Run `peer`, such as "pymoo NSGA-II" or "EvoX NSGA-II compiled", until its time is up.

    With `own_version`, the keywords of a benchmark problem, the peer runs its fastest form of it.
    `population` is NSGA-II's, which starts in the problem's start range; the others have one member
    per direction.
    Imports, set-up and compilation are not timed.
    """
    (library, algorithm), problem = peer.split(maxsplit=1), for_peers(problem)
    step = _LIBRARIES[library].begin(algorithm, problem, device, population, own_version, seed)
    seconds = 0.0
    while seconds < max_seconds:
        start = perf_counter()
        evaluations, read = step()
        seconds += perf_counter() - start
        yield Generation(seconds, evaluations, read())


def run_to_igd(
    *,
    seed: int,
    device: str,
    peer: str,
    problem: str,
    dim: int,
    keywords: dict[str, Any],
    target_igd: float,
    max_seconds: float,
) -> Measures:
    """Time a peer until the IGD of its population reaches a target."""
    ours = build_problem(problem, dim, black_box=True, **keywords)
    front = ours.front.numpy()
    for last in generations(peer, ours, seed, device, max_seconds, own_version=keywords):
        if (igd := moocore.igd(last.f, front)) <= target_igd:
            break
    spent = {"seconds": last.seconds, "evaluations": last.evaluations}
    return spent | {"igd": igd, "solved": igd <= target_igd}
