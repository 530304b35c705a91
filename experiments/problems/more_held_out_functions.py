"""A second set of held-out objectives, as plain batched torch functions.

Each maker takes a size `n` and returns `(fn, dim, keywords)`, with `dim` of the order of `n * n`.
"""

import math
from functools import partial

import torch
import torch.nn.functional as F
from torch import distributions, nn

from experiments.problems.makers import problem_of

DOUBLE = torch.float64


def rand(*shape):
    return torch.rand(shape, dtype=DOUBLE)


def randn(*shape):
    return torch.randn(shape, dtype=DOUBLE)


def hills(n):
    """Two smooth hills on an n by n grid, with values in about [0, 1]."""
    axis = torch.linspace(-1, 1, n, dtype=DOUBLE)
    y, x = torch.meshgrid(axis, axis, indexing="ij")
    large = 0.9 * torch.exp(-4 * ((x + 0.3) ** 2 + y**2))
    return large + 0.6 * torch.exp(-9 * ((x - 0.5) ** 2 + (y - 0.4) ** 2))


def nearest_pairs(points, k):
    """Each point's index k times, and the indices of its k nearest neighbours."""
    nearest = torch.cdist(points, points).topk(k + 1, largest=False).indices[:, 1:]
    return torch.arange(len(points)).repeat_interleave(k), nearest.flatten()


# Image processing


def shape_from_shading(n):
    """A height map whose Lambertian renderings match photographs under three lights."""
    lights = torch.tensor([[0.6, 0.0, 1.0], [-0.3, 0.5, 1.0], [-0.3, -0.5, 1.0]], dtype=DOUBLE)
    lights = F.normalize(lights, dim=1)

    def render(z):
        dzdy, dzdx = torch.gradient(z, spacing=2 / n, dim=(1, 2))
        normals = F.normalize(torch.stack((-dzdx, -dzdy, torch.ones_like(z)), dim=-1), dim=-1)
        return torch.einsum("bhwc,lc->blhw", normals, lights).clamp_min(0)

    height = 0.5 * hills(n)
    photos = render(height[None]) + 0.01 * randn(3, n, n)
    known = rand(n, n) < 0.1

    def loss(x):
        z = x.view(-1, n, n)
        photometric = (render(z) - photos).abs().mean(dim=(1, 2, 3))
        return photometric + 5 * (z[:, known] - height[known]).pow(2).mean(dim=1)

    return loss, n * n, {"lower": -0.2, "upper": 0.7}


def alpha_matting(n):
    """An alpha matte that follows colour affinities in 3 by 3 windows, and a trimap."""
    truth = torch.sigmoid(12 * (hills(n) - 0.4))
    front = torch.tensor([0.9, 0.5, 0.2], dtype=DOUBLE).view(3, 1, 1)
    back = torch.tensor([0.1, 0.4, 0.7], dtype=DOUBLE).view(3, 1, 1)
    image = truth * front + (1 - truth) * back + 0.03 * randn(3, n, n)
    windows = F.unfold(image[None], 3, padding=1).view(3, 9, n * n)
    affinity = torch.softmax(-((windows - image.view(3, 1, -1)) ** 2).sum(0) / 0.02, dim=0)
    sure = ((truth < 0.05) | (truth > 0.95)).flatten()
    trimap = truth.round().flatten()

    def energy(logits):
        alpha = logits.sigmoid()
        patches = F.unfold(alpha.view(-1, 1, n, n), kernel_size=3, padding=1)
        smooth = (alpha - (affinity * patches).sum(1)).square().sum(1)
        data = (alpha - trimap).masked_fill(~sure, 0.0).square().sum(1)
        return smooth + 10 * data

    return energy, n * n, {"lower": -6.0, "upper": 6.0}


