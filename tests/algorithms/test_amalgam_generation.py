"""The steps of one generation of AMaLGaM, and of MAMaLGaM."""

import numpy as np
import pytest
import torch
from scipy.cluster.vq import kmeans2
from torch.testing import assert_close

import torchgomea as tg
from tests.generations import (
    Watched,
    among,
    flat,
    line,
    normal,
    on_plane,
    plane,
    problem_of,
    slope,
    sphere,
    table,
)

EVENLY = torch.linspace(2, 1, 20, dtype=torch.float64)[:, None]


def amalgam(fn, x0, model="full"):
    return Watched(tg.AMaLGaM(model, len(x0)), problem_of(fn, x0.shape[1]), x0)


@pytest.mark.parametrize(
    ("model", "kept"),
    [
        ("full", [[1, 1, 1], [1, 1, 1], [1, 1, 1]]),
        ("bayesian", [[1, 1, 0], [1, 1, 0], [0, 0, 1]]),
        ("univariate", [[1, 0, 0], [0, 1, 0], [0, 0, 1]]),
    ],
)
def test_each_model_keeps_its_part_of_the_selections_covariance(model, kept):
    x0 = normal(200, 3)
    x0[:, 1] = x0[:, 0] + 0.2 * x0[:, 1]
    run = amalgam(sphere, x0, model)
    selection = run.best(70)
    run.fix_noise(torch.eye(199, 3))
    [samples] = run.generation()
    steps = samples - selection.mean(0)
    assert_close(steps.T @ steps, selection.T.cov(correction=0) * table(kept))


def test_samples_replace_all_but_the_elitist_even_if_worse():
    run = amalgam(slope, EVENLY)
    run.fix_noise(50)
    [samples] = run.generation()
    assert run.x[0] == 1
    assert_close(run.x[1:], samples)


def test_half_a_selections_worth_of_samples_follow_the_mean_shift():
    run = amalgam(slope, EVENLY)
    previous = run.best(7).mean(0)
    run.generation()
    mean = run.best(7).mean(0)
    run.population.run.mixture.multipliers.fill_(5)
    run.fix_noise(0)
    [samples] = run.generation()
    assert_close(samples, torch.stack([mean + 2 * 5 * (mean - previous)] * 3 + [mean] * 16))


@pytest.mark.parametrize(
    ("noise", "expected"),
    [([-2] + [2] * 18, 9 / 0.9), ([-1.2] + [-0.6] * 18, 9), ([-0.1] * 19, 9 * 0.9)],
    ids=["far-record", "near-on-average", "no-record"],
)
def test_the_multiplier_follows_the_average_of_the_samples_that_beat_the_elitist(noise, expected):
    # The elitist is 1.5 deviations below the mean, which the multiplier makes 0.5.
    run = amalgam(slope, EVENLY)
    run.population.run.mixture.multipliers.fill_(9)
    run.fix_noise(noise)
    run.generation()
    assert run.population.run.mixture.multipliers.item() == pytest.approx(expected)


def test_after_25_plus_dim_idle_generations_sampling_contracts_around_the_elitist():
    run, multipliers = amalgam(slope, EVENLY), []
    state = run.population.run
    state.mixture.multipliers.fill_(1.2)  # the two generations that use this up do not count
    for _ in range(2 + 26):
        run.generation(lambda x: flat(x) + 9)
        multipliers.append(state.mixture.multipliers.item())
    assert multipliers == pytest.approx([1.08] + [1] * 26 + [0.9])
    run.fix_noise(0)
    [samples] = run.generation(flat)
    assert samples[3:].flatten().tolist() == [1] * 16
    assert state.stretches == [0]


# Of 60 solutions these 21 are selected, into five clusters of eight that each refill 12 rows.
FRONT = line(np.r_[0, np.sort(np.random.default_rng(3).random(19)), 1])


def mamalgam(plus=False):
    x0 = torch.cat([FRONT[:18] + 0.002, FRONT + 0.001, FRONT])
    return Watched(tg.MAMaLGaM("univariate", plus, 5, 60), problem_of(plane, 2, 2), x0)


