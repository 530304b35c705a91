"""Some of `held_out_functions`, written as terms.

Each writer takes the function's data and `dim`, and returns the terms and any further keywords.
"""

import math

import torch

import torchgomea as tg
from experiments.problems.held_out_functions import DOUBLE, grid_edges, make


def singles(dim):
    return torch.arange(dim)[:, None]


def square(dim):
    return torch.arange(dim).view(math.isqrt(dim), -1)


def columns(*parts):
    return torch.stack([part.flatten() for part in parts], 1)


def chan_vese(d, dim):
    ids, image = square(dim), d.image.flatten()
    total, squares = float(image.sum()), float(image.square().sum())

    def moments(v, pixel):
        inside = d.heaviside(v[..., 0])
        return torch.stack([inside, inside * pixel], -1)

    def edge(v):
        inside = d.heaviside(v)
        return ((inside[..., 1:] - inside[..., :1]).square().sum(-1) + 1e-3).sqrt()

    def combine(sums, length):
        area, mass = sums.unbind(-1)
        region = squares - mass**2 / area - (total - mass) ** 2 / (dim - area)
        return region + d.mu * length + d.nu * area

    corners = columns(ids[:-1, :-1], ids[:-1, 1:], ids[1:, :-1])
    return [tg.Terms(singles(dim), moments, [image]), tg.Terms(corners, edge)], {"combine": combine}


def phase_unwrapping(d, dim):
    ids = square(dim)
    padded = torch.arange(-1, len(ids) + 1).clamp(0, len(ids) - 1)
    before, after = padded[:-2], padded[2:]
    stencil = columns(ids, ids[before], ids[after], ids[:, before], ids[:, after])

    def fidelity(v, wrapped, coherence):
        return coherence * (1 - (v[..., 0] - wrapped).cos())

    def bending(v):
        return d.weight * (v[..., 1:].sum(-1) - 4 * v[..., 0]).square()

    data = [d.wrapped.flatten(), d.coherence.flatten()]
    return [tg.Terms(singles(dim), fidelity, data), tg.Terms(stencil, bending)], {}


def super_resolution(d, dim):
    rolled = torch.stack([square(dim).roll(shift, (0, 1)) for shift in d.shifts])
    blocks = rolled.unfold(1, 2, 2).unfold(2, 2, 2).reshape(-1, 4)
    edges = grid_edges(d.side)

    def huber(v):
        step = (v[..., 1] - v[..., 0]).abs()
        inner = step.clamp(max=d.delta)
        return inner * (step - inner / 2)

    def combine(misfit, roughness):
        return torch.stack([misfit * (4 / dim), roughness * (2 / len(edges))], -1)

    seen = torch.cat(d.frames).flatten()
    misfit = tg.Terms(blocks, lambda v, pixel: (v.mean(-1) - pixel).square(), [seen])
    return [misfit, tg.Terms(edges, huber)], {"combine": combine}


def neo_hookean(d, dim):
    nodes = torch.arange(dim).view(-1, 2)

    def strain(v, inverse, area):
        u = v.unflatten(-1, (3, 2))
        first, second = u[..., 1, :] - u[..., 0, :], u[..., 2, :] - u[..., 0, :]
        gradient = first[..., None] * inverse[:, :1] + second[..., None] * inverse[:, 1:]
        xx, xy, yx, yy = gradient.flatten(-2).unbind(-1)
        swelling = xx + yy + xx * yy - xy * yx
        shear = (xx - yy).square() + (xy + yx).square()
        return area * (d.mu / 2 * shear + d.lam / 2 * swelling.square())

    return [
        tg.Terms(nodes[d.triangles].flatten(1), strain, [d.Dm_inv, d.area]),
        tg.Terms(nodes[:, 1:], lambda v, weight: weight * v[..., 0], [d.gravity * d.mass]),
        tg.Terms(nodes[d.pinned].view(-1, 1), lambda v: d.stiffness / 2 * v[..., 0].square()),
    ], {}


