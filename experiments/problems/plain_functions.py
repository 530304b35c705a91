"""Plain torch functions in many styles, on which tracing was developed.

Each maker takes a size, and gives a function, its number of variables, and `Problem`'s keywords.
"""

import math
from functools import partial

import torch
import torch.nn.functional as F

import torchgomea as tg
from experiments.problems.makers import made

MAKERS = {}
DENSE = set()  # those in which one variable meets most others


def plain(maker=None, *, dense=False):
    if maker is None:
        return partial(plain, dense=dense)
    MAKERS[maker.__name__] = maker
    if dense:
        DENSE.add(maker.__name__)
    return maker


def problem(name, size, **more):
    fn, dim, keywords = made(MAKERS, name, size)
    return tg.Problem(fn, dim, **({"lower": -2, "upper": 2} | keywords | more))


def randn(*shape):
    return torch.randn(*shape, dtype=torch.float64)


def edges_of(nodes, degree=3):
    first = torch.arange(nodes).repeat(degree)
    return first, (first + torch.randint(1, min(nodes, 20), first.shape)) % nodes


@plain
def rastrigin(n):
    shift = randn(n * n).clamp(-2, 2)

    def f(x):
        z = x - shift
        return 10 * x.shape[1] + (z**2).sum(1) - 10 * torch.cos(2 * math.pi * z).sum(1)

    return f, n * n, {"lower": -5, "upper": 5}


@plain
def stiff_chain(n):
    def f(x):
        return ((x[:, 1:] + x[:, :-1]) ** 2 + 1e6 * (x[:, 1:] - x[:, :-1]) ** 2).sum(-1)

    return f, n * n, {"lower": -math.inf, "upper": math.inf, "init": (-115, -100)}


@plain
def rosenbrock_in_a_loop(n):
    def f(x):
        total = 0
        for i in range(x.shape[1] - 1):
            total += 100 * (x[:, i + 1] - x[:, i] ** 2) ** 2 + (i % 3 + 1) * (1 - x[:, i]) ** 2
        return total

    return f, 8 * n, {}


@plain
def ackley(n):
    def f(x):
        bowl = torch.exp(-0.2 * torch.sqrt(torch.mean(x**2, dim=1)))
        return -20 * bowl - torch.exp(torch.cos(2 * math.pi * x).mean(dim=1)) + 20 + math.e

    return f, n * n, {"lower": -20, "upper": 30}


@plain
def griewank(n):
    roots = torch.arange(1, n * n + 1).sqrt()
    return lambda x: 1 + x.pow(2).sum(-1) / 4000 - torch.prod(torch.cos(x / roots), -1), n * n, {}


@plain
def levy(n):
    def f(x):
        w = 1 + (x - 1) / 4
        middle = (w[..., :-1] - 1) ** 2 * (1 + 10 * torch.sin(math.pi * w[..., :-1] + 1) ** 2)
        last = (w[..., -1] - 1) ** 2 * (1 + torch.sin(2 * math.pi * w[..., -1]) ** 2)
        return torch.sin(math.pi * w[..., 0]) ** 2 + middle.sum(-1) + last

    return f, n * n, {"lower": -10, "upper": 10}


@plain
def rotated_blocks(n):
    rotation, scales = torch.linalg.qr(randn(4, 4)).Q, torch.logspace(0, 3, 4).double()
    return lambda x: ((x.view(len(x), -1, 4) @ rotation * scales) ** 2).sum((1, 2)), 4 * n * n, {}


@plain
def zdt1(n):
    def f(x):
        g = 1 + 9 * x[:, 1:].mean(1)
        return torch.stack([x[:, 0], g * (1 - torch.sqrt(x[:, 0] / g))], 1)

    return f, n * n, {"lower": 0, "upper": 1, "objectives": 2}


@plain
def dtlz2(n):
    def f(x):
        g, angles = ((x[:, 2:] - 0.5) ** 2).sum(1, keepdim=True), x[:, :2] * math.pi / 2
        ones = torch.ones_like(g)
        cosines = torch.cat([ones, angles.cos()], 1).cumprod(1).flip(1)
        return (1 + g) * cosines * torch.cat([ones, angles.sin().flip(1)], 1)

    return f, n * n, {"lower": 0, "upper": 1, "objectives": 3}


