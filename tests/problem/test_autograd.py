"""What torch can do to a backward pass, besides having no slopes."""

import pytest
import torch

import torchgomea as tg

EACH = torch.arange(4)[:, None]


def exhaust_a_gpu(*_):
    raise torch.OutOfMemoryError("CUDA has no room")


def exhaust_the_cpu(*_):
    torch.empty(1 << 60, dtype=torch.uint8)


def short_of_memory(exhaust, when):
    """The identity, which fails under autograd alone."""

    def fn(values):
        if values.requires_grad:
            exhaust() if when == "forward" else values.register_hook(exhaust)
        return values

    return fn


@pytest.mark.parametrize("when", ["forward", "backward"])
@pytest.mark.parametrize("exhaust", [exhaust_a_gpu, exhaust_the_cpu])
def test_a_lack_of_memory_is_not_taken_for_a_lack_of_slopes(exhaust, when):
    fn = short_of_memory(exhaust, when)
    box = tg.GrayBox(tg.Terms(EACH, lambda v: fn(v)[..., 0].square()), 4, bounds=(-1, 2))
    many = torch.arange(400)
    terms = tg.Terms(many[:, None], lambda v: v[..., 0].detach().square(), groups=many)
    grouped = tg.GrayBox(terms, 400, combine=lambda totals: fn(totals).sum(-1), bounds=(-1, 2))
    for attempt in (
        lambda: tg.minimize(box, max_evals=500, seed=1),
        lambda: tg.minimize(grouped, max_evals=500, seed=1),
        lambda: tg.check(box),
    ):
        with pytest.raises(RuntimeError, match=r"no room|DefaultCPUAllocator"):
            attempt()


def test_a_compiled_function_whose_graph_allows_one_pass():
    def two(x):
        return torch.stack([x.sin().square().sum(-1), (x - 1).tanh().square().sum(-1)], -1)

    compiled = torch.compile(two, backend="aot_eager", dynamic=True)
    compiled(torch.rand(5, 4, dtype=torch.float64).requires_grad_().clone()).sum().backward()
    problem, plain = (tg.Problem(fn, 4, bounds=(-1, 2), objectives=2) for fn in (compiled, two))
    for algorithm in (tg.UHVAdam(), tg.UHVHybrid()):
        first, second = (
            tg.minimize(p, algorithm, max_evals=4_000, seed=1) for p in (problem, plain)
        )
        torch.testing.assert_close(first.f, second.f)
    tg.check(problem, gradients=True)


def test_a_sparse_gradient_is_followed():
    def fn(x):
        return (x.gather(1, EACH.T.expand(len(x), -1), sparse_grad=True) - 1).square().sum(-1)

    problem = tg.Problem(fn, 4, bounds=(-2, 2), differentiable=True)
    assert tg.minimize(problem, max_evals=100, seed=1).f < 1e-12
    tg.check(problem, gradients=True)


class OnMps(torch.Tensor):
    """Like a tensor there, it takes no float64 until it has been moved."""

    is_mps = True

    def cpu(self):
        return self.as_subclass(torch.Tensor)

    def to(self, *_, **__):
        raise TypeError("the MPS framework doesn't support float64")


def test_tensors_on_mps_reach_the_cpu_before_they_become_float64():
    ones = torch.ones(4).as_subclass(OnMps)
    problem = tg.Problem(lambda x: x.sum(-1).float().as_subclass(OnMps), 4, lower=0, upper=ones)
    assert problem([1, 1, 1, 0]) == 3
    terms = tg.Terms(EACH, lambda v, weight: v[..., 0] * weight, data=[ones])
    assert tg.GrayBox(terms, 4, init=(0, 1))([1, 1, 1, 0]) == 3