def ginzburg_landau(d, dim):
    sites, edges = torch.arange(dim).view(2, -1).T, grid_edges(d.m)
    row = edges // d.m
    angle = -d.flux * (row[:, 0] * (row[:, 0] == row[:, 1])).to(DOUBLE)

    def condensation(v, alpha):
        density = v.square().sum(-1)
        return density * (density / 2 - alpha)

    def kinetic(v, cos, sin):
        re0, im0, re1, im1 = v.unbind(-1)
        return ((cos * re1 - sin * im1 - re0).square() + (sin * re1 + cos * im1 - im0).square()) / 2

    return [
        tg.Terms(sites, condensation, [d.alpha.flatten()]),
        tg.Terms(sites[edges].flatten(1), kinetic, [angle.cos(), angle.sin()]),
    ], {}


def soap_film(d, dim):
    n = math.isqrt(dim)
    nodes = square((n + 2) ** 2)
    triangles = torch.cat(
        [
            columns(nodes[:-1, :-1], nodes[1:, :-1], nodes[:-1, 1:]),
            columns(nodes[1:, 1:], nodes[:-1, 1:], nodes[1:, :-1]),
        ]
    )
    # A corner on the frame names the nearest variable, and takes the frame's height instead.
    nearest = torch.arange(-1, n + 1).clamp(0, n - 1)
    variable = square(dim)[nearest][:, nearest].flatten()
    free = torch.zeros_like(d.frame)
    free[1:-1, 1:-1] = 1
    rim = d.frame * (1 - free)
    missing = d.volume - float(torch.trapezoid(torch.trapezoid(rim, dx=d.h), dx=d.h))

    def facet(v, free, rim):
        z = v * free + rim
        return d.h / 2 * (d.h**2 + (z[..., 1:] - z[..., :1]).square().sum(-1)).sqrt()

    def combine(area, heights):
        return area, (missing - d.h**2 * heights)[..., None]

    data = [free.flatten()[triangles], rim.flatten()[triangles]]
    heights = tg.Terms(singles(dim), lambda v: v[..., 0])
    return [tg.Terms(variable[triangles], facet, data), heights], {"combine": combine}


def traffic_assignment(d, dim):
    link, path = d.incidence.indices()
    users = torch.bincount(link, minlength=len(d.capacity))

    def travel(v, free_time, capacity):
        flow = v.sum(-1)
        return free_time * flow * (1 + 0.03 * (flow / capacity) ** 4)

    def benefit(v, worth, slope):
        demand = v.sum(-1)
        return demand * (slope / 2 * demand - worth)

    terms = [tg.Terms(torch.arange(dim).view(len(d.worth), -1), benefit, [d.worth, d.slope])]
    # One family for each number of paths on a link.
    for count in users[users > 0].unique().tolist():
        chosen = users == count
        data = [d.free_time[chosen], d.capacity[chosen]]
        terms.append(tg.Terms(path[chosen[link]].view(-1, count), travel, data))
    return terms, {}


def power_control(d, dim):
    senders = torch.cat([singles(dim), d.heard], 1)

    def rate(v, gain):
        received = v * gain
        return torch.log2(1 + received[..., 0] / (received[..., 1:].sum(-1) + d.noise))

    return [
        tg.Terms(senders, rate, [d.gain.gather(1, senders)]),
        tg.Terms(singles(dim), lambda v: v[..., 0]),
    ], {"combine": lambda rates, power: torch.stack([rates, power], -1) / dim}


def disease_mapping(d, dim):
    def district(v, precision, expected, cases, constant):
        eta = v[..., 0]
        return eta * (precision * eta - cases) + expected * eta.exp() + constant

    constant = torch.lgamma(d.cases + 1) - d.cases * d.expected.log()
    coupling = d.Q[d.edges[:, 0], d.edges[:, 1]]
    return [
        tg.Terms(singles(dim), district, [d.Q.diagonal() / 2, d.expected, d.cases, constant]),
        tg.Terms(d.edges, lambda v, q: q * v[..., 0] * v[..., 1], [coupling]),
    ], {}


