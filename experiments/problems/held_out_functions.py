"""Held-out objectives from six fields, as plain batched torch functions.

Each maker takes a size `n` and returns `(fn, dim, keywords)`, with `dim` of the order of `n * n`.
Those with terms in `held_out_terms` leave their data in `fn.data`.
"""

import math
from functools import partial
from types import SimpleNamespace

import torch
import torch.nn.functional as F
from torch import distributions, nn

from experiments.problems.makers import made, problem_of

DOUBLE = torch.float64


def rand(*shape):
    return torch.rand(shape, dtype=DOUBLE)


def randn(*shape):
    return torch.randn(shape, dtype=DOUBLE)


def linspace(start, end, steps):
    return torch.linspace(start, end, steps, dtype=DOUBLE)


def phantom(n):
    """A disc and a bar on a ramp, with values in [0, 1]."""
    y, x = torch.meshgrid(linspace(-1, 1, n), linspace(-1, 1, n), indexing="ij")
    image = 0.2 + 0.1 * x
    image[(x + 0.3) ** 2 + (y + 0.2) ** 2 < 0.25] = 0.8
    image[((x - 0.6).abs() < 0.2) & (y.abs() < 0.7)] = 0.65
    return image


def grid_edges(n):
    """The `[edges, 2]` neighbours in an n by n grid."""
    ids = torch.arange(n * n).view(n, n)
    return torch.cat([ids.unfold(0, 2, 1).reshape(-1, 2), ids.unfold(1, 2, 1).reshape(-1, 2)])


# Image processing


def chan_vese(n):
    """Two-phase segmentation by a level set, with the region means eliminated."""
    image = phantom(n) + 0.1 * randn(n, n)
    mu, nu = 0.1, 0.01

    def heaviside(phi, eps=0.5):
        return 0.5 * (1 + (2 / math.pi) * torch.atan(phi / eps))

    def energy(x):
        phi = x.view(-1, n, n)
        H = heaviside(phi)
        c1 = (H * image).sum((1, 2), keepdim=True) / H.sum((1, 2), keepdim=True)
        c2 = ((1 - H) * image).sum((1, 2), keepdim=True) / (1 - H).sum((1, 2), keepdim=True)
        region = (H * (image - c1) ** 2 + (1 - H) * (image - c2) ** 2).sum((1, 2))
        Hx = H[:, :-1, 1:] - H[:, :-1, :-1]
        Hy = H[:, 1:, :-1] - H[:, :-1, :-1]
        length = torch.sqrt(Hx**2 + Hy**2 + 1e-3).sum((1, 2))
        return region + mu * length + nu * H.sum((1, 2))

    energy.data = SimpleNamespace(image=image, mu=mu, nu=nu, heaviside=heaviside)
    return energy, n * n, {"lower": -3.0, "upper": 3.0}


def phase_unwrapping(n):
    """A smooth phase that agrees with a noisy interferogram up to whole turns."""
    y, x = torch.meshgrid(linspace(-1, 1, n), linspace(-1, 1, n), indexing="ij")
    noisy = 9 * torch.exp(-2 * (x**2 + y**2)) + 2 * x + 0.3 * randn(n, n)
    wrapped = torch.atan2(noisy.sin(), noisy.cos())
    coherence = 0.5 + 0.5 * rand(n, n)
    laplacian = torch.tensor([[0, 1, 0], [1, -4, 1], [0, 1, 0]], dtype=DOUBLE)
    weight = 0.02

    def loss(x):
        phase = x.reshape(-1, 1, n, n)
        fidelity = coherence * (1 - torch.cos(phase - wrapped))
        bending = F.conv2d(F.pad(phase, (1, 1, 1, 1), mode="replicate"), laplacian[None, None])
        return (fidelity + weight * bending.pow(2)).flatten(1).sum(1)

    loss.data = SimpleNamespace(wrapped=wrapped, coherence=coherence, weight=weight)
    return loss, n * n, {"lower": -4 * math.pi, "upper": 4 * math.pi}


