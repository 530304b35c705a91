"""The guard's problems. Each has a target that takes the default about a second or less."""

from collections.abc import Callable
from dataclasses import dataclass
from math import log
from typing import Any

from pymoo.problems import get_problem

import torchgomea as tg
import torchgomea_problems as built_in
from experiments.problems import black_box_problems as black
from experiments.problems import constrained_problems as constrained
from experiments.problems import coupled_problems as coupled
from experiments.problems import held_out_constraints as limited
from experiments.problems import held_out_problems as unseen
from experiments.problems.black_box_problems import moved, simulator


@dataclass(frozen=True)
class Trial:
    """`kind` has words such as "gray" and "front", by which a switch finds its problems."""

    kind: str
    build: Callable[[], Any]
    target: float  # a value, or with a `reference` a hypervolume
    max_evals: int
    reference: tuple[float, ...] | None = None

    def solve(self, problem: Any, seed: int) -> tg.Result:
        goal = {"target_hv" if self.reference else "target": self.target}
        goal |= {"reference": self.reference, "max_evals": self.max_evals}
        return tg.minimize(problem, seed=seed, progress=False, **goal)


def _gray(build: Callable, size: int, target: float, max_evals: int, more: str = "") -> Trial:
    return Trial(f"gray point {more}", lambda: build(size), target, max_evals)


def _black(build: Callable, target: float, max_evals: int, more: str = "") -> Trial:
    return Trial(f"black point {more}", build, target, max_evals)


def _front(kind: str, build: Callable, volume: float, max_evals: int, *reference: float) -> Trial:
    return Trial(f"{kind} front", build, volume, max_evals, reference)


TUNED = {
    "chain of blocks": _gray(coupled.chain_of_blocks, 201, 1e-10, 3_000, "smooth"),
    "obstacle": _gray(coupled.obstacle, 32, 1_049.77, 1_000, "smooth"),
    "valley": _gray(coupled.valley, 50, 3.99, 3_000, "smooth"),
    "denoising": _gray(coupled.denoising, 64, 31.248, 1_000, "smooth"),
    "Rastrigin": _gray(built_in.rastrigin, 200, 1e-8, 25_000, "rugged"),
    "13 atoms": _gray(coupled.lennard_jones, 13, -44.32, 30_000, "rugged"),
    "lattice": _gray(coupled.lattice, 30, 160, 15_000, "rugged"),
    "Rastrigin on a grid": _gray(coupled.rastrigin_grid, 16, 350, 20_000, "rugged"),
    "rippled chain": _gray(coupled.rippled_chain, 200, -110, 20_000, "rugged"),
    "kinked chain": _gray(coupled.kinked_chain, 200, 1e-4, 20_000, "rugged"),
    "fused lasso": _gray(coupled.fused_lasso, 300, 55.25, 10_000, "rugged"),
    "road": _gray(constrained.road, 1_000, 24.39, 1_000, "constrained"),
    "points in a square": _gray(constrained.points_in_a_square, 12, 0.3887, 20_000, "constrained"),
    "wind farm": _gray(constrained.wind_farm, 9, 0.82, 10_000, "constrained"),
    "ellipsoid": _black(lambda: moved(black.ellipsoid, 20), 1e-8, 10_000, "smooth"),
    "costly valley": _black(lambda: simulator(moved(black.valley, 8)), 1e-8, 6_000, "smooth"),
    "separable Rastrigin": _black(lambda: moved(black.rastrigin, 20, 1), 1e-8, 50_000, "rugged"),
    "rotated Rastrigin": _black(lambda: moved(black.rastrigin, 5), 1.5, 40_000, "rugged"),
    "costly kinks": _black(lambda: simulator(moved(black.kinks, 6)), 1e-4, 10_000, "rugged"),
    "steps": _black(lambda: moved(black.steps, 8), 0, 20_000, "rugged"),
    "kinked blocks": _black(lambda: moved(black.kinks, 40, 4), 1e-2, 200_000, "rugged"),
    "costly wells": _black(lambda: simulator(moved(black.wells, 5)), 1e-6, 8_000, "rugged"),
    "noise": Trial("noisy", lambda: black.noisy_sphere(8), 1e-4, 20_000),
    "weights": _black(lambda: constrained.portfolio(10), 0.003845, 2_000, "constrained"),
    "spring": _black(lambda: black.design("spring"), 0.012667, 3_000, "constrained"),
    "ball": _black(lambda: black.kinks_outside_a_ball(6), 1.01, 20_000, "constrained"),
    "walls": _black(lambda: black.walled_peak(10), 0.003, 40_000, "constrained"),
    "ZDT4": _front("gray", lambda: built_in.zdt4(20), 0.86, 30_000, 1.1, 1.1),
    "DTLZ1": _front("gray", lambda: built_in.dtlz1(12), 0.96, 30_000, 1, 1, 1),
    "registration": _front("gray", lambda: built_in.registration(8), 0.00076, 5_000, 0.015, 0.06),
    "dose": _front("gray total", lambda: built_in.dose_planning(6, 6, 300), 0.84, 20_000, 0, 0),
    "road front": _front(
        "gray constrained", lambda: constrained.road_front(200), 0.00015, 6_000, 0.1, 0.003
    ),
    "costly ZDT1": _front("black", lambda: simulator(built_in.zdt1(5)), 0.82, 3_000, 1.1, 1.1),
    "black ZDT3": _front("black", lambda: built_in.zdt3(30).black_box(), 1.325, 30_000, 1.1, 1.1),
    "black ZDT4": _front("black", lambda: built_in.zdt4(6).black_box(), 0.85, 40_000, 1.1, 1.1),
    "black DTLZ2": _front(
        "black", lambda: built_in.dtlz2().black_box(), 0.765, 20_000, 1.1, 1.1, 1.1
    ),
    "black SoREB": _front("black", lambda: built_in.mo_soreb(6).black_box(), 3.0, 50_000, 2, 2),
    "kinked front": _front("black", lambda: black.kinked_front(8), 0.495, 30_000, 1, 1),
    "mean and variance": _front(
        "black constrained", lambda: constrained.portfolio(15, 2), 0.01403, 10_000, 0.1, 0
    ),
}

