import numpy as np
import pytest
import torch
from scipy import optimize

import torchgomea as tg
from tests.boxes import answer, task_for
from torchgomea.descent.batch import BatchDescent
from torchgomea.descent.merit import Merit
from torchgomea.descent.solver import LocalSolver
from torchgomea.descent.sources import DerivativeSource

DIM = 6
MATRIX = torch.tensor(np.random.default_rng(0).normal(size=(9, DIM)) * np.geomspace(1, 30, DIM))
GOAL = torch.tensor(np.random.default_rng(1).normal(size=9) * 20)


def misfit(x):
    return (x @ MATRIX.to(x).T - GOAL.to(x)).square().sum(-1)


def set_out(problem, source, rows=slice(4), device="cpu"):
    task, visits = task_for(problem, device), []
    slopes, merit, x = DerivativeSource(task), Merit(task), task.start_points(4)[rows]
    slopes.kind = source
    if problem.constraints:
        merit.constrain(len(x), 1.0, x.new_ones(problem.constraints))
    solver = LocalSolver(BatchDescent, slopes, lambda x, _: visits.append(x))
    answer(solver.start(x, merit), problem)
    return solver, visits


def ends(solver, problem, tolerance):
    found = []
    for _ in range(200):
        arrived = answer(solver.advance(tolerance), problem)
        found.extend(solver.x[arrived].cpu())
        solver.keep(~arrived)
        if not len(solver):
            return torch.stack(found)
    raise AssertionError("some rows never arrive")


@pytest.mark.parametrize("source", ["autograd", "differences"])
def test_every_row_ends_at_scipys_bounded_least_squares(source, device):
    problem = tg.Problem(misfit, DIM, bounds=(-1, 1))
    theirs = optimize.lsq_linear(MATRIX.numpy(), GOAL.numpy(), (-1, 1), method="bvls")
    assert 0 < np.count_nonzero(theirs.active_mask) < DIM
    solver, visits = set_out(problem, source, device=device)
    np.testing.assert_allclose(ends(solver, problem, 1e-13), np.tile(theirs.x, (4, 1)), atol=1e-4)
    assert torch.cat(visits).abs().max() == 1


def test_every_row_ends_feasible_at_slsqps_value():
    def limits(x):
        return torch.stack([x.square().sum(-1) - 1, x[..., 0] + x[..., 1], x[..., 2] - 9], -1)

    problem = tg.Problem(lambda x: (misfit(x), limits(x)), DIM, init=(-1, 1), constraints=3)
    theirs = optimize.minimize(
        lambda x: float(misfit(torch.tensor(x))) / 1e3,
        np.zeros(DIM),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: -limits(torch.tensor(x)).numpy()},
        tol=1e-12,
    )
    x = ends(set_out(problem, "autograd")[0], problem, 1e-8)
    assert (limits(x) <= 0).all()
    np.testing.assert_allclose(misfit(x) / 1e3, theirs.fun, rtol=1e-6)


def test_a_step_is_one_request_and_no_row_rises():
    problem = tg.Problem(lambda x: misfit(x) + 300 * (5 * x).sin().sum(-1), DIM, init=(-3, 3))
    descents, seen = set_out(problem, "autograd")[0].batch, []
    for _ in range(25):
        before = descents.here.value
        answer(descents.step(0), problem, seen)
        assert (descents.here.value <= before).all()
        torch.testing.assert_close(descents.here.value, problem(descents.x))
    assert list(map(len, seen)) == [4] * 25
    assert 0 < descents.step_rule.refusals < 50


def test_a_row_backs_away_from_points_without_a_value():
    def cliff(x):
        return (x - 0.001).square().sum(-1).where((x > 0).all(-1), torch.nan)

    problem = tg.Problem(cliff, 2, init=(0.001, 5))
    assert cliff(ends(set_out(problem, "autograd")[0], problem, 1e-13)).max() < 1e-20


def test_flat_ground_ends_a_descent_at_once():
    problem = tg.Problem(lambda x: x.floor().sum(-1), DIM, bounds=(0, 9))
    solver, visits = set_out(problem, "autograd")
    assert answer(solver.advance(0), problem).all()
    assert len(visits) == 1