def first_clusters():
    """The `[5, 8, 2]` members that the first generation of `mamalgam()` finds."""
    run = mamalgam()
    run.generation()
    return run.population.front.clustered


def test_the_best_ranked_are_clustered_around_k_means_that_start_from_scattered_leaders():
    u = FRONT[:, 0].numpy()

    def clusters_from(leaders):
        while len(leaders) < 5:
            leaders.append(u[abs(u[:, None] - leaders).min(1).argmax()])
        means, _ = kmeans2(u, np.array(leaders), iter=20, minit="matrix")
        return sorted(sorted(u[abs(u - mean).argsort()[:8]]) for mean in means)

    assert sorted(first_clusters()[..., 0].sort().values.tolist()) == clusters_from([0, 1])


def test_each_cluster_is_shifted_by_the_mean_and_multiplier_of_the_old_one_at_its_place():
    clusters, moves, multipliers = first_clusters(), normal(5, 2), table([[2], [3], [4], [5], [6]])
    run, means, old_order = mamalgam(), clusters.mean(1), [3, 0, 4, 1, 2]
    front = run.population.front
    front.clustered = clusters[old_order]
    front.mixture.mean = (means - moves)[old_order]
    front.mixture.multipliers = multipliers[old_order]
    run.fix_noise(0)
    [samples] = run.generation()
    shifted = means + 2 * multipliers * moves
    assert [among(samples, point[None]).sum() for point in shifted] == [5] * 5
    assert among(samples, means).sum() == len(samples) - 25
    assert_close(front.clustered, clusters)


def test_each_cluster_refills_its_rows_with_its_nearest_elitists_and_with_samples():
    run, elitists = mamalgam(), line(torch.linspace(0, 1, 200)) - 0.1
    run.search.archive.offer(on_plane(elitists))
    [samples] = run.generation()
    copied, means = among(run.x, elitists), run.population.front.clustered.mean(1)
    assert copied.view(5, 12).sum(1).tolist() == [21 // 5] * 5
    assert torch.equal(torch.cdist(run.x[copied], means).argmin(1), torch.arange(20) // 4)
    assert_close(run.x[~copied], samples)


def test_a_new_archive_member_is_a_success_of_the_cluster_nearest_in_objective_space():
    run, record = mamalgam(), first_clusters()[0].mean(0) - 0.01
    front = run.population.front
    front.mixture.multipliers.fill_(2)
    front.stretch = 3
    run.fix_noise(3)
    # The last sample, which the last cluster drew, is the only good one.
    run.generation(lambda x: torch.cat([torch.full_like(x[1:], 9), record[None]]))
    assert front.mixture.multipliers.flatten().tolist() == pytest.approx([2 / 0.9] + [1.8] * 4)
    assert front.stretch == 0


def test_a_mixture_contracts_once_the_archive_has_long_been_idle():
    run, multipliers = mamalgam(), []
    for _ in range(2 + (25 + 2) // 5):
        run.generation(lambda x: x.abs() + 9)
        multipliers.append(run.population.front.mixture.multipliers.max().item())
    assert multipliers == pytest.approx([1] * 6 + [0.9])


def test_x_plus_runs_an_amalgam_of_twice_a_clusters_rows_on_each_objective():
    run = mamalgam(plus=True)
    own = run.x[60:].view(2, 24, 2)
    ranked = torch.stack([rows[rows[:, j].argsort()] for j, rows in enumerate(own)])
    run.fix_noise(-9)
    [samples] = run.generation()
    selection = ranked[:, :8]
    expected = selection.mean(1) - 9 * selection.std(1, correction=0)
    assert_close(samples[-46:], expected.repeat_interleave(23, 0))
    after = torch.cat([ranked[:, :1], samples[-46:].view(2, 23, 2)], 1)
    assert_close(run.x[60:], after.flatten(0, 1))
    assert_close(run.search.archive.scores.f.amin(0), expected.amin(0))