def light_curves(d, dim):
    count = d.observed.numel()

    def misfit(v, turns, observed):
        mean, amplitude, frequency, phase = v.split(1, -1)
        return (mean + amplitude * (frequency * turns + phase).sin() - observed).square().sum(-1)

    stars = tg.Terms(torch.arange(dim).view(-1, 4), misfit, [2 * math.pi * d.t, d.observed])
    return stars, {"combine": lambda total: count / 2 * (total / count).clamp(min=1e-30).log()}


def swing_up(d, dim):
    knots = torch.arange(dim).view(-1, 3)

    def defect(v):
        return d.rho / d.dt * (v[..., 3:] - d.rk4(v[..., :2], v[..., 2])).square().sum(-1)

    def end(v, target):
        return d.rho * (v[..., 0] - target).square()

    targets = torch.cat([torch.zeros_like(d.goal), d.goal])
    return [
        tg.Terms(torch.cat([knots[:-1], knots[1:, :2]], 1), defect),
        tg.Terms(knots[:, 2:], lambda v: d.dt * v[..., 0].square()),
        tg.Terms(knots[[0, -1], :2].reshape(-1, 1), end, [targets]),
    ], {}


def valve_point_dispatch(d, dim):
    ids = square(dim)
    hours = len(ids)

    def fuel(v, a, b, c, e, f, least):
        power = v[..., 0]
        return a + power * (b + c * power) + e * (f * (least - power)).sin().abs()

    def delivered(v, loss):
        return v[..., 0] * (1 - loss * v[..., 0])

    def combine(cost, supply):
        return cost, d.demand.to(supply) - supply

    steps = columns(ids[:-1], ids[1:])
    ramps = tg.Terms(
        torch.cat([steps, steps.flip(1)]),
        lambda v, ramp: v[..., 1] - v[..., 0] - ramp,
        [d.ramp.repeat(2 * (hours - 1))],
    )
    return [
        tg.Terms(singles(dim), fuel, [part.repeat(hours) for part in d.costs]),
        tg.Terms(singles(dim), delivered, [d.loss.repeat(hours)], groups=ids.flatten() // hours),
    ], {"combine": combine, "subject_to": ramps, "constraints": hours}


def bdqrtic(_, dim):
    def term(v, weights):
        return (3 - 4 * v[..., 0]).square() + (v.square() @ weights).square()

    band = torch.arange(dim - 1).unfold(0, 4, 1)
    variables = torch.cat([band, torch.full((len(band), 1), dim - 1)], 1)
    return tg.Terms(variables, term, shared=[torch.arange(1, 6, dtype=DOUBLE)]), {}


def grouped_weierstrass(d, dim):
    groups = d.order.view(len(d.weights), -1)
    least = groups.shape[1] * float(d.ak @ torch.cos(math.pi * d.bk))

    def group(v, shift, weight, rotation, heights, rates):
        z = (v - shift) @ rotation.T + 0.5
        return weight * (((z[..., None] * rates).cos() @ heights).sum(-1) - least)

    shared = [d.rotation, d.ak, 2 * math.pi * d.bk]
    return tg.Terms(groups, group, [d.shift[groups], d.weights], shared=shared), {}


WRITERS = {
    writer.__name__: writer
    for field in (
        (chan_vese, phase_unwrapping, super_resolution),
        (neo_hookean, ginzburg_landau, soap_film),
        (traffic_assignment, power_control),
        (disease_mapping, light_curves),
        (swing_up, valve_point_dispatch),
        (bdqrtic, grouped_weierstrass),
    )
    for writer in field
}


def gray_box(name, size):
    fn, dim, keywords = make(name, size)
    terms, more = WRITERS[name](getattr(fn, "data", None), dim)
    return tg.GrayBox(terms, dim, **(keywords | more))
