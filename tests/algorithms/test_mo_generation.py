"""The steps of one MO-RV-GOMEA generation.

Of 50 solutions 17 are selected, into five clusters of six. The first two are single-objective.
"""

from math import ceil

import pytest
import torch
from torch.testing import assert_close

import torchgomea as tg
from tests.generations import Watched, among, line, normal, on_plane, plane, problem_of, table
from torchgomea.linkage import Full, Tree, Univariate

# Nearly even, but with no ties in distance.
FRONT = line([i / 16 + 1e-4 * i * (16 - i) * (i - 3) / 16 for i in range(17)])
JUST_BEHIND = torch.cat([FRONT + 0.01, FRONT[:16] + 0.02])
FAR_BEHIND = 2 + 0.001 * torch.arange(33, dtype=torch.float64)[:, None].expand(-1, 2)
NIS_LIMIT = 2 + (25 + 2) // (2 + 1)


def start(others=FAR_BEHIND, front=FRONT, linkage=None, *, skip=True, **settings):
    settings = tg.MORVGOMEA(linkage or Full(), population=50, clusters=5, **settings)
    run = Watched(settings, problem_of(plane, 2, 2), torch.cat([front, others]))
    run.watch_mixing(skip=skip)
    return run


def test_each_objective_has_a_cluster_of_the_whole_populations_best_in_it():
    run = start(JUST_BEHIND)
    f = run.f
    run.generation()
    assert run.who.members[:2].tolist() == f.argsort(0)[:6].T.tolist()


def test_the_other_clusters_are_the_selected_solutions_nearest_to_scattered_leaders():
    run = start(JUST_BEHIND)
    run.generation()
    gaps = torch.cdist(FRONT[[4, 8, 12]], FRONT)
    expected = gaps.argsort()[:, :6].sort().values.tolist()
    assert sorted(run.who.members[2:].sort().values.tolist()) == expected


def test_a_cluster_lists_its_members_by_rank():
    run = start(torch.cat([FRONT[::2] + 0.3, FAR_BEHIND]), front=FRONT[1::2])
    run.generation()
    for behind in (run.who.members[2:] >= 8).tolist():
        assert behind == sorted(behind)
    assert (run.who.members[2:] >= 8).any()


def test_a_cluster_goes_on_from_the_old_one_at_its_place_on_the_front():
    run = start()
    run.generation()
    population, mixing = run.population, run.population.mixing
    population.clustered = population.clustered[[0, 1, 3, 4, 2]]
    mixing.mean = population.clustered.mean(1)
    mixing.sampler.scaling[:] = 1 + mixing.mean[:, :1]
    f = run.f
    run.generation()
    places = f[run.who.members].mean(1)[2:]
    assert_close(mixing.mean[2:], places)
    assert_close(mixing.sampler.scaling[2:], 1 + places[:, :1])


def tensors_in(state):
    if isinstance(state, dict | list):
        parts = state.values() if isinstance(state, dict) else state
        return [tensor for part in parts for tensor in tensors_in(part)]
    return [state] if torch.is_tensor(state) else []


@pytest.mark.parametrize(("linkage", "sampler"), [(Tree(), "amalgam"), (Full(), "cma")])
def test_registration_moves_all_that_a_cluster_has_learned(linkage, sampler):
    settings = tg.MORVGOMEA(linkage, sampler, population=100, clusters=5)
    run = Watched(settings, problem_of(lambda x: x.view(-1, 2, 3).sum(-1), 6, 2))
    for _ in range(3):
        run.generation()
    mixing, previous = run.population.mixing, torch.tensor([1, 2, 3, 4, 0])
    before = tensors_in(mixing.state())
    mixing.reorder(previous)
    for old, new in zip(before, tensors_in(mixing.state()), strict=True):
        assert not torch.equal(new, old)
        assert torch.equal(new, old[previous])


def test_every_cluster_is_assigned_its_share_and_the_rest_join_the_nearest():
    run = start()
    run.generation()
    assert run.who.membership.labels.bincount().tolist() == [6, 6, 26, 6, 6]


def test_elitists_replace_the_worst_35_percent_of_the_cluster_that_they_are_nearest():
    run, elitists = start(), line(torch.linspace(0, 1, 200)) - 0.1
    run.search.archive.offer(on_plane(elitists))
    run.population.stretches.fill_(5)
    f = run.f
    run.generation()
    labels, copied = run.who.membership.labels, among(run.x, elitists)
    assert labels[copied].bincount().tolist() == [2, 2, 9, 2, 2]
    nearest = torch.cdist(run.f[copied], f[run.who.members].mean(1)).argmin(1)
    assert torch.equal(nearest, labels[copied])
    assert f[copied & (labels == 2), 0].min() > f[~copied & (labels == 2), 0].max()
    assert torch.equal(run.population.stretches, torch.where(copied, 1, 6))


def test_no_elitist_replaces_a_solution_that_is_better_in_its_clusters_objective():
    beyond_the_end = FRONT[0] + table([[0.001 * i, 0.01 * i] for i in range(1, 6)])
    run = start(torch.cat([beyond_the_end, FAR_BEHIND[5:]]))
    f = run.f
    run.generation()
    change = (run.f - f)[run.who.membership.labels == 0, 0]
    assert change.min() < 0
    assert change.max() == 0