HELD_OUT = {
    "truss": _gray(unseen.truss, 500, 516.082, 2_000, "smooth"),
    "logistic regression": _gray(unseen.logistic, 500, 555.62, 1_000, "smooth"),
    "beam": _gray(unseen.beam, 1_000, 73.519, 2_000, "smooth"),
    "terraces": _gray(unseen.terraces, 200, 0, 20_000, "rugged"),
    "Schwefel": _gray(unseen.schwefel, 100, 0.1, 80_000, "rugged"),
    "spin glass": _gray(unseen.spin_glass, 300, -617, 20_000, "rugged"),
    "sensors": _gray(unseen.sensors, 50, 0.06, 20_000, "rugged"),
    "battery": _gray(limited.battery, 500, 186.7, 3_000, "constrained"),
    "points on a sphere": _gray(limited.points_on_a_sphere, 14, 0.9338, 20_000, "constrained"),
    "Ackley": _black(lambda: moved(black.ackley, 10), 1e-4, 30_000, "rugged"),
    "ridge": _black(lambda: moved(black.ridge, 10), 1e-4, 30_000, "rugged"),
    "Michalewicz": _black(lambda: built_in.michalewicz(10).black_box(), -9.6, 50_000, "rugged"),
    "7 atoms": _black(lambda: coupled.lennard_jones(7).black_box(), -16.5, 60_000, "rugged"),
    "welded beam": _black(lambda: black.design("welded beam"), 1.725, 3_000, "constrained"),
    "g8": _black(lambda: get_problem("g8"), -0.0958, 3_000, "constrained"),
    "concave chain": _front("gray", lambda: unseen.concave_chain(200), 0.31, 10_000, 1.1, 1.1),
    "broken chain": _front("gray", lambda: unseen.broken_chain(200), 1.1, 10_000, 1.2, 1.2),
    "WFG4": _front("black", lambda: built_in.wfg4(12).black_box(), 3.27, 20_000, 2.2, 4.4),
    "WFG9": _front("black", lambda: built_in.wfg9(12), 3.15, 20_000, 2.2, 4.4),
    "OSY": _front("black constrained", lambda: get_problem("osy"), 16_300, 10_000, 0, 80),
    "network": _front("autograd", built_in.two_task_network, 0.38, 2_000, log(2), log(2)),
}

TRIALS = TUNED | HELD_OUT
