import numpy as np
import pytest
import torch

import torchgomea as tg
import torchgomea_problems as problems
from tests.boxes import answer, random_gray_box, task_for
from torchgomea import linkage
from torchgomea.mixing.acceptance import Improvement
from torchgomea.mixing.factory import MixingFactory

MODELS = [linkage.Univariate(), linkage.Blocks(3), linkage.FixedTree(5)]


@pytest.mark.parametrize("kind", ["sum", "vector-sum", "combine", "long"])
@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize(("seed", "width"), [(0, None), (1, None), (2, 1)])
def test_partial_evaluation_equals_full_evaluation_after_every_wave(
    kind, model, seed, width, device
):
    box = random_gray_box(seed, kind, dim=24)
    task = task_for(box, device, seed)
    settings = tg.RVGOMEA if box.objectives == 1 else tg.MORVGOMEA
    search = settings(model, population=12, width=width).start(task)
    answer(search.generation(), box)
    solutions = search.starts.populations[0].solutions
    start = solutions.x.clone()

    class Checker(list):
        def append(self, request):
            full = task.score(box._evaluate(solutions.x))
            torch.testing.assert_close(solutions.scores.f, full.f, rtol=1e-9, atol=1e-9)
            torch.testing.assert_close(solutions.scores.violation, full.violation)

    for _ in range(2):
        answer(search.generation(), box, Checker())
    assert (solutions.x != start).float().mean() > 0.3


def first_waves(box, width, count=6):
    task = task_for(box)
    mixing = MixingFactory(task, linkage.Univariate()).mixing()
    solutions = answer(mixing.mixer.evaluate(task.start_points(count)), box)
    rule = Improvement(task, np.random.default_rng(0), solutions.scores.f.amin(0), p_accept=0)
    return task, mixing.mixer, mixing.schedule.waves(lambda kind: width), solutions, rule


def test_changing_one_variable_of_a_chain_evaluates_its_two_terms():
    evaluated = []

    def link(v, index):
        evaluated.append(index.tolist())
        return 100 * (v[..., 1] - v[..., 0] ** 2) ** 2 + (1 - v[..., 0]) ** 2

    terms = tg.Terms(torch.arange(10).unfold(0, 2, 1), link, data=[torch.arange(9)])
    box, seen = tg.GrayBox(terms, 10, init=(-2, 2)), []
    task, mixer, waves, solutions, rule = first_waves(box, width=1)
    [wave] = [wave for wave in waves if wave.indices(task.device).item() == 5]
    evaluated.clear()
    answer(mixer.mix(solutions, wave, task.normal(6, 1, 1), rule), box, seen)
    assert evaluated == [[4, 5]]
    assert [request.cost for request in seen] == [2 / 9]


def test_on_a_plain_sum_a_wave_equals_its_sets_one_after_another():
    box, results = problems.rosenbrock(30), []
    for width in (1, 30):
        task, mixer, waves, solutions, rule = first_waves(box, width)
        proposals, successes = solutions.x + 20 * task.normal(6, 30), []
        for wave in waves:
            before = solutions.scores.f.clone()
            outcome = answer(mixer.mix(solutions, wave, wave.take(proposals), rule), box)
            successes.append(rule.successes(before, outcome))
        results.append((solutions.x, solutions.scores.f, torch.cat(successes, 1)))
    torch.testing.assert_close(*results)
    assert results[0][2].any()


@pytest.mark.parametrize("combine", [None, torch.sqrt])
def test_invalid_terms_spoil_nothing(combine):
    terms = tg.Terms(torch.arange(20)[:, None], lambda v: v[..., 0].sqrt())
    box = tg.GrayBox(terms, 20, combine=combine, init=(0, 1))
    result = tg.minimize(box, max_evals=3000, seed=0)
    assert result.f < 0.5
    torch.testing.assert_close(box(result.x), result.f)

    # A result is evaluated anew in full, so only the solutions themselves show a spoilt sum.
    task, mixer, [wave], solutions, rule = first_waves(box, width=20)
    for _ in range(2):
        answer(mixer.mix(solutions, wave, task.normal(6, 20, 1), rule), box)
        answer(mixer.refresh(solutions, generation=1), box)
        torch.testing.assert_close(solutions.scores.f[:, 0], box(solutions.x))


def test_changes_that_interfere_are_not_all_taken():
    # Each change alone brings the sum closer to zero; all together overshoot far.
    terms = tg.Terms(torch.arange(200)[:, None], lambda v: v[..., 0])
    box = tg.GrayBox(terms, 200, combine=lambda total: (total - 20).square(), init=(-1, 1))
    for problem in (box, box.black_box()):
        task, mixer, [wave], solutions, rule = first_waves(problem, width=200)
        x, proposals = solutions.x.clone(), solutions.x + task.uniform(6, 200)
        alone = (x.sum(1, keepdim=True) + proposals - x - 20).square()
        answer(mixer.mix(solutions, wave, wave.take(proposals), rule), problem)
        assert (box(solutions.x) <= alone.amin(1) + 1e-9).all()
        torch.testing.assert_close(solutions.scores.f[:, 0], box(solutions.x))

        settings = tg.RVGOMEA(linkage.Univariate(), population=10)
        budget = 20_000 if problem is not box else 200
        assert tg.minimize(problem, settings, max_evals=budget, seed=0).f < 1e-4


def test_functions_may_edit_their_arguments_and_use_autograd():
    def square(v):
        return v.square_()[..., 0]

    def doubled(total):
        leaf = total.add_(1).requires_grad_()
        return torch.autograd.grad(leaf.square().sum(), leaf)[0]

    box = tg.GrayBox(tg.Terms(torch.arange(8)[:, None], square), 8, combine=doubled, init=(1, 2))
    result = tg.minimize(box, max_evals=1000, seed=0)
    assert result.f == pytest.approx(2)
    assert result.x.abs().max() < 1e-3
