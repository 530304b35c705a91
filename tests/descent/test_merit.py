import pytest
import torch

import torchgomea as tg
from tests.boxes import task_for
from torchgomea.descent.merit import Merit


def merit_of(objectives, softness=0.5, **keywords):
    maximize = [True, False, False][:objectives]
    keywords |= {"objectives": objectives, "maximize": maximize}
    task = task_for(tg.Problem(abs, 2, bounds=(0, 1), **keywords))
    merit = Merit(task)
    if objectives > 1:
        origin, unit = task.normal(5, objectives), 1 + task.uniform(5, objectives)
        merit.aim(origin, unit, unit.new_full((5, 1), softness))
    return task, merit


@pytest.mark.parametrize("objectives", [1, 3])
@pytest.mark.parametrize("equalities", [0, 2])
def test_the_derivatives_are_autograds(objectives, equalities):
    task, merit = merit_of(objectives, constraints=4, equalities=equalities, equality_tolerance=0.5)
    merit.constrain(5, 2.0, 1 + task.uniform(4))
    merit.update(g := task.normal(5, 4), torch.arange(5) > 0, g)
    outputs = [task.normal(5, count).requires_grad_() for count in (objectives, 4)]
    value, derivatives = merit(outputs)
    torch.testing.assert_close(derivatives, list(torch.autograd.grad(value.sum(), outputs)))


def test_a_hard_distance_is_tchebycheffs_in_minimised_signs():
    task, merit = merit_of(3, softness=1e-9)
    f = task.normal(5, 3)
    distance = ((f * torch.tensor([-1, 1, 1]) - merit.origin) / merit.unit).amax(1)
    torch.testing.assert_close(merit([f])[0], distance)


@pytest.mark.parametrize("objectives", [1, 3])
@pytest.mark.parametrize("bad", [torch.nan, torch.inf, -torch.inf])
def test_an_invalid_point_is_the_worst(objectives, bad):
    task, merit = merit_of(objectives)
    f = task.normal(5, objectives)
    f[2, 0] = bad
    assert (merit([f])[0] == torch.inf).tolist() == [False, False, True, False, False]


def test_only_the_penalty_of_a_stubborn_violation_grows():
    _, merit = merit_of(1)
    merit.constrain(1, 1.0, torch.ones(3).double())
    for g in torch.tensor([[[1.0, 1.0, -1.0]], [[0.9, 0.1, -1.0]]]).double():
        merit.update(g, torch.tensor([True]), g)
    assert merit.penalties.tolist() == [[5, 1, 1]]
    assert merit.multipliers[0].tolist() == pytest.approx([1.9, 1.1, 0], abs=0.01)
