"""Problems with many local optima, whose best is known or can be enumerated."""

from itertools import product
from math import pi

import numpy as np
import torch
from scipy import optimize

import torchgomea as tg

TIMES = torch.linspace(0, 6, 30, dtype=torch.float64)


def grid(side, centres=(0.0,), **keywords):
    """Too stiff for a variable to leave its well alone. Each centre is an objective's least, 0."""
    cells, centres = np.arange(side**2).reshape(side, side), torch.tensor(centres)
    edges = np.r_[
        np.c_[cells[1:].ravel(), cells[:-1].ravel()],
        np.c_[cells[:, 1:].ravel(), cells[:, :-1].ravel()],
    ]

    def link(v):
        return 6 * (v[..., :1] - v[..., 1:]).square().expand(-1, -1, len(centres))

    def well(v):
        return (v - centres.to(v)).square() + 10 * (1 - (2 * pi * v).cos())

    terms = [tg.Terms(edges, link), tg.Terms(cells.reshape(-1, 1), well)]
    return tg.GrayBox(terms, side**2, init=(-5, 9), objectives=len(centres), **keywords)


def wave(v, times):
    return v[..., :1] * (v[..., 1:2] * times + v[..., 2:]).cos()


def waves(count, **keywords):
    """Independent fits, each with a least of 0 in one of many basins."""
    truth = np.random.default_rng(0).uniform([0.5, 1, -3], [2, 9, 3], (count, 3))
    seen = wave(torch.from_numpy(truth), TIMES)

    def misfits(v, seen, times):
        return (wave(v, times) - seen).square().sum(-1)

    terms = tg.Terms(np.arange(3 * count).reshape(-1, 3), misfits, [seen], shared=[TIMES])
    box = tg.GrayBox(
        terms, 3 * count, lower=[0, 0.5, -4] * count, upper=[3, 10, 4] * count, **keywords
    )
    return box, lambda x: misfits(x.cpu().view(-1, 3), seen, TIMES)


def ring_of_poses(count):
    """Two turns of a spiral, with exact odometry and closures. The first pose is fixed at 0."""
    headings = np.arange(count) * 4 * pi / count
    places = np.r_[0, np.exp(1j * headings[:-1]).cumsum()]
    edges = np.r_[np.c_[: count - 1, 1:count], np.c_[: count // 2, count // 2 : count]]
    moves = np.diff(places[edges])[:, 0] * np.exp(-1j * headings[edges[:, 0]])

    def errors(v, seen):
        x, y, turn = (v[..., 3:] - v[..., :3]).unbind(-1)
        cos, sin = v[..., 2].cos(), v[..., 2].sin()
        turn = 20 * ((turn - seen[:, 2]) / 2).sin()
        return torch.stack(
            [cos * x + sin * y - seen[:, 0], cos * y - sin * x - seen[:, 1], turn], -1
        )

    seen = np.c_[moves.real, moves.imag, np.diff(headings[edges])]
    terms = tg.Terms(
        (3 * edges[..., None] + range(3)).reshape(-1, 6), errors, [seen], loss="squares"
    )
    most = np.r_[0, 0, 0, np.full(3 * count - 3, np.inf)]
    return tg.GrayBox(terms, 3 * count, lower=-most, upper=most)


def plants(count, seed, bend=0.0):
    """On or off, with a demand to meet. With a `bend`, the switches multiply curved costs."""
    fixed, price, most = tables = np.random.default_rng(seed).uniform(
        [[20], [1], [20]], [[60], [4], [50]], (3, count)
    )
    demand, (a, b, c) = 12.5 * count, torch.from_numpy(tables)

    def cost(x):
        on, power = x.chunk(2, -1)
        if bend:
            return (on * (a.to(x) + power * (b.to(x) + bend * power))).sum(-1), (on * power).sum(
                -1, True
            ) - demand
        return on @ a.to(x) + power @ b.to(x), torch.cat(
            [power - c.to(x) * on, power.sum(-1, True) - demand], -1
        )

    def least_with(on):
        def outputs(level):
            return ((level - price) / (2 * bend or 1e-9)).clip(0, most * on)

        power = outputs(
            optimize.brentq(lambda level: outputs(level).sum() - demand, 0, 99, xtol=1e-15)
        )
        return fixed @ on + power @ (price + bend * power)

    choices = np.array(list(product((0, 1), repeat=count)))
    problem = tg.Problem(
        cost,
        2 * count,
        lower=0,
        upper=np.r_[np.ones(count), most],
        integer=np.arange(2 * count) < count,
        constraints=1 if bend else count + 1,
        equalities=1,
    )
    return problem, min(map(least_with, choices[choices @ most >= demand]))
