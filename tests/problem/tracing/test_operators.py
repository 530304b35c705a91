"""Each rule against torch's own values and slopes."""

import random

import pytest
import torch
import torch.nn.functional as F

import torchgomea as tg
from tests.problem.tracing.shared import assert_same_function, skip_if_it_validates

DIM = 144
RANDOM = torch.Generator().manual_seed(0)
DATA = torch.randn(DIM, dtype=torch.float64, generator=RANDOM)
INDEX = torch.randint(DIM, (DIM,), generator=RANDOM)
KERNEL = DATA[:36].view(2, 2, 3, 3)
BAND = DATA.outer(DATA).tril(1).triu(-1)
LABELS = (DATA > 0).double()


def image(x):
    return x.view(-1, 2, 8, 9)


def rows(x):
    return x.view(len(x), -1, 3)


def matrices(x):
    return x.view(len(x), -1, 2, 2) + 3 * torch.eye(2)


def written(x):
    y = torch.ones(len(x), DIM + 2, dtype=x.dtype)
    inner = y[:, 1:-1]
    inner += x
    inner.mul_(2).clamp_(max=3)
    y[:, ::5] = 0.5
    y[:, 3].zero_()
    return y[:, 2:] * inner


def scattered(x, how):
    return x.scatter_reduce(1, INDEX.expand_as(x), x * 2, how, include_self=how != "mean")


def accumulated(x):
    where = torch.arange(len(x))[:, None], INDEX
    return torch.zeros_like(x).index_put_(where, x, accumulate=True)


def piecewise(x):
    y = x.clone()
    y[x > 0] = x[x > 0].sqrt() * DATA.expand_as(x)[x > 0]
    y[y < -0.5] *= 3
    y[x.abs() < 0.1] = 2.0
    return y


def waves(x):
    z = torch.complex(x, x.roll(1, 1)) * torch.exp(1j * x) + torch.polar(2 + x, DATA.expand_as(x))
    w = torch.zeros_like(z).index_add(1, INDEX, z.conj() / (3 + 1j * x))
    w[:, 1:] += z.diff() ** 2
    return w.abs() + (w * z.conj()).imag + (z @ (1j * BAND)).angle()


OPERATORS = {
    "masks": piecewise,
    "complex": waves,
    "batch norm": lambda x: F.batch_norm(image(x), DATA[:2], DATA[2:4].abs(), DATA[4:6], DATA[6:8]),
    "not a number": lambda x: torch.where(x.sum(1, True) > 99, torch.nan, x.square().mean(1, True)),
    "long logsumexp": lambda x: (50 * x).logsumexp(1, keepdim=True) / 50,
    "writes": written,
    "flip": lambda x: x * x.flip(1),
    "repeat": lambda x: x.repeat(1, 2)[:, 1:] * x.repeat_interleave(2, 1)[:, 1:],
    "unfold": lambda x: x.unfold(1, 3, 2).prod(-1),
    "im2col": lambda x: F.unfold(image(x), 2, padding=1).amax(1),
    "circular": lambda x: F.pad(image(x), (1, 1, 0, 0), "circular").diff(n=2),
    "replicate": lambda x: F.pad(image(x), (1, 1, 1, 1), "replicate").diff(dim=2),
    "constant mask": lambda x: x[:, DATA > 0] * 2,
    "masked_fill": lambda x: x.masked_fill(DATA > 0, 2) * x.masked_fill(x > 0, 3),
    "gather": lambda x: x.gather(1, INDEX.expand_as(x)) - x,
    "unlike pieces": lambda x: torch.cat([x[:, :50].exp(), x[:, 50:].cos(), DATA.expand_as(x)], 1),
    "alpha": lambda x: torch.add(x, x.roll(1, 1), alpha=3) * torch.rsub(x, x * x, alpha=2),
    "rounding": lambda x: x + x.detach() // 0.3 + (3 * x).long(),
    "logic": lambda x: x * ((x > 0) & ~(x > 0.5)) + (rows(x) > 0).all(-1).repeat(1, 3),
    "activations": lambda x: F.gelu(x) + F.elu(x) * F.leaky_relu(x) + F.logsigmoid(x) + F.silu(x),
    "single precision": lambda x: (x.float() * 2).double(),
    "bucketize": lambda x: x * DATA[torch.bucketize(x, DATA.sort().values[1:])],
    "gathered table": lambda x: x * DATA.expand_as(x).gather(1, (9 * x.abs()).long()),
    "extremes": lambda x: rows(x).max(-1).values - rows(x).amin(-1),
    "norms": lambda x: sum(rows(x).norm(p, -1) for p in (1, 2, 3, torch.inf)),
    "moments": lambda x: rows(x).var(-1) + rows(x).std(-1, correction=0) + rows(x).nansum(-1),
    "logsumexp": lambda x: rows(x).logsumexp(-1)[..., None] * rows(x).log_softmax(-1),
    "cross": lambda x: torch.linalg.cross(rows(x), rows(x).roll(1, 1)),
    "cosine": lambda x: F.cosine_similarity(rows(x), rows(x).roll(1, 1), -1),
    "sort": lambda x: rows(x).sort(-1).values * rows(x).cumsum(-1),
    "median": lambda x: image(x).median(2).values,
    "solve": lambda x: torch.linalg.solve(matrices(x), matrices(x).mT),
    "inverse": lambda x: matrices(x).inverse() @ matrices(x).mT,
    "normal": lambda x: torch.distributions.MultivariateNormal(
        DATA[:3], torch.eye(3) + DATA[:3].outer(DATA[:3])
    ).log_prob(rows(x)),
    "pdist": lambda x: torch.stack([F.pdist(each) for each in rows(x)]),
    "cdist": lambda x: torch.cdist(rows(x), DATA.view(1, -1, 3)[:, :4]).amin(-1),
    "linear": lambda x: F.linear(x, BAND, DATA),
    "sparse": lambda x: (BAND.to_sparse() @ x.T).T,
    "vmap": torch.vmap(lambda v: BAND @ v + v[:2].dot(v[2:4]) + v.view(12, 12)[:2, :2].trace()),
    "convolution": lambda x: F.conv2d(image(x), KERNEL, DATA[:2], (1, 2), 2, (2, 1)),
    "grouped": lambda x: F.conv1d(x.view(-1, 2, 72), DATA[:12].view(4, 1, 3), groups=2),
    "transposed": lambda x: F.conv_transpose2d(image(x), KERNEL, None, 2, 1, 1),
    "own kernel": torch.vmap(lambda v: F.conv1d(v[None, 3:], v[None, None, :3])),
    "pools": lambda x: (
        F.avg_pool2d(image(x), 3, 2, 1, False, False) * F.max_pool2d(image(x), 3, 2, 1)
    ),
    "adaptive pool": lambda x: F.adaptive_avg_pool2d(image(x), (3, 4)),
    "resize": lambda x: sum(
        F.interpolate(image(x), (11, 7), mode=m) for m in ("nearest", "bicubic")
    ),
    "scatter_reduce": lambda x: scattered(x, "mean") + scattered(x, "amax") * scattered(x, "sum"),
    "index_put": accumulated,
    "huber": lambda x: F.huber_loss(x, DATA.expand_as(x), "none", 0.7),
    "cross entropy": lambda x: F.cross_entropy(
        rows(x).mT, (INDEX[:48] % 3).expand(len(x), -1), DATA[:3].abs(), reduction="none"
    ),
    "binary": lambda x: F.binary_cross_entropy(x.sigmoid(), LABELS.expand_as(x), reduction="none"),
    "long variance": lambda x: x.var(1, keepdim=True),
    "long product": lambda x: (2.5 * x).prod(1, keepdim=True).abs().log() + x.sign().prod(1, True),
    "long extremes": lambda x: torch.stack([x.amax(1), torch.cat([x, x * x], 1).amin(1)], 1),
    "long groups": lambda x: x.view(-1, 3, 48).square().sum(-1).sqrt(),
}


