import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from torch import nn
from torch.nn.utils import parameters_to_vector, vector_to_parameters
from torch.utils.checkpoint import checkpoint

import torchgomea as tg


def network():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return nn.Sequential(nn.Linear(2, 3), nn.Tanh(), nn.Linear(3, 1))


def two_losses(module):
    inputs = torch.linspace(-1, 1, 10).view(5, 2).to(module[0].weight)
    return module(inputs).square().mean(), module[0].weight.abs().sum()


def points(problem, count=4):
    generator = torch.Generator().manual_seed(0)
    return torch.randn(count, problem.dim, dtype=torch.float64, generator=generator)


@pytest.mark.parametrize("chunk_size", [None, 1, 3])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_values_and_gradients_equal_those_of_the_loaded_module(device, dtype, chunk_size):
    module = network().to(device, dtype)
    problem = tg.from_module(module, two_losses, objectives=2, chunk_size=chunk_size)
    before = problem.vector()
    x = points(problem).requires_grad_()
    f = problem(x)
    (gradient,) = torch.autograd.grad(f.sum(), x)
    assert torch.equal(problem.vector(), before)
    for row in range(len(x)):
        twin = copy.deepcopy(module)
        vector_to_parameters(x[row].detach().to(device, dtype), twin.parameters())
        losses = torch.stack(two_losses(twin))
        slopes = parameters_to_vector(torch.autograd.grad(losses.sum(), list(twin.parameters())))
        torch.testing.assert_close(f[row].to(losses), losses)
        torch.testing.assert_close(gradient[row].to(slopes), slopes)


def test_load_writes_the_trainable_parameters_alone():
    module = network()
    frozen = module[2].requires_grad_(False).weight.clone()
    problem = tg.from_module(module, two_losses, objectives=2)
    assert problem.dim == 9
    assert problem.load(range(9)) is module
    assert problem.vector().tolist() == list(range(9))
    assert torch.equal(module[2].weight, frozen)
    with pytest.raises(ValueError, match="pick one row"):
        problem.load(points(problem))


def test_tied_weights_are_one_variable():
    module = nn.Sequential(nn.Linear(1, 1, bias=False), nn.Linear(1, 1, bias=False))
    module[1].weight = module[0].weight
    problem = tg.from_module(module, lambda m: m(torch.ones(1)).sum())
    assert problem([[3.0], [4.0]]).tolist() == [9, 16]


def test_the_start_range_surrounds_the_parameters_inside_the_bounds():
    module = network()
    nn.init.zeros_(module[0].bias)
    problem = tg.from_module(module, two_losses, objectives=2, lower=0)
    low, high = problem.init
    centre = problem.vector().clamp(min=0)
    assert ((low >= 0) & (low <= centre) & (centre < high)).all()


def test_constraints_pickling_and_threads():
    problem = tg.from_module(network(), two_losses, constraints=1)
    x = points(problem)
    f, g = pickle.loads(pickle.dumps(problem))(x)
    assert (f.shape, g.shape) == ((4,), (4, 1))
    with ThreadPoolExecutor(4) as threads:
        assert all(torch.equal(f, other) for other, _ in threads.map(problem, [x] * 40))


def test_a_module_that_vmap_refuses_gets_advice():
    problem = tg.from_module(network().append(nn.Dropout()), two_losses, objectives=2)
    with pytest.raises(RuntimeError, match=r"module\.eval\(\)"):
        problem(points(problem))


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="no parameter"):
        tg.from_module(nn.Tanh(), two_losses)
    with pytest.raises(TypeError, match="objectivs"):
        tg.from_module(network(), two_losses, objectivs=2)
    problem = tg.from_module(network(), two_losses, objectives=3)
    with pytest.raises(ValueError, match=r"loss returned f of shape \[2\]; expected \[3\]"):
        problem(points(problem))


def test_a_run_fits_a_line():
    module, inputs = nn.Linear(1, 1), torch.linspace(-1, 1, 8)[:, None]
    problem = tg.from_module(module, lambda m: (m(inputs) - 2 * inputs - 1).square().mean())
    problem.load(tg.minimize(problem, target=1e-8, max_evals=50_000, seed=1).x)
    assert (module.weight.item(), module.bias.item()) == pytest.approx((2, 1), abs=1e-3)


def slopes(problem):
    x = points(problem).requires_grad_()
    return torch.autograd.grad(problem(x).sum(), x)[0]


@pytest.mark.parametrize("chunk_size", [None, 1])
@pytest.mark.parametrize("reentrant", [False, True])
def test_activation_checkpointing_changes_neither_slopes_nor_result(reentrant, chunk_size):
    def fit(call):
        def loss(m):
            return (call(m[2], call(m[:2], inputs)) - inputs[:, :1]).square().mean()

        return tg.from_module(network(), loss, chunk_size=chunk_size)

    inputs = torch.linspace(-1, 1, 10).view(5, 2)
    plain = fit(lambda part, x: part(x))
    saving = fit(lambda part, x: checkpoint(part, x, use_reentrant=reentrant))
    assert torch.equal(slopes(saving), slopes(plain))
    first, second = (tg.minimize(p, max_evals=100, seed=1) for p in (plain, saving))
    assert torch.equal(first.x, second.x)

    with pytest.raises(ZeroDivisionError):
        slopes(fit(lambda _, x: checkpoint(lambda _: 1 / 0, x, use_reentrant=reentrant)))

    calls, leaf = [], torch.ones(1, requires_grad=True)
    checkpoint(lambda x: calls.append(x) or x.exp(), leaf, use_reentrant=reentrant).backward()
    assert len(calls) == 2  # elsewhere it still recomputes


@pytest.mark.parametrize("chunk_size", [None, 1])
def test_a_sparse_embedding_has_the_slopes_of_a_dense_one(chunk_size):
    def loss(table):
        return (table(torch.tensor([0, 2, 2])) - 1).square().sum()

    sparse, dense = (
        tg.from_module(nn.Embedding(4, 2, sparse=flag), loss, chunk_size=chunk_size)
        for flag in (True, False)
    )
    assert torch.equal(slopes(sparse), slopes(dense))
    assert sparse.module.sparse