def super_resolution(n):
    """Twofold upscaling from two shifted frames: misfit against Huber roughness."""
    side = n + n % 2
    shifts = [(0, 0), (1, 1)]

    def camera(image, shift):
        return F.avg_pool2d(torch.roll(image, shift, dims=(-2, -1)), 2)

    frames = [
        camera(phantom(side)[None, None], shift) + 0.02 * randn(side // 2, side // 2)
        for shift in shifts
    ]

    def losses(x):
        hr = x.unflatten(1, (1, side, side))
        misfit = 0
        for shift, frame in zip(shifts, frames, strict=True):
            misfit = misfit + ((camera(hr, shift) - frame) ** 2).mean(dim=(1, 2, 3))
        down = F.huber_loss(hr[:, :, 1:], hr[:, :, :-1], reduction="none", delta=0.1)
        across = F.huber_loss(hr[..., 1:], hr[..., :-1], reduction="none", delta=0.1)
        return torch.stack([misfit, down.mean(dim=(1, 2, 3)) + across.mean(dim=(1, 2, 3))], dim=1)

    losses.data = SimpleNamespace(side=side, shifts=shifts, frames=frames, delta=0.1)
    return losses, side * side, {"lower": 0.0, "upper": 1.0, "objectives": 2}


class SSIM(nn.Module):
    """The mean structural similarity to a reference, under a Gaussian window."""

    def __init__(self, reference, size=3, sigma=1.0):
        super().__init__()
        g = torch.exp(-((torch.arange(size, dtype=DOUBLE) - size // 2) ** 2) / (2 * sigma**2))
        self.register_buffer("window", torch.outer(g, g)[None, None] / g.sum() ** 2)
        self.register_buffer("reference", reference[None, None])

    def blur(self, image):
        return F.conv2d(image, self.window, padding=self.window.size(-1) // 2)

    def forward(self, a):
        b, c1, c2 = self.reference, 0.01**2, 0.03**2
        mu_a, mu_b = self.blur(a), self.blur(b)
        var_a, var_b = self.blur(a * a) - mu_a**2, self.blur(b * b) - mu_b**2
        cov = self.blur(a * b) - mu_a * mu_b
        luminance = (2 * mu_a * mu_b + c1) / (mu_a**2 + mu_b**2 + c1)
        return (luminance * (2 * cov + c2) / (var_a + var_b + c2)).mean([1, 2, 3])


def display_dimming(n):
    """An image that looks like the original, and draws less power on an OLED panel."""
    ssim = SSIM((phantom(n) + 0.05 * randn(n, n)).clamp(0, 1))

    def score(x):
        image = x.view(x.size(0), 1, n, n)
        return ssim(image) - 0.8 * image.pow(2.2).mean([1, 2, 3])

    return score, n * n, {"lower": 0.0, "upper": 1.0, "maximize": True}


# Physics and mechanics


def neo_hookean(n):
    """A rubber sheet of linear triangles under gravity, held at its top edge by a penalty."""
    m = round(0.7 * n)
    rest = torch.cartesian_prod(linspace(0, 1, m), linspace(0, 1, m))
    rest += 0.2 / m * (rand(m * m, 2) - 0.5)
    ids = torch.arange(m * m).view(m, m)
    a, b, c, d = (q.flatten() for q in (ids[:-1, :-1], ids[1:, :-1], ids[1:, 1:], ids[:-1, 1:]))
    triangles = torch.cat([torch.stack([a, b, c], 1), torch.stack([a, c, d], 1)])
    Dm = (rest[triangles[:, 1:]] - rest[triangles[:, :1]]).mT
    Dm_inv, area = torch.linalg.inv(Dm), torch.linalg.det(Dm).abs() / 2
    mass = torch.zeros(m * m, dtype=DOUBLE)
    mass.index_add_(0, triangles.flatten(), area.repeat_interleave(3) / 3)
    pinned = ids[:, -1]
    mu, lam, gravity, stiffness = 10.0, 40.0, 9.81, 500.0

    def potential(x):
        u = x.reshape(len(x), -1, 2)
        corners = (rest + u)[:, triangles]
        Ds = (corners[:, :, 1:] - corners[:, :, :1]).transpose(-1, -2)
        Fe = Ds @ Dm_inv
        I1 = torch.einsum("beij,beij->be", Fe, Fe)
        J = torch.linalg.det(Fe)
        psi = mu / 2 * (I1 - 2) - mu * (J - 1) + lam / 2 * (J - 1) ** 2
        E = psi @ area
        E += gravity * (mass * u[..., 1]).sum(-1)
        E += 0.5 * stiffness * u[:, pinned].square().sum((-1, -2))
        return E

    potential.data = SimpleNamespace(
        triangles=triangles, Dm_inv=Dm_inv, area=area, mass=mass, pinned=pinned
    )
    vars(potential.data).update(mu=mu, lam=lam, gravity=gravity, stiffness=stiffness)
    return potential, 2 * m * m, {"init": (-0.3 / m, 0.3 / m)}


def ginzburg_landau(n):
    """A superconducting film in a magnetic field, whose vortices are pinned by disorder."""
    m = round(0.7 * n)
    alpha = 1 + 0.4 * randn(m, m)
    flux = 2 * math.pi * 0.08
    link = torch.exp(-1j * flux * torch.arange(m, dtype=DOUBLE))[:, None]

    def free_energy(x):
        re, im = x.view(-1, 2, m, m).unbind(1)
        psi = torch.complex(re, im)
        density = re**2 + im**2
        Dx = psi[:, 1:, :] - psi[:, :-1, :]
        Dy = link * psi[:, :, 1:] - psi[:, :, :-1]
        kinetic = (Dx.abs() ** 2).sum((1, 2)) + (Dy.abs() ** 2).sum((1, 2))
        return (-alpha * density + 0.5 * density**2).sum((1, 2)) + 0.5 * kinetic

    free_energy.data = SimpleNamespace(m=m, alpha=alpha, flux=flux)
    return free_energy, 2 * m * m, {"lower": -2.0, "upper": 2.0}


class FrenkelKontorova:
    """A ring of atoms on a periodic substrate that does not match their spacing."""

    def __init__(self, atoms):
        self.sites = torch.arange(atoms, dtype=DOUBLE) * (1 + math.sqrt(5)) / 2
        self.depth = 0.3 + 0.2 * rand(atoms)

    def bonds(self, u):
        stretch = u.roll(-1, -1) - u
        return stretch**2 / 2 + 0.1 * stretch**4

    def substrate(self, u):
        return self.depth * (1 - torch.cos(2 * torch.pi * (self.sites + u)))

    def __call__(self, u):
        return torch.sum(self.bonds(u) + self.substrate(u), dim=-1)


def frenkel_kontorova(n):
    return FrenkelKontorova(n * n), n * n, {"lower": -3.0, "upper": 3.0}


def soap_film(n):
    """The least film over a wavy wire frame that encloses a given volume."""
    h = 1 / (n + 1)
    wave = 0.1 * torch.sin(2 * math.pi * linspace(0, 1, n + 2))
    frame = wave[:, None] + wave[None, :].abs()
    volume = 0.25

    def area_and_volume(x):
        z = frame.repeat(x.shape[0], 1, 1)
        z[:, 1:-1, 1:-1] = x.view(-1, n, n)
        zx, zy = torch.diff(z, dim=1) / h, torch.diff(z, dim=2) / h
        lower = torch.sqrt(1 + zx[:, :, :-1] ** 2 + zy[:, :-1, :] ** 2)
        upper = torch.sqrt(1 + zx[:, :, 1:] ** 2 + zy[:, 1:, :] ** 2)
        area = 0.5 * h**2 * (lower + upper).sum(dim=(1, 2))
        enclosed = torch.trapezoid(torch.trapezoid(z, dx=h), dx=h)
        return area, (volume - enclosed).unsqueeze(1)

    area_and_volume.data = SimpleNamespace(h=h, frame=frame, volume=volume)
    return area_and_volume, n * n, {"lower": -0.5, "upper": 1.0, "constraints": 1}


# Graphs and networks


def traffic_assignment(n):
    """Beckmann's user equilibrium with elastic demand, in path flows on a street grid."""
    trips, routes = n * n // 3, 3
    links, paths = [], []
    for trip, (row, col) in enumerate(torch.randint(n - 2, (trips, 2)).tolist()):
        for route, order in enumerate(torch.randperm(6)[:routes].tolist()):
            r, c = row, col
            for step in ["EESS", "ESES", "ESSE", "SEES", "SESE", "SSEE"][order]:
                links.append(2 * (r * n + c) + (step == "S"))
                paths.append(trip * routes + route)
                r, c = (r + 1, c) if step == "S" else (r, c + 1)
    incidence = torch.sparse_coo_tensor(
        torch.tensor([links, paths]),
        torch.ones(len(links), dtype=DOUBLE),
        (2 * n * n, trips * routes),
        check_invariants=True,
    ).coalesce()
    free_time, capacity = 1 + rand(2 * n * n), 2 + 2 * rand(2 * n * n)
    worth, slope = 12 + 6 * rand(trips), 1 + rand(trips)

    def beckmann(path_flow):
        link_flow = torch.sparse.mm(incidence, path_flow.T).T
        travel = free_time * link_flow * (1 + 0.03 * (link_flow / capacity) ** 4)
        demand = path_flow.reshape(-1, trips, routes).sum(2)
        benefit = worth * demand - 0.5 * slope * demand**2
        return travel.sum(1) - benefit.sum(1)

    beckmann.data = SimpleNamespace(
        incidence=incidence, free_time=free_time, capacity=capacity, worth=worth, slope=slope
    )
    return beckmann, trips * routes, {"lower": 0.0, "upper": 4.0}


def modularity(n):
    """Soft assignment of a small world's nodes to four communities."""
    k = 4
    nodes = n * n // k
    src = torch.arange(nodes).repeat(3)
    hop = torch.cat([torch.full((nodes,), 1), torch.full((nodes,), 2)])
    dst = (src + torch.cat([hop, torch.randint(3, nodes - 2, (nodes,))])) % nodes
    edge_index = torch.stack([torch.cat([src, dst]), torch.cat([dst, src])])
    degree = torch.bincount(edge_index[0], minlength=nodes).double()
    two_m = degree.sum()

    def quality(logits):
        s = logits.view(-1, nodes, k).softmax(dim=-1)
        row, col = edge_index
        neighbours = torch.zeros_like(s).index_add_(1, row, s.index_select(1, col))
        inside = (s * neighbours).sum(dim=(1, 2))
        volume = torch.einsum("n,bnk->bk", degree, s)
        return inside / two_m - (volume / two_m).pow(2).sum(-1)

    return quality, nodes * k, {"lower": -5.0, "upper": 5.0, "maximize": True}


def pose_graph(n):
    """Planar poses from odometry and loop closures, under a Cauchy kernel; some closures lie."""
    count = n * n // 3
    lap = count // 3
    angle = torch.arange(count, dtype=DOUBLE) * 2 * math.pi / lap
    truth = torch.stack([3 * angle.cos(), 2 * angle.sin(), angle + math.pi / 2], -1)
    closures = torch.arange(0, count - lap, 2)
    i = torch.cat([torch.arange(count - 1), closures])
    j = torch.cat([torch.arange(1, count), closures + lap])
    information = torch.diag(torch.tensor([4.0, 4.0, 10.0], dtype=DOUBLE)) + 0.5

    def wrap(theta):
        return torch.atan2(torch.sin(theta), torch.cos(theta))

    def between(a, b):
        c, s = torch.cos(a[..., 2]), torch.sin(a[..., 2])
        R = torch.stack([torch.stack([c, -s], -1), torch.stack([s, c], -1)], -2)
        t = (R.transpose(-1, -2) @ (b[..., :2] - a[..., :2]).unsqueeze(-1)).squeeze(-1)
        return torch.cat([t, wrap(b[..., 2:] - a[..., 2:])], -1)

    measured = between(truth[i], truth[j]) + 0.03 * randn(len(i), 3)
    measured[count::7] = randn(len(measured[count::7]), 3)

    def cost(x):
        poses = x.view(x.shape[0], count, 3)
        error = between(measured, between(poses[:, i], poses[:, j]))
        chi2 = torch.einsum("bei,ij,bej->be", error, information, error)
        prior = between(truth[0], poses[:, 0]).square().sum(-1)
        return torch.log1p(chi2).sum(-1) + 10 * prior

    return cost, 3 * count, {"lower": -5.0, "upper": 5.0}


def power_control(n):
    """Sum rate against radiated power, for radio links that each hear their four nearest."""
    links = n * n
    place = n * rand(links, 2)
    distance, heard = torch.cdist(place, place).fill_diagonal_(math.inf).topk(4, largest=False)
    gain = torch.zeros(links, links, dtype=DOUBLE).scatter_(1, heard, 0.3 / (1 + distance) ** 3)
    gain += torch.diag(0.5 + rand(links))
    noise = 0.02

    def rate_and_power(p):
        signal = p * gain.diagonal()
        interference = p @ (gain - torch.diag(gain.diagonal())).t()
        rate = torch.log2(1 + signal / (interference + noise))
        return torch.column_stack((rate.mean(1), p.mean(1)))

    rate_and_power.data = SimpleNamespace(gain=gain, heard=heard, noise=noise)
    keywords = {"lower": 0.0, "upper": 1.0, "objectives": 2, "maximize": [True, False]}
    return rate_and_power, links, keywords


# Statistics


def stochastic_volatility(n):
    """The posterior mode of an AR(1) log variance, with its mean and persistence."""
    days, sigma = n * n - 2, 0.3
    level, levels = 0.0, []
    for shock in randn(days).tolist():
        level = 0.95 * level + sigma * shock
        levels.append(level - 1)
    returns = (torch.tensor(levels, dtype=DOUBLE) / 2).exp() * randn(days)
    Normal = distributions.Normal

    def neg_log_posterior(theta):
        mu, phi, h = theta[:, :1], torch.tanh(theta[:, 1:2]), theta[:, 2:]
        lp = Normal(0.0, 2.0).log_prob(mu).squeeze(-1)
        lp = lp + Normal(1.5, 0.5).log_prob(theta[:, 1])
        lp = lp + Normal(mu, sigma / torch.sqrt(1 - phi**2)).log_prob(h[:, :1]).squeeze(-1)
        lp = lp + Normal(mu + phi * (h[:, :-1] - mu), sigma).log_prob(h[:, 1:]).sum(-1)
        lp = lp + Normal(0.0, torch.exp(h / 2)).log_prob(returns).sum(-1)
        return -lp

    return neg_log_posterior, days + 2, {"lower": -5.0, "upper": 5.0}


def disease_mapping(n):
    """Poisson counts by district, with a conditional autoregressive prior on the log risk."""
    districts = n * n
    edges = grid_edges(n)
    edges = edges[rand(len(edges)) < 0.9]
    W = torch.zeros(districts, districts, dtype=DOUBLE)
    W[edges[:, 0], edges[:, 1]] = 1
    W = W + W.T
    Q = 4 * (torch.diag(W.sum(1) + 0.1) - 0.95 * W)
    expected = 2 + 20 * rand(districts)
    cases = torch.poisson(expected * torch.exp(2 * phantom(n).flatten() - 0.8))

    def neg_log_posterior(eta):
        loglik = distributions.Poisson(expected * eta.exp()).log_prob(cases).sum(-1)
        return 0.5 * ((eta @ Q) * eta).sum(-1) - loglik

    neg_log_posterior.data = SimpleNamespace(Q=Q, edges=edges, expected=expected, cases=cases)
    return neg_log_posterior, districts, {"lower": -3.0, "upper": 3.0}


def mixed_logit(n):
    """Logistic regression with two fixed effects, and correlated random effects by clinic."""
    clinics = n * n // 2 - 1
    clinic = torch.repeat_interleave(torch.arange(clinics), torch.randint(3, 10, (clinics,)))
    X = torch.stack([torch.ones(len(clinic), dtype=DOUBLE), randn(len(clinic))], 1)
    L = torch.linalg.cholesky(torch.tensor([[1.0, 0.3], [0.3, 0.5]], dtype=DOUBLE))
    prior = distributions.MultivariateNormal(torch.zeros(2, dtype=DOUBLE), scale_tril=L)
    effects = torch.tensor([-0.5, 1.0], dtype=DOUBLE) + prior.sample((clinics,))
    y = torch.bernoulli(torch.sigmoid((X * effects[clinic]).sum(1)))

    def penalised_deviance(params):
        beta, b = params.split([2, 2 * clinics], dim=1)
        b = b.reshape(-1, clinics, 2)
        logits = F.linear(beta, X) + (b[:, clinic] * X).sum(-1)
        nll = F.binary_cross_entropy_with_logits(logits, y.expand_as(logits), reduction="none")
        return 2 * (nll.sum(1) - prior.log_prob(b).sum(1))

    return penalised_deviance, 2 + 2 * clinics, {"init": (-2.0, 2.0)}


def light_curves(n):
    """A sinusoid for each unevenly sampled star, with one noise level profiled out."""
    stars, epochs = n * n // 4, 24
    t = (10 * rand(stars, epochs)).sort().values
    low = torch.tensor([-1.0, 0.0, 0.1, -math.pi], dtype=DOUBLE)
    high = torch.tensor([1.0, 2.0, 1.5, math.pi], dtype=DOUBLE)

    def model(params):
        mean, amplitude, frequency, phase = params.unsqueeze(-1).unbind(-2)
        return mean + amplitude * torch.sin(2 * math.pi * frequency * t + phase)

    observed = model(low + (high - low) * (0.2 + 0.6 * rand(stars, 4))) + 0.1 * randn(stars, epochs)

    def profile_nll(x):
        residuals = observed - model(x.view(-1, stars, 4))
        return 0.5 * observed.numel() * residuals.square().mean((-2, -1)).log()

    profile_nll.data = SimpleNamespace(t=t, observed=observed)
    return profile_nll, 4 * stars, {"lower": low.repeat(stars), "upper": high.repeat(stars)}


# Control and operations research


def swing_up(n):
    """A pendulum's swing-up by multiple shooting, with RK4 and a penalty on the defects."""
    knots = n * n // 3
    dt, rho = 4 / (knots - 1), 200.0
    goal = torch.tensor([math.pi, 0.0], dtype=DOUBLE)

    def dynamics(state, torque):
        rate = torch.empty_like(state)
        rate[..., 0] = state[..., 1]
        rate[..., 1] = torque - 0.1 * state[..., 1] - 4 * torch.sin(state[..., 0])
        return rate

    def rk4(state, torque):
        k1 = dynamics(state, torque)
        k2 = dynamics(state + dt / 2 * k1, torque)
        k3 = dynamics(state + dt / 2 * k2, torque)
        k4 = dynamics(state + dt * k3, torque)
        return state + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

    def cost(z):
        z = z.view(-1, knots, 3)
        states, u = z[..., :2], z[..., 2]
        defects = states[:, 1:] - rk4(states[:, :-1], u[:, :-1])
        ends = torch.cat([states[:, 0], states[:, -1] - goal], dim=1)
        penalty = defects.pow(2).sum((1, 2)) / dt + torch.linalg.vector_norm(ends, dim=1) ** 2
        return dt * u.pow(2).sum(1) + rho * penalty

    cost.data = SimpleNamespace(dt=dt, rho=rho, goal=goal, rk4=rk4)
    limit = torch.tensor([4.0, 6.0, 3.0], dtype=DOUBLE).repeat(knots)
    return cost, 3 * knots, {"lower": -limit, "upper": limit}


def valve_point_dispatch(n):
    """Dispatch of n generators over n hours, with valve-point costs, demand and ramp limits."""
    p_min = 20 + 40 * rand(n)
    p_max = p_min + 150 + 150 * rand(n)
    a, b, c = 100 + 200 * rand(n), 7 + 3 * rand(n), 0.001 + 0.004 * rand(n)
    e, f = 100 + 150 * rand(n), 0.04 + 0.04 * rand(n)
    ramp = 0.5 * (p_max - p_min)
    demand = p_min.sum() + (p_max - p_min).sum() * (0.45 - 0.15 * linspace(0, 6.28, n).cos())
    loss = 5e-5 * (1 + rand(n))

    def dispatch(x):
        P = x.reshape(-1, n, n)  # [batch, hour, unit]
        fuel = a + b * P + c * P**2 + torch.abs(e * torch.sin(f * (p_min - P)))
        shortfall = demand + (loss * P**2).sum(-1) - P.sum(-1)
        change = P[:, 1:] - P[:, :-1]
        g = torch.cat([(change - ramp).flatten(1), (-change - ramp).flatten(1), shortfall], dim=1)
        return fuel.sum((1, 2)), g

    dispatch.data = SimpleNamespace(
        costs=(a, b, c, e, f, p_min), ramp=ramp, demand=demand, loss=loss
    )
    keywords = {"lower": p_min.repeat(n), "upper": p_max.repeat(n)}
    return dispatch, n * n, keywords | {"constraints": 2 * n * (n - 1) + n}


def production_planning(n):
    """End-of-week stocks of eight products: holding, backlog, smoothing and overtime costs."""
    products, weeks = 8, max(8, n * n // 16)
    demand = 10 + 4 * linspace(0, weeks / 2, weeks).sin()[:, None] + 3 * rand(weeks, products)
    holding, backlog = 0.2 + 0.3 * rand(products), 2 + 2 * rand(products)
    hours = 0.5 + rand(products)
    regular = float((demand @ hours).mean())

    def total_cost(x):
        plan = x.view(-1, weeks, products)
        cost = torch.zeros(len(x), dtype=x.dtype, device=x.device)
        stock = x.new_full((len(x), products), 5.0)
        before = demand[0]
        for week in range(weeks):
            made = plan[:, week] - stock + demand[week]
            stock = plan[:, week]
            cost += F.softplus(stock) @ holding + F.softplus(-stock) @ backlog
            cost += 0.1 * ((made - before) ** 2).sum(dim=1)
            cost += 0.05 * torch.relu(made @ hours - regular) ** 2
            cost += 10 * made.clamp(max=0).square().sum(dim=1)
            before = made
        return cost

    return total_cost, weeks * products, {"lower": -10.0, "upper": 30.0}


def ambulance_cover(n):
    """Capacity at each station: its cost against the greatest share of calls that a zone loses."""
    stations, zones = n * n, 2 * n * n
    place = torch.cartesian_prod(linspace(0.5, n - 0.5, n), linspace(0.5, n - 0.5, n))
    distance, nearest = torch.cdist(n * rand(zones, 2), place).topk(3, largest=False)
    reach, calls, wage = torch.exp(-distance), 0.5 + rand(zones), 1 + rand(stations)

    def objectives(capacity):
        near = capacity.gather(1, nearest.view(1, -1).expand(len(capacity), -1))
        supply = (near.view(-1, zones, 3) * reach).sum(-1)
        lost = calls / (calls + supply)
        out = capacity.new_empty(len(capacity), 2)
        out[:, 0] = (wage * (capacity + 0.05 * capacity**2)).mean(-1)
        out[:, 1] = lost.max(dim=-1).values
        return out

    return objectives, stations, {"lower": 0.0, "upper": 10.0, "objectives": 2}


# Test suites


def bdqrtic(n):
    """BDQRTIC of CUTEst: a banded quartic in which every term also reads the last variable."""

    def f(x):
        q = x**2
        band = q[:, :-4] + 2 * q[:, 1:-3] + 3 * q[:, 2:-2] + 4 * q[:, 3:-1] + 5 * q[:, -1:]
        return torch.sum((3 - 4 * x[:, :-4]) ** 2 + band**2, 1)

    return f, n * n, {"init": (-2.0, 2.0)}


def broyden_banded(n):
    """The Broyden banded function of Moré, Garbow and Hillstrom."""
    dim = max(64, n * n // 4)

    def f(x):
        residuals = []
        for i in range(dim):
            r = x[:, i] * (2 + 5 * x[:, i] ** 2) + 1
            for j in range(max(0, i - 5), min(dim, i + 2)):
                if j != i:
                    r = r - x[:, j] * (1 + x[:, j])
            residuals.append(r)
        return (torch.stack(residuals, dim=1) ** 2).sum(dim=1)

    return f, dim, {"init": (-2.0, 0.0)}


def grouped_weierstrass(n):
    """Shifted, permuted, weighted and rotated groups, in the manner of CEC's large-scale suites."""
    size = 5
    groups = n * n // size
    shift, order = 0.6 * rand(groups * size) - 0.3, torch.randperm(groups * size)
    rotation = torch.linalg.qr(randn(size, size)).Q
    weights = 10 ** (0.5 * randn(groups))
    k = torch.arange(4, dtype=DOUBLE)
    ak, bk = 0.5**k, 3.0**k

    def weierstrass(z):
        waves = ak * torch.cos(2 * math.pi * bk * (z[..., None] + 0.5))
        return waves.sum(-1).sum(-1) - z.shape[-1] * (ak * torch.cos(math.pi * bk)).sum()

    def f(x):
        z = (x - shift)[:, order].view(-1, groups, size)
        return torch.matmul(weierstrass(torch.matmul(z, rotation.T)), weights)

    f.data = SimpleNamespace(shift=shift, order=order, rotation=rotation, weights=weights)
    vars(f.data).update(ak=ak, bk=bk)
    return f, groups * size, {"lower": -0.5, "upper": 0.5}


def keane_bump(n):
    """Keane's bump, or G2. The limit on the product is in logarithms, as it would overflow."""
    dim = n * n

    def f(x):
        i = torch.arange(1, x.shape[1] + 1, dtype=x.dtype, device=x.device)
        top = torch.sum(torch.cos(x) ** 4, dim=1) - 2 * torch.prod(torch.cos(x) ** 2, dim=1)
        g1 = math.log(0.75) - torch.log(x).sum(dim=1)
        g2 = x.sum(dim=1) - 7.5 * dim
        return -torch.abs(top / torch.sqrt((i * x**2).sum(dim=1))), torch.stack((g1, g2), dim=1)

    return f, dim, {"lower": 1e-6, "upper": 10.0, "constraints": 2}


MAKERS = {
    maker.__name__: maker
    for field in (
        (chan_vese, phase_unwrapping, super_resolution, display_dimming),
        (neo_hookean, ginzburg_landau, frenkel_kontorova, soap_film),
        (traffic_assignment, modularity, pose_graph, power_control),
        (stochastic_volatility, disease_mapping, mixed_logit, light_curves),
        (swing_up, valve_point_dispatch, production_planning, ambulance_cover),
        (bdqrtic, broyden_banded, grouped_weierstrass, keane_bump),
    )
    for maker in field
}


make, problem = partial(made, MAKERS), partial(problem_of, MAKERS)
