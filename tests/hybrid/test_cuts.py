"""The best child of two points, against trying every choice."""

from itertools import product

import numpy as np
import pytest
import torch
from scipy import sparse

import torchgomea as tg
from torchgomea.hybrid.optima import cut
from torchgomea.hybrid.optima.fusion import fused
from torchgomea.hybrid.optima.graph import TermGraph
from torchgomea.run.each.chunk import answer_all
from torchgomea.search.task import Task

seeds = pytest.mark.parametrize("seed", range(8))


def all_choices(count):
    return np.array(list(product((False, True), repeat=count)))


def cost(alone, apart, chosen):
    return chosen @ alone + np.einsum("...i,ij,...j->...", chosen * 1.0, apart, ~chosen * 1.0)


def random_costs(seed, count):
    """Single links may be negative, but no two opposite ones add up to that."""
    random = np.random.default_rng(seed)
    skew, is_linked = (
        random.normal(size=(count, count)),
        np.triu(random.random((count, count)) < 3 / count, 1),
    )
    apart = (random.random((count, count)) + skew - skew.T) * (is_linked | is_linked.T)
    return random.normal(size=count), apart


@seeds
def test_a_cut_is_the_best_choice(seed):
    alone, apart = random_costs(seed, 11)
    chosen = cut.best_choice(alone, sparse.csr_array(apart))
    assert cost(alone, apart, chosen) == pytest.approx(cost(alone, apart, all_choices(11)).min())


@seeds
def test_a_cut_loses_nothing_where_it_cannot_be_exact(seed):
    alone, apart = random_costs(seed, 11)
    assert cost(alone, -apart, cut.best_choice(alone, sparse.csr_array(-apart))) <= 0


@seeds
def test_windows_of_a_long_chain_gain_nearly_as_much_as_one_cut(seed, monkeypatch):
    random, order = np.random.default_rng(seed), np.random.default_rng(0).permutation(400)
    alone, apart = random.normal(size=400), np.zeros((400, 400))
    apart[order[1:], order[:-1]], apart[order[:-1], order[1:]] = random.random((2, 399))
    whole = cost(alone, apart, cut.best_choice(alone, sparse.csr_array(apart)))
    monkeypatch.setattr(cut, "_MOST_NODES", 64)
    assert cost(alone, apart, cut.best_choice(alone, sparse.csr_array(apart))) <= 0.99 * whole < 0


def child_of(box, x, donor):
    task = Task(box._in_search_units(), torch.Generator())
    steps = fused(task, TermGraph(task.structure), x, donor, x.new_ones(1, 1))
    child = answer_all(steps, task.problem, x.device)
    return x if child is None else child


def mixtures(x, donor, size):
    return donor.where(torch.from_numpy(all_choices(x.shape[1] // size).repeat(size, 1)), x)


def points_on_a_ring(seed, **keywords):
    """Ten points in the plane, two parents, and the variables of neighbours."""
    random = np.random.default_rng(seed)
    points, x = np.arange(20).reshape(10, 2), torch.from_numpy(random.normal(size=(1, 20)))
    pairs = np.c_[points, np.roll(points, 1, 0)]
    links = tg.Terms(pairs, lambda v: (v[..., :2] - v[..., 2:]).square().sum(-1) / 4)
    wells = tg.Terms(points, lambda v, y: (3 * v + y).cos().sum(-1), [random.normal(size=(10, 2))])
    return tg.GrayBox([links, wells], 20, init=(-3, 3), **keywords), x, x + 1


@seeds
def test_fusion_with_a_shifted_copy_is_the_best_mixture(seed):
    box, x, donor = points_on_a_ring(seed)
    assert float(box(child_of(box, x, donor))) == pytest.approx(
        float(box(mixtures(x, donor, 2)).min())
    )


@seeds
def test_fusion_keeps_to_local_constraints(seed):
    _, x, donor = points_on_a_ring(seed)
    pairs = np.c_[points := np.arange(20).reshape(10, 2), np.roll(points, 1, 0)]
    room = (x[0, pairs[:, 0]] - x[0, pairs[:, 2]]) + 2 * (torch.arange(10) % 3 > 0) + 0.1
    box = points_on_a_ring(
        seed, subject_to=tg.Terms(pairs, lambda v, most: v[..., 0] - v[..., 2] - most, [room])
    )[0]
    (f, g), (all_f, all_g) = box(child_of(box, x, donor)), box(mixtures(x, donor, 2))
    assert (g <= 0).all()
    assert float(f) == pytest.approx(float(all_f[(all_g <= 0).all(1)].min()))


@seeds
def test_with_wider_terms_separate_pieces_are_still_chosen_alone(seed):
    random = np.random.default_rng(seed)
    windows = torch.arange(30).unfold(0, 3, 1)
    box = tg.GrayBox(tg.Terms(windows, lambda v: (v.prod(-1) + v[..., 0]).sin()), 30, init=(-3, 3))
    x = torch.from_numpy(random.normal(size=(1, 30)))
    donor = x + torch.from_numpy(random.normal(size=30) * (np.arange(30) % 3 == 0))
    assert float(box(child_of(box, x, donor))) == pytest.approx(
        float(box(mixtures(x, donor, 3)).min())
    )
    assert box(child_of(box, x, x + torch.from_numpy(random.normal(size=30)))) <= box(x)