@plain
def lattice(n):
    phase = torch.rand(n, n, dtype=torch.float64)

    def f(x):
        u = x.view(-1, n, n)
        wells = 0.1 * u**2 + 2 * (1 - torch.cos(2 * math.pi * (u - phase)))
        rows, columns = u[:, 1:] - u[:, :-1], u[:, :, 1:] - u[:, :, :-1]
        return wells.sum((1, 2)) + (0.5 * rows**2).sum((1, 2)) + (0.5 * columns**2).sum((1, 2))

    return f, n * n, {"lower": -5, "upper": 5}


@plain
def total_variation(n):
    noisy = randn(n, n)

    def f(x):
        u = x.reshape(-1, n, n)
        dx, dy = F.pad(u.diff(dim=2), (0, 1)), F.pad(u.diff(dim=1), (0, 0, 0, 1))
        edges = torch.sqrt(dx**2 + dy**2 + 1e-3).flatten(1).mean(1)
        return F.mse_loss(u, noisy.expand_as(u), reduction="none").mean((1, 2)) + 0.3 * edges

    return f, n * n, {}


@plain
def deblurring(n):
    blurred, kernel = randn(1, 1, n, n), torch.tensor([1.0, 2, 1]).double() / 4
    laplace = torch.tensor([[0.0, 1, 0], [1, -4, 1], [0, 1, 0]]).double()[None, None]

    def f(x):
        u = x.view(-1, 1, n, n)
        misfit = F.conv2d(u, kernel.outer(kernel)[None, None], padding=1) - blurred
        rough = F.conv2d(F.pad(u, (1, 1, 1, 1), mode="reflect"), laplace)
        return misfit.square().sum((1, 2, 3)) + 0.01 * rough.square().sum((1, 2, 3))

    return f, n * n, {}


@plain
def upscaling(n):
    small, guide = randn(1, 1, n, n), randn(1, 1, 4 * n, 4 * n)

    def f(x):
        u = x.view(-1, 1, 2 * n, 2 * n)
        large = F.interpolate(u, scale_factor=2, mode="bilinear")
        robust = F.smooth_l1_loss(large, guide.expand_as(large), reduction="none")
        return (F.avg_pool2d(u, 2) - small).pow(2).sum((1, 2, 3)) + robust.sum((1, 2, 3))

    return f, 4 * n * n, {}


@plain
def optical_flow(n):
    before, after = randn(2, 1, 1, n, n)
    line = torch.linspace(-1, 1, n).double()
    grid = torch.stack(torch.meshgrid(line, line, indexing="xy"), -1)

    def f(x):
        flow = x.view(-1, n, n, 2)
        warped = F.grid_sample(before.expand(len(x), -1, -1, -1), grid + flow, align_corners=True)
        smooth = sum(flow.diff(dim=axis).square().sum((1, 2, 3)) for axis in (1, 2))
        return (warped - after).square().sum((1, 2, 3)) + 50 * smooth

    return f, 2 * n * n, {"lower": -0.2, "upper": 0.2}


@plain
def heat(n):
    source = randn(n, n)

    def f(x):
        u = x.new_zeros(len(x), n + 2, n + 2)
        u[:, 1:-1, 1:-1] = x.view(-1, n, n)
        inner = u[:, 1:-1, 1:-1]
        laplace = u[:, 2:, 1:-1] + u[:, :-2, 1:-1] + u[:, 1:-1, 2:] + u[:, 1:-1, :-2] - 4 * inner
        return torch.linalg.norm(laplace - inner**3 + source, dim=(1, 2)) ** 2

    return f, n * n, {}


@plain
def xy_model(n):
    def f(x):
        spins = x.view(-1, n, n)
        return -sum(torch.cos(spins - spins.roll(1, axis)).sum((1, 2)) for axis in (1, 2))

    return f, n * n, {"lower": -math.pi, "upper": math.pi, "periodic": True}


