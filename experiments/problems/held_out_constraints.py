"""Constraints, extremes and angles that played no part in tuning. Keep it so."""

from math import pi

import numpy as np
import torch
from torch import Tensor

import torchgomea as tg
from experiments.problems.constrained_problems import pairs_of_points
from experiments.problems.coupled_problems import each, gap, windows
from experiments.problems.held_out_problems import neighbours

MOST_FLOW, MOST_RAMP, CAPACITY = 1.0, 0.3, 6.0


def survey(dim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Noisy heights at scattered places, the pairs that lie close, and how far each may differ."""
    random = np.random.default_rng(7)
    places = random.random((dim, 2))
    edges = neighbours(places, 7)
    heights = np.sin(6 * places).prod(1) + 0.3 * random.normal(size=dim)
    return heights, edges, 4 * np.linalg.norm(np.subtract(*places[edges.T]), axis=1)


def surveyed_slopes(dim: int) -> tg.GrayBox:
    heights, edges, most = survey(dim)
    misfit = tg.Terms(each(dim), lambda v, h: (v[..., 0] - h).square(), [heights])
    slopes = tg.Terms(edges, lambda v, m: torch.stack([gap(v) - m, -gap(v) - m], -1), [most])
    return tg.GrayBox(misfit, dim, subject_to=slopes, init=(-2, 2))


def demand(hours: int) -> np.ndarray:
    days = np.arange(hours - 1) * (2 * pi / 24)
    return 1.5 * np.sin(days) + 0.5 * np.random.default_rng(7).normal(size=hours - 1)


def battery(hours: int) -> tg.GrayBox:
    """The charge at each hour that evens out a demand, with limits on the flow and its change."""
    load = tg.Terms(windows(hours, 2), lambda v, d: (d - gap(v)).square(), [demand(hours)])
    flow = tg.Terms(windows(hours, 2), lambda v: gap(v).abs() - MOST_FLOW)
    ramp = tg.Terms(windows(hours, 3), lambda v: v.diff(2)[..., 0].square() - MOST_RAMP**2)
    return tg.GrayBox(load, hours, subject_to=[flow, ramp], bounds=(0, CAPACITY))


def samples(knots: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each sample the knots on either side, its share of the way between, and its value."""
    random = np.random.default_rng(7)
    places = np.sort(random.uniform(0, knots - 1, 10 * knots))
    values = np.sin(places / 3) + random.uniform(-0.1, 0.1, len(places))
    return places.astype(int)[:, None] + [0, 1], places % 1, values


def worst_residual(knots: int) -> tg.GrayBox:
    """The broken line whose greatest error is least."""
    ends, shares, values = samples(knots)

    def error(v: Tensor, share: Tensor, value: Tensor) -> Tensor:
        return (v[..., 0].lerp(v[..., 1], share) - value).abs()

    return tg.GrayBox(tg.Terms(ends, error, [shares, values], reduce="max"), knots, bounds=(-2, 2))


def points_on_a_sphere(count: int) -> tg.GrayBox:
    """Tammes's problem, by latitudes and longitudes: the greatest least chord."""

    def chord(v: Tensor) -> Tensor:
        latitudes, halves = v[..., ::2], ((v[..., :2] - v[..., 2:]) / 2).sin().square()
        return 2 * (halves[..., 0] + latitudes.cos().prod(-1) * halves[..., 1] + 1e-18).sqrt()

    apart = tg.Terms(pairs_of_points(*np.triu_indices(count, 1)), chord, reduce="min")
    upper, periodic = np.tile([pi / 2, pi], count), [False, True] * count
    return tg.GrayBox(apart, 2 * count, lower=-upper, upper=upper, periodic=periodic, maximize=True)


def angles(dim: int) -> tg.GrayBox:
    """Headings on an irregular graph, from noisy measurements of their differences."""
    random = np.random.default_rng(7)
    edges, truth = neighbours(random.random((dim, 2)), 7), random.uniform(-pi, pi, dim)
    measured = np.subtract(*truth[edges.T]) + 0.2 * random.normal(size=len(edges))
    misfit = tg.Terms(edges, lambda v, d: 1 - (gap(v) - d).cos(), [measured])
    return tg.GrayBox(misfit, dim, bounds=(-pi, pi), periodic=True)