def problem_of(operator):
    def f(x):
        y = operator(x).flatten(1)
        return (y * torch.linspace(1, 2, y.shape[1]).double()).atan().sum(1)

    return tg.Problem(f, DIM, lower=-1, upper=1)


@pytest.mark.parametrize("name", OPERATORS)
def test_an_operator_is_followed(name):
    skip_if_it_validates(name)
    problem = problem_of(OPERATORS[name])
    box = problem.gray_box()
    assert_same_function(problem, box, 1e-6 if name == "single precision" else 1e-9)
    assert max(terms.variables.shape[1] for terms in box.terms) <= 32


@pytest.mark.parametrize("seed", range(40))
def test_random_compositions_are_followed(seed):
    draw = random.Random(seed)
    steps = [
        lambda a, b: a * b,
        lambda a, b: a.sin() - 2 * b,
        lambda a, b: torch.where(DATA > 0.5, a, b.cos()),
        lambda a, b: torch.maximum(a.roll(1, 1), b),
        lambda a, b: F.pad(a[:, 2:], (1, 1), value=0.3) + b,
        lambda a, b: torch.cat([a[:, :40], b[:, 40:].square()], 1),
        lambda a, b: a * (DATA > 1) + b[:, :1],
        lambda a, b: rows(a).sum(-1).repeat_interleave(3, 1) / (2 + b.tanh()),
    ]
    totals = [
        lambda y: y.sum(1),
        lambda y: 3 - y.mean(1) / 2,
        lambda y: y.amax(1),
        lambda y: y.norm(dim=1),
        lambda y: y @ DATA,
        lambda y: y[:, 7],
    ]
    plan = [(draw.choice(steps), draw.randint(0, i), draw.randint(0, i)) for i in range(4)]
    ends = [(draw.choice(totals), draw.randint(0, 4)) for _ in range(3)]
    objectives, is_constrained = draw.randint(1, 2), draw.random() < 0.5

    def fn(x):
        values = [x]
        for step, a, b in plan:
            values.append(step(values[a], values[b]))
        first, second, third = (total(values[which]) for total, which in ends)
        f = first + second if objectives == 1 else torch.stack([first, second * third], 1)
        return (f, torch.cat([third[:, None], values[-1][:, ::2]], 1)) if is_constrained else f

    keywords = {"objectives": objectives, "constraints": 73 * is_constrained}
    problem = tg.Problem(fn, DIM, lower=-1, upper=1, **keywords)
    assert_same_function(problem, problem.gray_box())
