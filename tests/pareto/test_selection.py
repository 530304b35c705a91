"""Choosing by rank, and choosing each cluster's elitists."""

import numpy as np

from tests.generations import line
from torchgomea.pareto.clustering import elitists, select_by_rank


def test_better_ranks_are_selected_whole_and_the_last_one_is_thinned_evenly():
    points = line([9, 0.01, 0.02, 0, 0.03, 0.5, 0.04, 1, 0.3, 0.31]).numpy()
    rank = np.array([3, 2, 2, 2, 2, 2, 2, 2, 0, 1])
    assert sorted(select_by_rank(rank, points, 5, np.random.default_rng(0))) == [3, 5, 7, 8, 9]


def test_a_clusters_elitists_are_a_spread_of_those_nearest_to_it():
    front = line([0.01, 0.02, 0, 0.2, 0.03, 0.4, 0.9]).numpy()
    chosen = elitists(front, line([0.1, 0.8]).numpy(), np.array([3, 3]), np.random.default_rng(0))
    assert [sorted(own) for own in chosen] == [[2, 3, 5], [6]]


def test_a_rough_selection_still_has_the_ends_and_no_row_twice():
    t = np.random.default_rng(0).random(2_000)
    points, rank = np.c_[t, 1 - t], np.zeros(len(t), int)
    rows = select_by_rank(rank, points, 500, np.random.default_rng(1), rough=True)
    assert len(set(rows)) == len(rows) == 500
    assert {t.argmin(), t.argmax()} <= set(rows)
    assert np.diff(np.sort(t[rows])).max() < 1 / 30