def test_a_share_of_each_cluster_follows_its_own_mean_shift():
    run = start(skip=False)
    run.search.archive.offer(on_plane([[-1, -1]]))  # the only elitist, which replaces no member
    x, mixing, previous = run.x, run.population.mixing, normal(5, 2)
    multipliers = table([[1], [2], [3], [4], [5]])
    mixing.mean, mixing.sampler.scaling[:] = previous.clone(), multipliers
    run.fix_noise(0)
    samples, whole = run.generation()
    labels, shifted = run.who.membership.labels, run.who.shifted
    assert labels[shifted].bincount().tolist() == [ceil(0.175 * n) for n in (6, 6, 26, 6, 6)]
    means = x[run.who.members].mean(1)
    expected = means[labels]
    expected[shifted] += (2 * multipliers * (means - previous))[labels[shifted]]
    assert_close(samples, expected)
    assert_close(whole, run.meanwhile[1][shifted] + 2 * (means - previous)[labels[shifted]])


def test_a_whole_shift_that_is_accepted_is_offered_to_the_archive():
    run = start(skip=False)
    run.population.mixing.mean = normal(5, 2)
    # GOM tries all 50 solutions in vain; only the few that are shifted whole improve.
    run.generation(lambda x: torch.full_like(x, 9 if len(x) == 50 else -9))
    assert run.search.archive.scores.f.tolist() == [[-9, -9]]


@pytest.mark.parametrize(("unbeatable", "expected"), [(False, 4 / 0.9), (True, 4 * 0.9)])
def test_only_changes_that_enter_the_archive_widen_a_distribution(unbeatable, expected):
    run = start(linkage=Univariate(), skip=False)
    if unbeatable:
        run.search.archive.offer(on_plane([[-1e6, -1e6]]))
    run.population.mixing.sampler.scaling.fill_(4)
    run.fix_noise(-3)
    # Every change improves its solution, to a front that the archive has not seen.
    run.generation(lambda x: line(torch.linspace(0, 1, len(x))) - 9)
    assert (run.f < 0).all()
    assert run.population.mixing.sampler.scaling.flatten().tolist() == pytest.approx(
        [expected] * 10
    )


def test_a_single_objective_cluster_minds_its_objective_alone():
    run = start()
    run.generation()
    changes = table([[-0.01, 9], [9, -0.01], [-0.01, -0.01]])
    verdict = run.who.rule.judge(run.f[:, None] + changes, run.f)
    labels = run.who.membership.labels
    assert verdict.taken[labels == 0].tolist() == [[True, False, True]] * 6
    assert verdict.taken[labels == 1].tolist() == [[False, True, True]] * 6
    assert verdict.better[labels > 1].tolist() == [[False, False, True]] * 38


@pytest.mark.parametrize(
    ("acceptance", "by_archive", "by_distance"),
    [("dominance", True, False), ("tchebycheff-1", True, True), ("tchebycheff-2", False, True)],
)
def test_which_trade_offs_each_option_takes(acceptance, by_archive, by_distance):
    run = start(acceptance=acceptance)
    run.generation()
    f = run.f
    rows = (f[:, 0] >= 2) & (run.who.membership.labels > 1)

    def taken(*changes):
        return set(run.who.rule.judge(f[:, None] + table(changes), f).taken.any(1)[rows].tolist())

    assert taken([-3, 1e9]) == {by_archive}  # a new end of the front, far from the utopian point
    assert taken([-0.5, 1e-9], [1e-9, -0.5]) == {by_distance}  # nearer to it, but still dominated


def test_spread_weights_are_made_once_and_go_to_the_solutions_that_suit_them():
    even = line(torch.linspace(0, 1, 50))
    run = start(even[17:], even[:17], acceptance="tchebycheff-2", scaled=False)
    run.generation()
    weights = run.population.weights.clone()
    assert weights[:, 0].sort().values.diff().min() > 0.5 / 50 / 2
    run.population.solutions[:] = on_plane(even.flip(0))
    run.generation()
    own = table(run.who.rule.scalarisation.weights)
    assert_close(own[own[:, 0].argsort()], weights[weights[:, 0].argsort()])
    assert torch.stack([own[:, 0], run.f[:, 0]]).corrcoef()[0, 1] < -0.6


def test_a_stuck_solution_is_forced_towards_the_elitist_nearest_its_clusters_mean():
    run = start()
    run.population.stretches.fill_(NIS_LIMIT)
    f = run.f
    halfway = run.generation()[0]
    labels, x = run.who.membership.labels, run.meanwhile[0]
    donors = FRONT[torch.cdist(f[run.who.members].mean(1), FRONT).argmin(1)][labels]
    stuck = run.population.stretches == 0  # the elitists' copies have begun a new stretch
    assert_close(halfway, ((x + donors) / 2)[stuck])
    # From behind, that step dominates. Along the front none does, so the donor is copied.
    behind, along = stuck & (x[:, 0] >= 2), stuck & (x[:, 0] < 2) & (labels > 1)
    assert behind.any()
    assert along.any()
    assert_close(run.x[behind], ((x + donors) / 2)[behind])
    assert_close(run.x[along], donors[along])


def test_nothing_is_forced_up_to_the_limit_of_the_stretch():
    run = start()
    run.population.stretches.fill_(NIS_LIMIT - 1)
    assert run.generation() == []
    assert run.population.stretches.max() == NIS_LIMIT


@pytest.mark.parametrize(
    ("stretch", "multiplier", "expected", "ends"),
    [(NIS_LIMIT - 1, 1, 1, False), (NIS_LIMIT, 1, 0.9, False), (NIS_LIMIT, 1e-10, 9e-11, True)],
)
def test_an_idle_population_contracts_and_then_ends(stretch, multiplier, expected, ends):
    run = start(skip=False)
    scaling = run.population.mixing.sampler.scaling.fill_(multiplier)
    run.population.stretch = stretch
    run.generation(lambda x: torch.full_like(x, 9))
    assert scaling.flatten().tolist() == pytest.approx([expected] * 5)
    assert run.population.stretch == stretch + 1
    assert run.search.converged == ends
