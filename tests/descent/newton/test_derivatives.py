"""The assembled system against torch's own dense derivatives, and what factorising it costs."""

import numpy as np
import pytest
import qdldl
import torch
from scipy import sparse

import torchgomea as tg
from tests.boxes import answer, task_for
from torchgomea.descent.newton.fill import factoring_flops
from torchgomea.descent.newton.program import Program
from torchgomea.descent.sources import DerivativeSource
from torchgomea.problem import blocks

DIM = 9


def random_box(seed, **keywords):
    """Some terms read a variable twice."""
    random = np.random.default_rng(seed)

    def terms(k, function, **own):
        return tg.Terms(random.integers(DIM, size=(7, k)), function, [random.normal(size=7)], **own)

    def vector(v, a):
        return torch.stack([v[..., 0] * v[..., 1] + a, v[..., 1].exp(), v.sum(-1).sin()], -1)

    objective = [terms(3, lambda v, a: (a * v.prod(-1)).cos()), terms(2, vector, loss="cauchy")]
    equations = [terms(2, vector), terms(4, lambda v, a: v.sum(-1) * a)]
    return tg.GrayBox(objective, DIM, equations=equations, bounds=(0.5, 2), **keywords)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("keywords", "numbers", "tolerance"),
    [
        ({}, 1 << 18, 1e-12),
        ({}, 5, 1e-12),
        ({"log": True}, 1 << 18, 1e-12),
        ({"differentiable": False}, 1 << 18, 2e-3),
    ],
)
def test_the_system_holds_the_lagrangians_derivatives(
    seed, keywords, numbers, tolerance, monkeypatch
):
    monkeypatch.setattr(blocks, "_CALL_SIZE", numbers)
    problem = random_box(seed, **keywords)._in_search_units()
    task = task_for(problem)
    source, x = DerivativeSource(task), task.start_points(1)
    x[0, 0] = task.upper[0]  # where differences must be one-sided
    program, y = Program(source, lambda *_: None), np.cos(np.arange(problem.constraints))
    answer(source.choose(x, problem._evaluate(x)), problem)
    answer(program.open(x), problem)
    answer(program.differentiate(answer(program.evaluate(x[0].numpy()), problem), y), problem)

    def outputs(x):
        return torch.cat(problem._evaluate(x[None]), 1)[0]

    weights = torch.from_numpy(np.r_[1, y])
    jacobian = torch.autograd.functional.jacobian(outputs, x[0])
    hessian = torch.autograd.functional.hessian(lambda x: outputs(x) @ weights, x[0])
    found = np.array([np.concatenate(program.system.along(unit)) for unit in np.eye(DIM)]).T
    np.testing.assert_allclose(found[:DIM], hessian, atol=tolerance * 100)
    np.testing.assert_allclose(found[DIM:], jacobian[1:], atol=tolerance**2 + 1e-12)
    np.testing.assert_allclose(program.system.gradient, jacobian[0], atol=tolerance**2 + 1e-12)
    is_curved = [element.is_curved for element in program.terms.elements]
    assert is_curved == [True, True, True, "log" in keywords]


def test_a_step_off_a_flat_start_is_not_taken_for_the_last():
    pairs = torch.arange(300).unfold(0, 2, 1)
    steep = tg.Terms(pairs, lambda v: 1e4 * (v[..., 1] - v[..., 0] - 0.1).relu() ** 2)
    ends = tg.Terms([[0], [299]], lambda v, at: v[..., 0] - at, [[0, 59.8]])
    result = tg.minimize(
        tg.GrayBox(steep, 300, equations=ends), tg.Descent(), x0=np.zeros(300), seed=1
    )
    assert float(result.f) == pytest.approx(299 * 100)


def graph_of(edges, size):
    matrix = sparse.coo_array((np.ones(len(edges)), np.sort(edges).T), (size, size))
    return sparse.csc_matrix(matrix + 1e3 * size * sparse.eye_array(size))


def grid(*sides):
    nodes = np.arange(np.prod(sides)).reshape(sides)
    lines = (np.moveaxis(nodes, axis, 0) for axis in range(len(sides)))
    return np.concatenate([np.c_[line[:-1].ravel(), line[1:].ravel()] for line in lines])


RANDOM = np.random.default_rng(0)
GRAPHS = {
    "chain": (grid(6_000), 6_000),
    "hub": (np.r_[grid(6_000), np.c_[np.arange(6_000), [6_000] * 6_000]], 6_001),
    "tree": (np.c_[np.arange(1, 6_000), RANDOM.integers(np.arange(1, 6_000))], 6_000),
    "square": (grid(80, 80), 6_400),
    "cube": (grid(16, 16, 16), 4_096),
    "random": (RANDOM.integers(3_000, size=(9_000, 2)), 3_000),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_the_cost_of_factors_is_known_within_a_factor(name):
    upper = graph_of(*GRAPHS[name])
    flops = np.square(np.diff(qdldl.Solver(upper, upper=True).factors()[0].indptr) + 1.0).sum()
    assert flops / 3 < factoring_flops(upper, 5 * flops) <= 5 * flops
    assert factoring_flops(upper, flops / 10) == np.inf


def test_without_memory_for_the_factors_the_descent_goes_on_by_slopes(monkeypatch):
    refused = []

    def refuse(*_, **__):
        refused.append(True)
        raise MemoryError

    monkeypatch.setattr(qdldl, "Solver", refuse)
    links = tg.Terms(
        torch.arange(200).unfold(0, 2, 1), lambda v: v[..., 0] - v[..., 1] / 2 - 1, loss="squares"
    )
    result = tg.minimize(tg.GrayBox(links, 200), tg.Descent(), x0=np.zeros(200))
    assert (len(refused), result.stop, result.f < 1e-20) == (1, "converged", True)
