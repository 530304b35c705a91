"""Random gray boxes, and running a search's steps without the driver."""

import numpy as np
import torch

import torchgomea as tg
from torchgomea.search.task import Task


def random_gray_box(seed, kind, dim=14):
    """Overlapping terms of several arities. Some read a variable twice, and some are vectors."""
    random = np.random.default_rng(seed)
    length = {"sum": (), "vector-sum": (2,), "combine": (3,), "long": (3000,)}[kind]

    def family(count, arity):
        weights = random.random((count, *length)) + 0.1
        return tg.Terms(random.integers(dim, size=(count, arity)), term, data=[weights])

    def term(v, weight):
        value = (v - 0.3).square().sum(-1) + v.prod(-1).sin()
        return (value[..., None] - weight).square() if length else value * weight

    def combine(a, b, c):
        f = torch.stack([a.mean(-1) * (1 + c[..., 0]), (b - a).square().mean(-1)], -1)
        return f, c[..., :1] - 5

    families = [family(12, 2), family(7, 3), family(1, 2)]
    if kind in ("sum", "vector-sum"):
        return tg.GrayBox(families, dim, objectives=2 if length else 1, lower=-2, upper=2)
    return tg.GrayBox(
        families, dim, combine=combine, objectives=2, constraints=1, lower=-2, upper=2
    )


def task_for(problem, device="cpu", seed=0):
    return Task(problem, torch.Generator(device).manual_seed(seed))


def answer(steps, problem, seen=None):
    """Answer every request, noting it in `seen`, and return what the steps return."""
    reply = None
    while True:
        try:
            request = steps.send(reply)
        except StopIteration as end:
            return end.value
        if seen is not None:
            seen.append(request)
        reply = request.evaluate(problem)
