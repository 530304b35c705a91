"""One watched call of a function, and what it shows."""

import sys
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from traceback import walk_tb
from typing import Any

import torch
from torch import Tensor

from torchgomea.problem.autograd import raise_if_out_of_memory
from torchgomea.problem.graybox import GrayBox
from torchgomea.problem.problem import Problem
from torchgomea.problem.start_range import some_range
from torchgomea.problem.tracing.families import Cut
from torchgomea.problem.tracing.graph import Graph, Obstacle
from torchgomea.problem.tracing.recorder import Patience, Recorder
from torchgomea.problem.tracing.traced import TracedBox
from torchgomea.problem.tracing.watch import Watch

POINTS = 3  # at which terms are first compared with their function


@dataclass
class Findings:
    outputs: list[Tensor]  # at the first point
    against_autograd: str  # why it is not safe to try, if it is not
    keeps: bool  # whether the function keeps what it gets or computes
    obstacle: str
    box: TracedBox | None = None


def examine(problem: Problem, x: Tensor, patience: Patience) -> Findings:
    """Call the function at `[1, dim]`, and look for its terms."""
    x, is_robust = x.clone(), problem.loss not in (None, "squares")
    recorder = Recorder(x, Graph(problem.dim) if problem.structure else None, patience)
    with _eager(), Watch(recorder) as watch, recorder:
        outputs = [
            t.detach() for t in (problem._with_residuals if is_robust else problem._evaluate)(x)
        ]
    ids, graph = [], recorder.graph
    try:
        ids = [recorder.ids(output)[0] for output in outputs if graph is not None]
    except Obstacle as obstacle:
        recorder.give_up(str(obstacle))
    keeps = watch.keeps_any([x, *outputs])
    found = Findings(
        outputs[: len(outputs) - is_robust], watch.against_autograd, keeps, recorder.obstacle
    )
    if graph is not None and ids:
        try:
            g, fit = ids[1] if problem.constraints else ids[0][:0], (ids[-1], problem._loss)
            cut = Cut(graph, ids[0], g, problem.equalities, fit if is_robust else None)
            found.box = TracedBox(problem, cut, recorder)
        except Obstacle as obstacle:
            found.obstacle = str(obstacle)
        except Exception as error:  # a fault of ours, or too little memory, must not end a run
            found.obstacle = f"its graph could not be cut into terms ({error!r})"
    return found


def examine_if_possible(problem: Problem, x: Tensor, patience: Patience) -> Findings | None:
    """None if watching may be what made it fail. A fault of its own comes again in a plain call."""
    try:
        return examine(problem, x, patience)
    except Exception as error:
        raise_if_out_of_memory(error)
        modules = {frame.f_globals.get("__name__") for frame, _ in walk_tb(error.__traceback__)}
        if modules.isdisjoint((Watch.__module__, Recorder.__module__)):
            raise
        return None


def gray_box_of(problem: Problem) -> GrayBox:
    if not (obstacle := problem._against_tracing()):
        x = _some_points(problem)
        found = examine(problem, x[:1], Patience())
        obstacle = found.obstacle if found.box is None else found.box._disagreement(x)
        if found.box is not None and not obstacle:
            found.box._tries_autograd |= not found.against_autograd
            return found.box
    raise ValueError(f"the function has no terms that can be found: {obstacle}")


def _some_points(problem: Problem) -> Tensor:
    """In the first dtype and on the first device that the function takes."""
    coded = problem._in_search_units()
    shares = torch.rand(
        POINTS, problem.dim, generator=torch.Generator(), dtype=torch.float64, device="cpu"
    )
    return problem._fitting(
        coded._decode(torch.lerp(*some_range(coded.init), shares)), problem._evaluate
    )[0]


def _eager() -> AbstractContextManager[Any]:
    """A compiled function is watched as it was written. It may have been, if dynamo is loaded."""
    is_loaded = "torch._dynamo" in sys.modules
    return torch.compiler.set_stance("force_eager") if is_loaded else nullcontext()
