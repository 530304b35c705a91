from math import inf

import numpy as np
import pytest
import torch

import torchgomea as tg
from tests.boxes import answer, task_for
from torchgomea.descent.curvature import Curvature
from torchgomea.descent.differences import nudges
from torchgomea.descent.merit import Merit

DIM = 30
CHAIN = torch.arange(DIM).unfold(0, 3, 1)


def convex(v):
    return (v[..., 0] - 2 * v[..., 1]).square() + v.sum(-1).cosh() + v.square().sum(-1)


def measured(problem, free=None, device="cpu", seen=None):
    task = task_for(problem, device)
    curvature, x = Curvature(task), task.start_points(1)
    answer(
        curvature.measure(x, Merit(task), problem._evaluate(x), free, nudges(task, x, 1 / 4)),
        problem,
        seen,
    )
    hessian = torch.autograd.functional.hessian(problem, x[0])
    return curvature, hessian, task.normal(1, problem.dim)


@pytest.mark.parametrize("variables", [CHAIN, np.random.default_rng(0).permutation(DIM)[CHAIN]])
def test_it_solves_with_autograds_hessian_at_the_stated_cost(variables, device):
    repeats = tg.Terms([[4, 4, 9]], convex)
    problem, seen = tg.GrayBox([tg.Terms(variables, convex), repeats], DIM, init=(-1, 1)), []
    curvature, hessian, gradient = measured(problem, device=device, seen=seen)
    torch.testing.assert_close(curvature.solve(gradient) @ hessian, gradient, rtol=0, atol=1e-5)
    assert sum(len(r) * r.cost for r in seen) == pytest.approx(curvature.evaluations)


def test_held_variables_are_cut_off_from_the_free_ones():
    free = torch.arange(DIM) % 4 > 0
    problem = tg.GrayBox(tg.Terms(CHAIN, convex), DIM, init=(-1, 1))
    curvature, hessian, gradient = measured(problem, free[None])
    step = curvature.solve(gradient * free)[0]
    assert not step[~free].any()
    torch.testing.assert_close((hessian @ step)[free], gradient[0, free], rtol=0, atol=1e-5)


def test_violated_local_constraints_add_their_penalties(device):
    steps = tg.Terms(CHAIN, lambda v: v[..., 1:] - v[..., :-1])
    problem = tg.GrayBox(tg.Terms(CHAIN, convex), DIM, subject_to=steps, init=(-1, 1))
    task = task_for(problem, device)
    curvature, merit, x = Curvature(task), Merit(task), task.start_points(1)
    merit.constrain(1, 10.0, x.new_ones(problem.constraints))
    answer(curvature.measure(x, merit, problem._evaluate(x), None, nudges(task, x, 1 / 4)), problem)
    hessian = torch.autograd.functional.hessian(
        lambda point: merit(problem._evaluate(point[None]))[0][0], x[0]
    )
    gradient = task.normal(1, DIM)
    torch.testing.assert_close(curvature.solve(gradient) @ hessian, gradient, rtol=0, atol=1e-5)


def test_negative_curvature_still_gives_a_direction_of_descent():
    problem = tg.GrayBox(tg.Terms(CHAIN, lambda v: v.prod(-1).sin()), DIM, init=(-2, 2))
    curvature, hessian, _ = measured(problem)
    assert torch.linalg.eigvalsh(hessian)[0] < -1
    inverse = torch.cat([curvature.solve(row[None]) for row in torch.eye(DIM).double()])
    assert torch.linalg.eigvalsh(inverse)[0] > 0


def test_only_graphs_with_small_factors_are_worth_it():
    dim, random = 3_000, np.random.default_rng(0)

    def cost(pairs):
        terms = tg.Terms(np.stack(pairs, 1), lambda v: v.prod(-1))
        return Curvature(task_for(tg.GrayBox(terms, dim, init=(0, 1)))).factoring_steps

    order = random.permutation(dim)
    assert cost([order[1:], order[:-1]]) < 1
    assert cost([np.full(dim, 7), np.arange(dim)]) < 1
    assert cost([np.arange(4 * dim) % dim, random.integers(dim, size=4 * dim)]) == inf


def failing_superlu(error, monkeypatch):
    attempts = []

    def splu(*_, **__):
        attempts.append(error)
        raise error

    monkeypatch.setattr("scipy.sparse.linalg.splu", splu)
    return attempts


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()"),
        SystemError("gstrf was called with invalid arguments"),
        ValueError("index values too large for SuperLU"),
    ],
)
def test_a_descent_goes_on_without_factors_that_do_not_fit(error, monkeypatch):
    def stiff(v):
        return 100 * (v[..., 1] - v[..., 0]).square() + 0.01 * (v[..., 0] - 0.3).square()

    attempts = failing_superlu(error, monkeypatch)
    chain = tg.GrayBox(tg.Terms(torch.arange(200).unfold(0, 2, 1), stiff), 200, init=(-1, 1))
    assert tg.minimize(chain, target=1e-8, max_evals=20_000, seed=1).stop == "target"
    assert len(attempts) == 1


def test_a_singular_matrix_is_not_factorised_again_at_each_step(monkeypatch):
    attempts = failing_superlu(RuntimeError("Factor is exactly singular"), monkeypatch)
    curvature, _, gradient = measured(tg.GrayBox(tg.Terms(CHAIN, convex), DIM, init=(-1, 1)))
    for _ in range(3):
        assert torch.equal(curvature.solve(gradient), gradient)
    assert len(attempts) == 2  # as measured, and with negative curvature flipped