class SparseCoder(nn.Module):
    """Feature maps at half resolution that rebuild an image through four fixed atoms."""

    def __init__(self, image):
        super().__init__()
        self.decoder = nn.ConvTranspose2d(4, 1, 4, stride=2, padding=1).double()
        self.decoder.requires_grad_(False)
        self.register_buffer("image", image[None, None])

    def forward(self, x):
        half = self.image.shape[-1] // 2
        codes = x.reshape(-1, 4, half, half)
        rebuilt = self.decoder(codes)
        error = F.mse_loss(rebuilt, self.image.expand_as(rebuilt), reduction="none")
        return 0.5 * error.flatten(1).sum(1) + 0.01 * codes.flatten(1).norm(p=1, dim=1)


def sparse_coding(n):
    side = n + n % 2
    return SparseCoder(hills(side) + 0.05 * randn(side, side)), side * side, {"init": (-1.0, 1.0)}


def soft_dice_mask(n):
    """A mask with a high Dice score against a noisy one, and a short morphological edge."""
    target = (hills(n) + 0.15 * randn(n, n) > 0.35).double()[None, None]

    def loss(x, smooth=1.0):
        p = x.view(x.shape[0], 1, n, n)
        dims = (1, 2, 3)
        dice = (2 * (p * target).sum(dims) + smooth) / (p.sum(dims) + target.sum() + smooth)
        dilated = F.max_pool2d(p, 3, stride=1, padding=1)
        eroded = -F.max_pool2d(-p, 3, stride=1, padding=1)
        return 1 - dice + 0.3 * (dilated - eroded).mean(dims)

    return loss, n * n, {"lower": 0.0, "upper": 1.0}


# Physics


def skyrmions(n):
    """Unit spins on a periodic film: exchange, Dzyaloshinskii-Moriya, anisotropy and field."""
    side = round(0.7 * n)
    J, D, K, B = 1.0, 0.6, 0.1, 0.2
    axes = torch.eye(3, dtype=DOUBLE)

    def hamiltonian(x):
        theta, phi = x.view(-1, side, side, 2).unbind(-1)
        m = torch.stack([theta.sin() * phi.cos(), theta.sin() * phi.sin(), theta.cos()], dim=-1)
        site = -K * m[..., 2] ** 2 - B * m[..., 2]
        for axis in (0, 1):
            neighbour = torch.roll(m, shifts=-1, dims=axis + 1)
            site -= J * (m * neighbour).sum(-1)
            site -= D * torch.cross(m, neighbour, dim=-1) @ axes[axis]
        return site.sum(dim=[1, 2])

    upper = torch.tensor([math.pi, 2 * math.pi], dtype=DOUBLE).repeat(side * side)
    return hamiltonian, 2 * side * side, {"lower": 0.0, "upper": upper}


def gross_pitaevskii(n):
    """The ground state of a trapped condensate, with the norm divided out."""
    grid = torch.linspace(-4, 4, n, dtype=DOUBLE)
    h = (grid[1] - grid[0]).item()
    V = 0.5 * (grid[:, None] ** 2 + 1.5 * grid[None, :] ** 2)
    g = 50.0

    def energy(x):
        psi = x.reshape(-1, n, n)
        p = F.pad(psi, (1, 1, 1, 1))
        lap = (p[:, 2:, 1:-1] + p[:, :-2, 1:-1] + p[:, 1:-1, 2:] + p[:, 1:-1, :-2] - 4 * psi) / h**2
        norm = (psi**2).sum((-2, -1)) * h**2
        linear = (psi * (-0.5 * lap + V * psi)).sum((-2, -1)) * h**2
        quartic = (psi**4).sum((-2, -1)) * h**2
        return linear / norm + 0.5 * g * quartic / norm**2

    return energy, n * n, {"lower": 0.0, "upper": 1.0}


