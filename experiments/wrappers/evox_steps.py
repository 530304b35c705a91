"""EvoX's NSGA-II, NSGA-III and RVEA in its default float32, eager or compiled."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from math import pi
from typing import Any

import torch
from torch import Tensor

import torchgomea as tg
from experiments.wrappers.steps import Array, Step, directions, signs

_CLASSES = {"NSGA-II": "NSGA2", "NSGA-III": "NSGA3", "RVEA": "RVEA"}


def begin(
    name: str,
    problem: tg.Problem,
    device: str,
    population: int,
    own_version: dict | None,
    seed: int,
) -> Step:
    import evox

    if device != "cpu":  # EvoX's way to choose one. It slows every call, so the CPU goes without.
        torch.set_default_device(device)
    torch.manual_seed(seed)
    kind = name.removesuffix(" compiled")
    size = population if kind == "NSGA-II" else len(directions(problem.objectives))
    bounds = (bound.to(device, torch.float32) for bound in (problem.lower, problem.upper))
    algorithm = getattr(evox.algorithms, _CLASSES[kind])(size, problem.objectives, *bounds)
    low, high = (bound.to(device, torch.float32) for bound in problem.init)
    algorithm.pop.copy_(low + (high - low) * torch.rand_like(algorithm.pop))
    size = len(algorithm.pop)  # RVEA rounds it to a whole lattice.
    workflow = evox.workflows.StdWorkflow(algorithm, _problem(problem, own_version))
    advance = workflow.step if name == kind else evox.compile(workflow.step)
    # Warm up and compile on this very workflow, since another would be compiled anew.
    start = deepcopy(workflow.state_dict())
    for warm_up in (workflow.init_step, advance, advance, advance):
        warm_up()
    workflow.load_state_dict(start)
    evaluations = 0

    def read() -> Array:
        f = workflow.algorithm.fit
        return f[f.isfinite().all(1)].double().cpu().numpy()  # RVEA pads with NaN.

    def step() -> tuple[int, Callable[[], Array]]:
        nonlocal evaluations
        (advance if evaluations else workflow.init_step)()
        if device != "cpu":
            torch.accelerator.synchronize()
        evaluations += size
        return evaluations, read

    return step


def _problem(problem: tg.Problem, own_version: dict | None) -> Any:
    import evox.problems.numerical

    if own_version is not None and problem.name.startswith("dtlz"):
        return getattr(evox.problems.numerical, problem.name.upper())(
            problem.dim, problem.objectives
        )
    flips = torch.tensor(signs(problem), dtype=torch.float32)
    wrapped = evox.core.Problem()
    # EvoX has no ZDT problems, and ours carry checks that would break its compiled graph.
    plain = {"zdt1": _zdt1, "zdt3": _zdt3}
    if own_version is None:
        wrapped.evaluate = lambda x: problem(x) * flips
    else:
        wrapped.evaluate = partial(plain[problem.name], **own_version)
    return wrapped


def _zdt1(x: Tensor, optimum: float = 0) -> Tensor:
    g = 1 + 9 * ((x[:, 1:] - optimum).abs() if optimum else x[:, 1:]).mean(1)
    return torch.stack([x[:, 0], g - (x[:, 0] * g).sqrt()], 1)


def _zdt3(x: Tensor) -> Tensor:
    f0, f1 = _zdt1(x).unbind(1)
    return torch.stack([f0, f1 - f0 * (10 * pi * f0).sin()], 1)
