import pytest
import torch

import torchgomea as tg
from torchgomea.sampling.folding import Folding
from torchgomea.search.task import Task

INF = float("inf")
# Two bounds, either one, none, a fixed variable, and huge ones.
LOWER, UPPER = [0.1, 0, -INF, -INF, 2, -1e30], [0.3, INF, 1, INF, 2, 1e30]
INIT = [0.1, 0, -1, -1, 2, -1], [0.3, 5, 1, 1, 2, 1]


def folding_in(dtype):
    problem = tg.Problem(torch.sum, 6, lower=LOWER, upper=UPPER, init=INIT)
    task = Task(problem, torch.Generator().manual_seed(0), dtype)
    return task, Folding(task)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_all_of_space_folds_into_the_bounds(dtype):
    task, folding = folding_in(dtype)
    x = folding.fold(task.normal(999, 6).double() * torch.logspace(-3, 9, 999)[:, None])
    assert x.dtype == dtype
    assert ((x.double() >= task.problem.lower) & (x.double() <= task.problem.upper)).all()


def test_unfolding_is_the_inverse_also_on_a_bound():
    task, folding = folding_in(torch.float64)
    x = torch.cat([task.start_points(500), torch.stack(task.init)])
    torch.testing.assert_close(folding.fold(folding.unfold(x)), x, rtol=0, atol=1e-14)


def test_it_has_no_kink_and_leaves_the_middle_alone():
    y = torch.linspace(0, 0.4, 40_001, dtype=torch.float64)
    x = folding_in(torch.float64)[1].fold(y[:, None].repeat(1, 6))[:, 0]
    assert x.diff(n=2).abs().max() < 1e-7  # a kink would show as 1e-5
    assert torch.equal(x[10_300:29_700], y[10_300:29_700])