@plain
def atoms(n):
    def f(x):
        points = x.view(len(x), -1, 3)
        r = torch.cdist(points, points) + torch.eye(3 * n)
        return (4 * (r**-12 - r**-6)).triu(1).sum((1, 2))

    return f, 9 * n, {}


@plain
def springs(n):
    first, second = edges_of(n * n)
    rest = 1 + randn(len(first)).abs()

    def f(x):
        points = x.view(len(x), -1, 2)
        lengths = (points[:, first] - points[:, second]).norm(dim=-1)
        return ((lengths - rest) ** 2).sum(1) + 0.1 * points[..., 1].sum(1)

    return f, 2 * n * n, {}


@plain
def elastic_triangles(n):
    corners = torch.arange(n * n - 2)[:, None] + torch.arange(3)

    def f(x):
        triangles = x.view(len(x), -1, 2)[:, corners]
        gradient = triangles[:, :, 1:] - triangles[:, :, :1]
        strain = gradient @ gradient.mT - torch.eye(2)
        return (strain.square().sum((2, 3)) + (torch.linalg.det(gradient) - 1) ** 2).sum(1)

    return f, 2 * n * n, {}


@plain
def banded_quadratic(n):
    ones, load = torch.ones(n * n).double(), randn(n * n)
    matrix = torch.diag(2.1 * ones) - torch.diag(ones[1:], 1) - torch.diag(ones[1:], -1)
    return lambda x: 0.5 * torch.einsum("bi,ij,bj->b", x, matrix, x) - x @ load, n * n, {}


@plain
def sparse_least_squares(n):
    rows, columns = edges_of(n * n, 4)
    places = torch.stack([rows, columns])
    matrix = torch.sparse_coo_tensor(places, randn(len(rows)), check_invariants=True)
    wanted = randn(n * n, 1)

    def f(x):
        return (torch.sparse.mm(matrix, x.T) - wanted).square().sum(0) + 0.1 * x.abs().sum(1)

    return f, n * n, {}


@plain
def network_flow(n):
    first, second = edges_of(n * n)
    demand = randn(n * n)

    def f(x):
        balance = torch.zeros(len(x), n * n, dtype=x.dtype)
        balance.index_add_(1, first, x).index_add_(1, second, x, alpha=-1)
        return 10 * ((balance - demand) ** 2).sum(1) + F.softplus(x).sum(1)

    return f, len(first), {}


@plain
def soft_colouring(n):
    first, second = edges_of(n * n)

    def f(x):
        shares = x.view(len(x), -1, 3).softmax(-1)
        return (shares[:, first] * shares[:, second]).sum((1, 2))

    return f, 3 * n * n, {}


@plain
def hierarchical_model(n):
    group, data = torch.arange(n * n).repeat(4), randn(4 * n * n)
    normal = torch.distributions.Normal

    def f(x):
        mean, spread, effects = x[:, :1], x[:, 1:2].exp(), x[:, 2:]
        prior = normal(mean, spread + 0.1).log_prob(effects).sum(1)
        return -prior - normal(effects[:, group], 1.0).log_prob(data).sum(1)

    return f, n * n + 2, {}


@plain
def rankings(n):
    first, second = edges_of(n * n)
    wins = (randn(len(first)) > 0).double()

    def f(x):
        odds = x[:, first] - x[:, second]
        losses = F.binary_cross_entropy_with_logits(odds, wins.expand_as(odds), reduction="none")
        return losses.sum(1) + 0.05 * x.norm(dim=1) ** 2

    return f, n * n, {}


@plain
def factorisation(n):
    ratings, seen = randn(3 * n, 3 * n), torch.rand(3 * n, 3 * n) < 2 / n

    def f(x):
        users, items = x.view(len(x), 2, 3 * n, 2).unbind(1)
        return (seen * (users @ items.mT - ratings) ** 2).sum((1, 2)) + 0.1 * x.square().sum(1)

    return f, 12 * n, {}


