import pytest
import torch

import torchgomea as tg
from tests.boxes import answer, random_gray_box, task_for
from torchgomea.hybrid.point.patches import Patches

DIM = 200


def chain(sign=1, **keywords):
    links = tg.Terms(torch.arange(DIM).unfold(0, 2, 1), lambda v: sign * v.sum(-1).square())
    return tg.GrayBox(links, DIM, bounds=(-2, 2), **keywords)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_better_parts_of_worse_donors_are_joined(sign, device):
    problem = chain(sign, maximize=sign < 0)
    best = torch.zeros(1, DIM, dtype=torch.float64, device=device)
    best[0, 10:20] = best[0, 50:55] = 1
    donors = best.repeat(3, 1)
    donors[0, 10:20] = donors[1, 50:55] = 0
    donors[:, 100:130] = 1
    child = answer(Patches(task_for(problem, device)).cross(best, donors), problem)
    assert not child.any()


@pytest.mark.parametrize("seed", range(20))
def test_a_child_gains_and_takes_each_value_from_a_parent(seed):
    problem = random_gray_box(seed, "sum", dim=40)
    task = task_for(problem, seed=seed)
    best = task.start_points(1)
    donors = task.start_points(6).where(task.uniform(6, 40) < 0.3, best)
    child = answer(Patches(task).cross(best, donors), problem)
    assert problem(child) < problem(best)
    assert (child == torch.cat([best, donors])).any(0).all()


def test_patches_are_connected_and_larger_ones_fewer():
    task = task_for(chain())
    patches = Patches(task).draw(torch.tensor([[0.0], [0.5], [1.0]]).double())
    counts = [len(row[row >= 0].unique()) for row in patches]
    assert counts[0] > counts[1] > counts[2] > 0
    for row in patches:
        assert 0.1 * DIM < (row >= 0).sum() < 0.3 * DIM
        for name in row[row >= 0].unique():
            members = (row == name).nonzero()[:, 0]
            assert name in members
            assert (members.diff() == 1).all()


def test_only_sparse_gray_boxes_without_constraints_have_patches():
    dense = tg.GrayBox(tg.Terms([list(range(DIM))], lambda v: v.sum(-1)), DIM, bounds=(0, 1))
    limited = chain(constraints=1, combine=lambda total: (total, total[..., None]))
    problems = [chain(), chain().black_box(), dense, limited]
    assert [Patches.suit(task_for(problem)) for problem in problems] == [True, False, False, False]
