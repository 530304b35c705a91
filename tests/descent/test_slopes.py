import numpy as np
import pytest
import torch

import torchgomea as tg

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

    source_of(tg.Problem(keeping, 3, init=(-1, 1), differentiable=differentiable))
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
