import numpy as np
import pytest
import torch

import torchgomea as tg
from tests.run.cases import two_spheres

DIM = 12


def smooth(v):
    return 30 * (v[..., 0] - v[..., 1]).square() + (v[..., 0] - 1).square()


def partly_detached(v):
    return 30 * (v[..., 0] - v[..., 1]).detach().square() + (v[..., 0] - 1).square()


def in_numpy(v):
    return smooth(torch.from_numpy(v.numpy()))


def in_place(v):
    return smooth(v.exp().log_())


def detached_near_the_end(v):
    return smooth(v.detach() if (v - 1).abs().max() < 0.5 else v)


def chain(term, **keywords):
    return tg.GrayBox(
        tg.Terms(torch.arange(DIM).unfold(0, 2, 1), term), DIM, init=(-3, 3), **keywords
    )


def source_of(problem, max_evals=1_500):
    result = tg.minimize(problem, target=1e-10, max_evals=max_evals, seed=1)
    assert result.stop == "target"
    return result.algorithm.partition("; slopes by ")[2]


@pytest.mark.parametrize(
    ("problem", "source"),
    [
        (chain(smooth), "autograd"),
        (chain(smooth, differentiable=False), "differences of terms"),
        (chain(smooth).black_box(), "differences"),
        (chain(smooth, differentiable=True).black_box(), "autograd"),
        (chain(smooth, differentiable=np.True_).black_box(), "autograd"),
        *[
            (chain(term), "differences of terms")
            for term in (partly_detached, in_numpy, in_place, detached_near_the_end)
        ],
    ],
)
def test_slopes_come_from_the_cheapest_source_that_is_right(problem, source):
    assert source_of(problem) == source


@pytest.mark.parametrize("differentiable", [None, False])
def test_a_black_box_never_gets_a_graph_unasked(differentiable):
    graphs = []

    def keeping(x):
        graphs.append(x.requires_grad)
        return x.square().sum(-1)

    source_of(tg.Problem(keeping, 3, init=(-1, 1), differentiable=differentiable).black_box())
    assert set(graphs) == {False}


def test_a_module_is_tried_by_autograd():
    line, inputs = torch.nn.Linear(1, 1), torch.linspace(-1, 1, 20)[:, None]
    problem = tg.from_module(line, lambda m: (m(inputs) - 2 * inputs).square().mean(), init=(0, 1))
    assert source_of(problem, 200) == "autograd"


def test_a_false_claim_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match=r"autograd cannot follow.*differentiable=False"):
        tg.minimize(chain(in_numpy, differentiable=True), max_evals=100)


def test_bad_values_of_differentiable_are_named():
    with pytest.raises(TypeError, match="differentiable must be True, False or None, not 'no'"):
        chain(smooth, differentiable="no")
    with pytest.raises(ValueError, match="differentiable=True needs a function of tensors"):
        tg.Problem(np.sum, 2, init=(0, 1), numpy=True, differentiable=True)


def test_ask_and_tell_uses_differences_whatever_the_problem_says():
    problem = chain(smooth, differentiable=True)
    optimizer = tg.Optimizer(problem, seed=1)
    while optimizer.result().evaluations < 1_500:
        optimizer.tell(problem(optimizer.ask()))
    assert optimizer.result().f < 1e-9
    assert "slopes by differences" in optimizer.result().algorithm.split("; ")


def distance_misfit(goal):
    def distances(points):
        return (points[..., None, :] - points[..., None, :, :]).square().sum(-1).sqrt()

    # The root of the diagonal's 0 makes every slope NaN.
    return lambda x: (distances(x.view(len(x), -1, 2)) - distances(goal)).square().sum((1, 2))


@pytest.mark.parametrize("batch_size", [1, 16])
def test_a_slope_that_autograd_gives_as_nan_comes_from_differences(batch_size):
    goal = torch.rand(15, 2, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    problem = tg.Problem(distance_misfit(goal), 30, bounds=(-1, 2), differentiable=True)
    result = tg.minimize(problem, max_evals=3_000, target=1e-12, seed=1, batch_size=batch_size)
    assert result.stop == "target"
    assert "differences where that gave NaN" in result.algorithm


def test_the_uhv_methods_fill_in_for_nan_too():
    def objectives(x):
        return torch.stack([x.square().sum(1), (x - 1).square().sum(1)], 1) + (0 * x[:, :2]).sqrt()

    problem = tg.Problem(objectives, 2, bounds=(-3, 3), objectives=2)
    result = tg.minimize(problem, tg.UHVAdam(3, (11, 11)), max_evals=2_500, seed=1)
    assert tg.hypervolume(result.f, (11, 11)) > 118
    assert "differences where that gave NaN" in result.algorithm


def test_a_budget_that_ends_within_a_gradient_is_no_nan():
    problem = tg.Problem(
        lambda x: (x.sum(1), x.square() - 1), 3, init=(-1, 1), constraints=3, differentiable=True
    )
    for budget in range(6, 12):
        assert "NaN" not in tg.minimize(problem, max_evals=budget, seed=1).algorithm


def test_a_batch_that_the_budget_cuts_short_is_no_gap_in_autograd():
    for budget in range(20, 400, 19):
        result = tg.minimize(two_spheres(differentiable=True), max_evals=budget, seed=1)
        assert "slopes by autograd" in result.algorithm
        assert "NaN" not in result.algorithm
