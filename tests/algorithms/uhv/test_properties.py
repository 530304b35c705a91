"""Random settings on awkward problems."""

import random
from typing import get_args

import pytest
import torch

import torchgomea as tg
from tests.algorithms.uhv.test_gradients import finish
from torchgomea.algorithms.uhv.improvement import ImprovementName
from torchgomea.algorithms.uhv.step_rules import RULES
from torchgomea.search.task import Task


def awkward_problem(pick):
    objectives, constraints, holes = pick([2, 3]), pick([0, 1]), pick([False, True])

    def fn(x):
        assert x.abs().max() <= 2
        centres = torch.arange(objectives, device=x.device).unsqueeze(1) / 2
        f = ((x.unsqueeze(1) - centres).square() - 0.3 * (9 * x).cos().unsqueeze(1)).sum(2)
        f = f.masked_fill(x[:, :1] > 0.6, torch.nan) if holes else f
        return (f, 0.3 - x[:, -1]) if constraints else f

    keywords = {"objectives": objectives, "constraints": constraints}
    return tg.Problem(fn, pick([1, 3]), lower=-2, upper=2, **keywords)


def any_algorithm(pick):
    first = pick([1, 2, 4]), pick([None, 9])
    gradient = {"gradients": pick(["autograd", "finite-difference"]), "step": pick(list(RULES))}
    evolution = {"population": pick([None, 4, 20]), "linkage": pick([None, tg.linkage.Tree()])}
    sharing = {
        "descent": pick(["continued", "continued", "restarted"]),
        "improvement": pick(get_args(ImprovementName)),
        "distribution": pick(["best-1", "best-3", "all", "random"]),
    }
    hybrid = tg.UHVHybrid(*first, **gradient, **evolution, **sharing)
    return pick([hybrid, hybrid, tg.UHVAdam(*first, **gradient), tg.UHVGOMEA(*first, **evolution)])


@pytest.mark.parametrize("seed", range(12))
def test_results_are_true_and_a_search_reloaded_every_generation_is_the_same(seed, device):
    pick = random.Random(seed).choice
    posed, algorithm = awkward_problem(pick), any_algorithm(pick)
    dtype = pick([torch.float32, torch.float64])

    def run(reload):
        task = Task(posed, torch.Generator(device).manual_seed(seed), dtype)
        search = algorithm.start(task)
        for _ in range(10):
            if reload:
                state, search = search.state(), algorithm.start(task)
                search.load(state, device)
            if not search.converged:
                finish(search.generation(), posed)
        return search

    with torch.device("meta"):
        search, twin = run(False), run(True)
    x, scores = search.best_x(), search.best_scores()
    assert torch.equal(x, twin.best_x())
    assert search.metrics() == twin.metrics()
    assert scores.valid.all()
    assert len(x) <= algorithm.points
    torch.testing.assert_close(scores.f, search.task.score(posed._evaluate(x)).f)