def polymer_backbone(n):
    """A bead chain with bond, angle and torsion terms, as in a molecular force field."""
    beads = n * n // 3
    index = torch.arange(beads, dtype=DOUBLE)
    helix = torch.stack([0.6 * torch.cos(1.7 * index), 0.6 * torch.sin(1.7 * index), 0.5 * index])
    barrier = 0.5 + rand(beads - 3)

    def energy(x):
        r = helix.T + x.view(len(x), beads, 3)
        b = r.diff(dim=1)
        bonds = 50 * (torch.norm(b, dim=2) - 1.0) ** 2
        cosine = F.cosine_similarity(-b[:, :-1], b[:, 1:], dim=2)
        angles = 10 * (torch.acos(cosine.clamp(-1 + 1e-9, 1 - 1e-9)) - math.radians(109.5)) ** 2
        b1, b2, b3 = b[:, :-2], b[:, 1:-1], b[:, 2:]
        n1, n2 = torch.linalg.cross(b1, b2), torch.linalg.cross(b2, b3)
        phi = torch.atan2(b2.norm(dim=2) * (b1 * n2).sum(2), torch.linalg.vecdot(n1, n2))
        torsions = barrier * (1 + torch.cos(3 * phi))
        return sum(term.sum(1) for term in (bonds, angles, torsions))

    return energy, 3 * beads, {"lower": -1.0, "upper": 1.0}


def stepped_cantilever(n):
    """The lightest beam of rectangular segments, within limits on stress, shape and deflection."""
    segments = n * n // 2
    length, load, modulus, allowed = 500.0, 5e4, 2e7, 14e3
    step = length / segments
    arm = length - step * torch.arange(segments, dtype=DOUBLE)

    def design(x):
        width, height = x.chunk(2, dim=1)
        inertia = width * height**3 / 12
        stress = load * arm * height / (2 * inertia)
        tip = (load * (arm**3 - (arm - step) ** 3) / (3 * modulus * inertia)).sum(1, keepdim=True)
        g = torch.hstack([stress / allowed - 1, height / (20 * width) - 1, tip / 2.7 - 1])
        return step * (width * height).sum(1), g

    lower = torch.tensor([1.0, 5.0], dtype=DOUBLE).repeat_interleave(segments)
    upper = torch.tensor([6.0, 80.0], dtype=DOUBLE).repeat_interleave(segments)
    return design, 2 * segments, {"lower": lower, "upper": upper, "constraints": 2 * segments + 1}


# Graphs


def cell_placement(n):
    """The half-perimeter wire length of nets with two to five pins, with cells near their slots."""
    side = round(0.7 * n)
    cells = side * side
    slots = torch.cartesian_prod(torch.arange(side), torch.arange(side)).double()
    near = torch.cdist(slots + 0.5 * randn(cells, 2), slots).topk(5, largest=False).indices
    used = torch.arange(5) < torch.randint(2, 6, (cells, 1))
    net, pin = used.nonzero()[:, 0], near[used]
    weight = 1 + rand(cells)

    def wirelength(x):
        pos = x.view(-1, cells, 2)
        pins = pos[:, pin]
        index = net[None, :, None].expand_as(pins)
        high = torch.zeros_like(pos).scatter_reduce(1, index, pins, "amax", include_self=False)
        low = torch.zeros_like(pos).scatter_reduce(1, index, pins, "amin", include_self=False)
        hpwl = (high - low).sum(-1).mv(weight)
        return hpwl + 2 * (pos - slots).pow(2).sum((1, 2))

    return wirelength, 2 * cells, {"lower": -1.0, "upper": float(side)}