@plain
def multiple_shooting(n):
    def f(x):
        steps, cost = x.view(len(x), -1, 3), 0
        for k in range(steps.shape[1] - 1):
            angle, speed, torque = steps[:, k].unbind(-1)
            after = torch.stack([angle + 0.1 * speed, speed + 0.1 * (torque - angle.sin())], -1)
            cost = cost + 100 * (steps[:, k + 1, :2] - after).square().sum(-1) + torque**2
        return cost + (steps[:, -1, 0] - 1) ** 2 + steps[:, 0, :2].square().sum(-1)

    return f, 12 * n, {}


@plain
def road(n):
    ground = randn(n * n).cumsum(0) / n

    def f(x):
        slopes, fill = x.diff(), (x - ground).sum(1, keepdim=True)
        limits = torch.stack([slopes - 0.02, -0.02 - slopes], -1).flatten(1)
        return (x - ground).square().sum(1), torch.cat([fill - 1, limits], 1)

    return f, n * n, {"constraints": 2 * n * n - 1, "lower": -5, "upper": 5}


@plain
def hanging_chain(n):
    def f(x):
        y = F.pad(x, (1, 1), value=1.0)
        lengths = torch.hypot(y.diff(), torch.tensor(1 / (n * n)).double())
        return (lengths * (y[:, 1:] + y[:, :-1]) / 2).sum(1), lengths.sum(1, keepdim=True) - 2

    return f, n * n, {"constraints": 1, "equalities": 1}


@plain
def packing(n):
    first, second = torch.triu_indices(4 * n, 4 * n, 1)

    def f(x):
        points = x.view(len(x), -1, 2)
        return (points[:, first] - points[:, second]).norm(dim=2).min(1).values

    return f, 8 * n, {"lower": 0, "upper": 1, "maximize": True}


@plain
def machine_loads(n):
    machine, times = torch.randint(4, (n * n,)), 1 + randn(n * n).abs()

    def f(x):
        loads = x.new_zeros(len(x), 4).scatter_add(1, machine.expand_as(x), times / x)
        return torch.stack([loads.amax(1), x.square().sum(1)], 1)

    return f, n * n, {"lower": 0.5, "objectives": 2}


@plain
def knapsacks(n):
    weights, values = torch.rand(3, n * n).double(), torch.rand(n * n).double()
    keywords = {"lower": 0, "upper": 3, "integer": True, "constraints": 3, "maximize": True}
    return lambda x: (x.sqrt() @ values, x @ weights.T - n * n / 2), n * n, keywords


@plain
def tabulated_wells(n):
    table = randn(41)

    def f(x):
        place = (x + 2) * 9.75
        cell = place.floor().long()
        costs = torch.lerp(table[cell], table[cell + 1], place - cell)
        costs[x.abs() > 1.9] = 3.0
        return costs.sum(1) + torch.where(x.diff() > 0, x.diff(), -2 * x.diff()).sum(1)

    return f, n * n, {}


@plain
def dense_part_beside_a_chain(n):
    weights = randn(6, 6)

    def f(x):
        modes = torch.linalg.eigvalsh(weights @ torch.diag_embed(x[:, :6]) @ weights.T)
        return x.diff().square().sum(1) + modes[:, -1]

    return f, n * n, {}


@plain(dense=True)
def rotated_sphere(n):
    rotation = randn(n * n, n * n)
    return lambda x: (x @ rotation).square().sum(1), n * n, {}


@plain(dense=True)
def running_sums(n):
    return lambda x: x.cumsum(1).square().sum(1), n * n, {}


@plain(dense=True)
def spectrum(n):
    return lambda x: (torch.fft.rfft(x).abs() - 1).square().sum(1), n * n, {}


@plain(dense=True)
def centred(n):
    return lambda x: (x - x.mean(1, keepdim=True)).abs().sum(1), n * n, {}


@plain(dense=True)
def single_shooting(n):
    def f(x):
        angle = speed = cost = x.new_zeros(len(x))
        for torque in x.T:
            angle, speed = angle + 0.1 * speed, speed + 0.1 * (torque - angle.sin())
            cost = cost + (angle - 1) ** 2
        return cost

    return f, 8 * n, {}
