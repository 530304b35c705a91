"""Single runs of the benchmark of tracing."""

import subprocess
import sys
from time import perf_counter

import numpy as np
import torch

import torchgomea as tg
from experiments.harness import Measures
from experiments.harness.solving import peak_megabytes
from experiments.problems import (
    held_out_functions,
    held_out_terms,
    more_held_out_functions,
    plain_functions,
)

SOURCES = (plain_functions, held_out_functions, more_held_out_functions)
HELD_OUT = [name for source in SOURCES[1:] for name in source.MAKERS]
_NO_GRAD = ("hydro_cascade",)  # whose peer has differences
_NEAR = 1e-3  # two runs are compared where the worse has come this near its end

FIRST_RUN = """
import time, torch, torchgomea as tg
problem = tg.Problem(lambda x: (x.diff() ** 2 - x[:, 1:].cos()).sum(1), {dim}, lower=-5, upper=5)
for seed in (1, 2):
    start = time.perf_counter()
    tg.minimize(problem{hidden}, max_evals=200, seed={seed} + seed, progress=False)
    print(time.perf_counter() - start)
"""


def build(name: str, size: int, **keywords: object) -> tg.Problem:
    source = next(source for source in SOURCES if name in source.MAKERS)
    return source.problem(name, size, **keywords)


def find(*, seed: int, device: str, name: str, size: int) -> Measures:
    """What `gray_box()` finds, and what that costs. It compares at three points too."""
    build("levy", 8).gray_box()
    problem = build(name, size)
    x = torch.lerp(*problem.init, 0.4)
    start = perf_counter()
    problem(x)
    own, baseline, start = perf_counter() - start, peak_megabytes(), perf_counter()
    try:
        found, note = True, problem.gray_box()._summary()
    except ValueError as error:
        found, note = False, str(error).partition(": ")[2]
    measures = {"seconds": perf_counter() - start, "own_seconds": own, "dim": problem.dim}
    return measures | {"found": found, "note": note, "added_mb": peak_megabytes() - baseline}


def race(*, seed: int, device: str, name: str, size: int, max_seconds: float) -> Measures:
    """The time with terms found, over that with each other form, to what the worse one reaches."""
    forms = {"traced": build, "autograd": _by_autograd}
    if name in held_out_terms.WRITERS:
        forms["by hand"] = held_out_terms.gray_box
    settings = {"seed": seed, "device": device, "progress": False}
    for make in forms.values():
        tg.minimize(make(name, 10), max_seconds=0.15, **settings)
    if (problem := build(name, size)).objectives > 1:
        shares = torch.rand(20, problem.dim, generator=torch.Generator(), dtype=torch.float64)
        outputs = problem(torch.lerp(*problem.init, shares))
        signs = 1 - 2 * torch.tensor(problem.maximize).double()
        f = (outputs[0] if problem.constraints else outputs) * signs
        settings["reference"] = (f.amax(0) + 0.1 * f.abs().amax(0)) * signs
    curves = {}
    for form, make in forms.items():
        curves[form] = _curve(tg.minimize(make(name, size), max_seconds=max_seconds, **settings))
    ours = curves.pop("traced")
    return {form: _ratio(ours, curve) for form, curve in curves.items()}


def first_run(*, seed: int, device: str, dim: int, black_box: bool) -> Measures:
    """In a new Python: a program's first short run, and its second."""
    script = FIRST_RUN.format(dim=dim, hidden=".black_box()" * black_box, seed=2 * seed)
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    return dict(zip(("first", "second"), map(float, printed.stdout.split()), strict=True))


def _by_autograd(name: str, size: int) -> tg.Problem:
    return build(name, size, differentiable=name not in _NO_GRAD, structure=False)


def _curve(result: tg.Result) -> tuple[np.ndarray, np.ndarray]:
    """Seconds, and the least loss so far."""
    history, sign = result.history, -1 if result.f.ndim or result.maximize else 1
    losses = sign * np.array(history["hypervolume" if result.f.ndim else "best"])
    return np.array(history["seconds"]), np.minimum.accumulate(np.nan_to_num(losses, nan=np.inf))


def _ratio(*curves: tuple[np.ndarray, np.ndarray]) -> float:
    ends = [losses[-1] for _, losses in curves]
    if max(ends) == np.inf:  # one of them found nothing feasible
        return 1.0 if min(ends) == np.inf else np.inf if ends[0] == np.inf else 0.0
    level = max(ends) + _NEAR * abs(max(ends)) + 1e-10
    ours, theirs = (seconds[np.argmax(losses <= level)] for seconds, losses in curves)
    return float(ours / theirs)