def poincare_embedding(n):
    """A tree in the Poincaré disc, by a ranking loss with three fixed negatives per edge."""
    nodes = n * n // 2
    child = torch.arange(1, nodes)
    negatives = (child[:, None] + torch.randint(1, nodes, (nodes - 1, 3))) % nodes
    candidates = torch.cat([((child - 1) // 3)[:, None], negatives], dim=1)

    def distance(u, v):
        squared = torch.sum((u - v) ** 2, dim=-1)
        scale = (1 - torch.sum(u * u, dim=-1)) * (1 - torch.sum(v * v, dim=-1))
        return torch.acosh(1 + 2 * squared / scale + 1e-7)

    def loss(x):
        v = x.view(-1, nodes, 2)
        length = v.norm(dim=-1, keepdim=True).clamp_min(1e-9)
        points = torch.tanh(length) * v / length
        scores = -distance(points[:, child].unsqueeze(2), points[:, candidates])
        labels = torch.zeros(scores.shape[:2], dtype=torch.long, device=x.device)
        return F.cross_entropy(scores.permute(0, 2, 1), labels, reduction="none").mean(1)

    return loss, 2 * nodes, {"lower": -2.0, "upper": 2.0}


def grid_state_estimation(n):
    """Bus voltages of an AC grid, from noisy readings of magnitudes and injected power."""
    buses = n * n // 2
    f, t = nearest_pairs(rand(buses, 2), 2)
    admittance = 1 / torch.complex(0.02 + 0.03 * rand(len(f)), 0.1 + 0.2 * rand(len(f)))

    def injections(vm, va):
        V = torch.polar(vm, va)
        flow = admittance * (V[:, f] - V[:, t])
        current = torch.zeros_like(V).index_add(1, f, flow).index_add(1, t, -flow)
        S = V * current.conj()
        return {"p": S.real, "q": S.imag, "v": vm}

    sigma = {"p": 0.02, "q": 0.02, "v": 0.005}
    exact = injections(1 + 0.02 * randn(1, buses), 0.08 * randn(1, buses))
    readings = {key: value + sigma[key] * randn(buses) for key, value in exact.items()}

    def wls(x):
        model = injections(x[:, :buses], x[:, buses:])
        total = 0.0
        for key, z in readings.items():
            total += (((z - model[key]) / sigma[key]) ** 2).sum(dim=1)
        return total

    lower = torch.tensor([0.9, -0.4], dtype=DOUBLE).repeat_interleave(buses)
    upper = torch.tensor([1.1, 0.4], dtype=DOUBLE).repeat_interleave(buses)
    return wls, 2 * buses, {"lower": lower, "upper": upper}


# Statistics


def quantile_trends(n):
    """Three smooth quantile curves of a series with gaps, which may not cross."""
    days = n * n // 3
    t = torch.linspace(0, 6, days, dtype=DOUBLE)
    y = t.sin() + (0.2 + 0.05 * t) * randn(4, days)
    y[rand(4, days) < 0.15] = math.nan
    taus = torch.tensor([0.1, 0.5, 0.9], dtype=DOUBLE).view(3, 1, 1)

    def objective(x):
        q = x.view(-1, 3, days)
        e = y - q[:, :, None, :]
        pinball = torch.where(e >= 0, taus * e, (taus - 1) * e).nansum(dim=(1, 2, 3))
        roughness = torch.diff(q, n=2, dim=-1).abs().sum(dim=(1, 2))
        crossing = (q[:, :-1] - q[:, 1:]).flatten(1).amax(dim=1, keepdim=True)
        return pinball + 2 * roughness, crossing

    return objective, 3 * days, {"lower": -3.0, "upper": 3.0, "constraints": 1}


def penalised_density(n):
    """A log density on a grid, from binned counts, with a thin-plate penalty."""
    counts = torch.poisson(30 * hills(n) + 0.5).flatten()

    def penalised_loglik(theta):
        loglik = theta @ counts - counts.sum() * torch.logsumexp(theta, dim=1)
        s = theta.view(-1, n, n)
        sxx = s[:, 2:] - 2 * s[:, 1:-1] + s[:, :-2]
        syy = s[:, :, 2:] - 2 * s[:, :, 1:-1] + s[:, :, :-2]
        sxy = s.diff(dim=1).diff(dim=2)
        xx, yy, xy = (torch.linalg.matrix_norm(d) ** 2 for d in (sxx, syy, sxy))
        return loglik - 3.0 * (xx + yy + 2 * xy)

    return penalised_loglik, n * n, {"lower": -4.0, "upper": 4.0, "maximize": True}


def zero_inflated_counts(n):
    """A zero-inflated negative binomial for each gene, with dispersions shrunk to their mean."""
    genes, cells = n * n // 3, 20
    depth = 0.3 * randn(cells, 1)
    counts = torch.poisson(torch.exp(1 + randn(genes) + depth + 0.5 * randn(cells, genes)))
    counts *= rand(cells, genes) > 0.2

    def nll(params):
        log_mu, log_r, gate = params.view(-1, 3, 1, genes).unbind(dim=1)
        nb = distributions.NegativeBinomial(log_r.exp(), logits=log_mu + depth - log_r)
        kept = F.logsigmoid(-gate) + nb.log_prob(counts)
        ll = torch.where(counts == 0, torch.logaddexp(F.logsigmoid(gate), kept), kept)
        return -ll.sum((1, 2)) + genes * log_r.squeeze(1).var(dim=1)

    return nll, 3 * genes, {"lower": -4.0, "upper": 5.0}


# Control


def speed_profile(n):
    """Lap time against energy, in the speeds along a closed track, within the tyres' grip."""
    points = n * n
    s = torch.linspace(0, 2 * math.pi, points + 1, dtype=DOUBLE)[:-1]
    curvature = 0.01 * (1 + torch.sin(3 * s) * torch.cos(5 * s))
    ds, mass, drag, grip = 10.0, 800.0, 0.9, 12.0

    def lap(v):
        ahead = torch.cat([v[:, 1:], v[:, :1]], dim=1)
        accel = (ahead**2 - v**2) / (2 * ds)
        time = (2 * ds / (v + ahead)).sum(1)
        force = mass * accel + drag * v**2
        force[force < 0] *= 0.4  # braking recovers part of the energy
        used = torch.hypot(accel, curvature * v**2)
        return torch.stack([time, force.sum(1) * ds / 3.6e6], -1), used / grip - 1

    keywords = {"lower": 5.0, "upper": 60.0, "init": (10.0, 20.0)}
    return lap, points, keywords | {"objectives": 2, "constraints": points}


class HydroCascade:
    """Revenue from reservoirs in series, in their levels; a release arrives an hour later."""

    def __init__(self, dams, hours):
        self.dams, self.hours = dams, hours
        self.inflow = 1 + rand(dams, hours)
        self.price = 40 + 15 * torch.sin(torch.arange(hours, dtype=DOUBLE) * math.pi / 12)
        self.start = 4 + 2 * rand(dams, 1)
        self.turbine = 3 + rand(dams, 1)

    def releases(self, volume):
        before = torch.cat([self.start.expand(len(volume), -1, -1), volume[..., :-1]], dim=-1)
        own = before - volume + self.inflow
        arrived = torch.zeros_like(own)
        arrived[:, 1::2, 1:] = own[:, 0::2, :-1]
        return own + arrived

    @torch.no_grad()
    def revenue(self, x):
        volume = x.reshape(-1, self.dams, self.hours)
        q = self.releases(volume)
        power = 0.9 * torch.minimum(q.relu(), self.turbine) * (1 + 0.3 * volume.sqrt())
        income = (power.sum(1) * self.price).sum(1)
        pumping = torch.where(q < 0, q**2, 0.0).sum((1, 2))
        drawdown = (volume[:, :, -1] - self.start.squeeze(1)).square().sum(1)
        return income - 500 * pumping - 100 * drawdown


def hydro_cascade(n):
    """Rivers with two dams each."""
    plant = HydroCascade(n + n % 2, n)
    return plant.revenue, plant.dams * n, {"lower": 1.0, "upper": 10.0, "maximize": True}


def arm_trajectory(n):
    """Joint angles of a planar arm that follows a curve: the worst miss, and the jerk."""
    steps = n * n // 3
    links = torch.tensor([1.0, 0.8, 0.5], dtype=DOUBLE)
    t = torch.linspace(0, steps / 8, steps, dtype=DOUBLE)
    path = torch.stack([1.2 + 0.4 * t.cos(), 0.5 + 0.3 * (2 * t).sin()], dim=1)
    obstacles = torch.tensor([[0.9, -0.4], [0.2, 1.3]], dtype=DOUBLE)

    def cost(x):
        q = x.view(-1, steps, 3)
        heading = q.cumsum(dim=-1)
        bones = links[:, None] * torch.stack([heading.cos(), heading.sin()], dim=-1)
        joints = bones.cumsum(dim=2)
        miss = (joints[:, :, -1] - path).norm(dim=-1)
        clearance = torch.cdist(joints.flatten(1, 2), obstacles[None]).min(dim=-1)[0]
        collision = F.relu(0.3 - clearance).pow(2).sum(-1)
        jerk = q.diff(n=3, dim=1).pow(2).mean((1, 2))
        return miss.mean(-1) + 0.5 * miss.max(-1)[0] + 10 * collision + jerk

    return cost, 3 * steps, {"lower": -math.pi, "upper": math.pi}


# Test suites


def lunacek(n):
    """Lunacek's double funnel, shifted and not rotated."""
    dim = n * n
    shift = 2 * rand(dim) - 1

    def f(x):
        d = x.shape[-1]
        s = 1 - 1 / (2 * math.sqrt(d + 20) - 8.2)
        mu1 = 2.5
        mu2 = -math.sqrt((mu1**2 - 1) / s)
        z = x - shift
        first = torch.sum((z - mu1) ** 2, dim=-1)
        second = d + s * torch.sum((z - mu2) ** 2, dim=-1)
        ripples = 10 * (d - torch.cos(2 * math.pi * (z - mu1)).sum(dim=-1))
        return torch.min(first, second) + ripples

    return f, dim, {"lower": -5.12, "upper": 5.12}


def schaffer_f7(n):
    """Schaffer's F7 over neighbouring pairs, after BBOB's asymmetric transformation."""
    dim = n * n
    optimum = 6 * rand(dim) - 3

    def asymmetric(x, beta):
        ramp = torch.linspace(0, 1, x.size(1), dtype=x.dtype, device=x.device).expand_as(x)
        y = x.clone()
        positive = x > 0
        y[positive] = x[positive] ** (1 + beta * ramp[positive] * x[positive].sqrt())
        return y

    def f(x):
        z = asymmetric(x - optimum, 0.5) * torch.logspace(0, 0.5, dim, dtype=x.dtype)
        s = torch.sqrt(z[:, :-1] ** 2 + z[:, 1:] ** 2)
        return torch.mean(s.sqrt() * (1 + torch.sin(50 * s**0.2) ** 2), dim=1) ** 2

    return f, dim, {"lower": -5.0, "upper": 5.0}


def uf1(n):
    """UF1 of CEC 2009: every term reads its own variable and the first."""
    dim = n * n

    def f(x):
        j = torch.arange(1, dim + 1, device=x.device)
        x1 = x[:, [0]]
        y = x - torch.sin(6 * math.pi * x1 + j.to(x) * math.pi / dim)
        odd, even = (j % 2 == 1) & (j > 1), j % 2 == 0
        f1 = x1 + 2 * (y[:, odd] ** 2).mean(dim=1, keepdim=True)
        f2 = 1 - x1.sqrt() + 2 * (y[:, even] ** 2).mean(dim=1, keepdim=True)
        return torch.cat([f1, f2], dim=1)

    lower = torch.full((dim,), -1.0, dtype=DOUBLE)
    lower[0] = 0.0
    return f, dim, {"lower": lower, "upper": 1.0, "objectives": 2}


MAKERS = {
    maker.__name__: maker
    for field in (
        (shape_from_shading, alpha_matting, sparse_coding, soft_dice_mask),
        (skyrmions, gross_pitaevskii, polymer_backbone, stepped_cantilever),
        (cell_placement, poincare_embedding, grid_state_estimation),
        (quantile_trends, penalised_density, zero_inflated_counts),
        (speed_profile, hydro_cascade, arm_trajectory),
        (lunacek, schaffer_f7, uf1),
    )
    for maker in field
}


problem = partial(problem_of, MAKERS)
