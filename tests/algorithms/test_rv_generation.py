"""The steps of one RV-GOMEA generation. Of 20 solutions, 7 are selected and 3 are shifted."""

import pytest
import torch
from torch.testing import assert_close

import torchgomea as tg
from tests.generations import Watched, flat, normal, problem_of, slope, sphere, table
from torchgomea.linkage import Full, Tree, Univariate
from torchgomea.mixing.acceptance import Improvement


def start(fn, x0, linkage=None, width=None):
    settings = tg.RVGOMEA(linkage or Full(), population=len(x0), width=width)
    return Watched(settings, problem_of(fn, x0.shape[1]), x0)


def evenly(count=20):
    return torch.linspace(1, 2, count, dtype=torch.float64)[:, None]


@pytest.fixture
def no_worse_changes(monkeypatch):
    monkeypatch.setattr(Improvement, "worse_places", lambda self, count: None)


@pytest.mark.parametrize("best_row", [0, 11])
@pytest.mark.parametrize("multiplier", [1, 4])
def test_samples_follow_the_maximum_likelihood_fit_to_the_best_35_percent(best_row, multiplier):
    x0 = normal(20, 3)
    x0[0], x0[best_row] = 9, 0
    run = start(sphere, x0)
    selection = run.best(7)
    run.population.mixing.sampler.scaling.fill_(multiplier)
    run.fix_noise(torch.eye(19, 3))
    [samples] = run.generation()
    steps = samples - selection.mean(0)
    assert_close(steps[3:], torch.zeros_like(steps[3:]))
    assert_close(steps.T @ steps, multiplier * selection.T.cov(correction=0))


def test_on_a_plateau_the_selection_is_scattered():
    run = start(flat, torch.cat([evenly(19), table([[100]])]))
    run.watch_mixing(skip=True)
    run.generation()
    assert {1, 19} <= set(run.who.members[0].tolist())


@pytest.mark.parametrize("best_row", [0, 11])
def test_the_elitist_is_kept_while_all_others_change(best_row):
    x0 = evenly()
    x0[best_row] = 0.5
    run = start(slope, x0)
    run.fix_noise(-50)
    [samples] = run.generation()
    assert run.x[0] == 0.5
    assert_close(run.x[1:], samples)


def test_gom_tries_every_linkage_set_once_in_a_new_order():
    run, orders = start(flat, normal(20, 8), Univariate(), width=1), []
    for _ in range(2):
        trials = zip(run.generation()[:8], run.meanwhile, strict=False)
        orders.append([(trial != x[1:]).any(0).nonzero().item() for trial, x in trials])
    assert sorted(orders[0]) == sorted(orders[1]) == list(range(8))
    assert orders[0] != orders[1]


def after_a_move():
    """A run down a slope, the mean of its next selection, and how far that has moved."""
    x0 = normal(20, 2)
    x0[0] = 9  # the elitist's row, which is selected only if it is the best
    run = start(slope, x0)
    previous = run.best(7).mean(0)
    run.fix_noise(normal(19, 2, seed=1) - 9)
    run.generation()
    mean = run.best(7).mean(0)
    return run, mean, mean - previous


def test_in_gom_the_shifted_go_twice_the_move_of_the_mean_times_the_multiplier():
    run, mean, move = after_a_move()
    run.population.mixing.sampler.scaling.fill_(5)
    run.fix_noise(0)
    samples = run.generation()[0]
    assert_close(samples[:3], (mean + 2 * 5 * move).expand(3, -1))
    assert_close(samples[3:], mean.expand(16, -1))


@pytest.mark.usefixtures("no_worse_changes")
@pytest.mark.parametrize("better", [True, False])
def test_whole_solutions_are_shifted_without_the_multiplier_and_kept_if_better(better):
    run, _, move = after_a_move()
    run.population.mixing.sampler.scaling.fill_(5)
    run.population.stretches.fill_(7)
    # Only the second request, of three rows, can bring an improvement.
    _, shifted = run.generation(lambda x: flat(x) + (-99 if better and len(x) == 3 else 99))
    before = run.meanwhile[1][1:4]
    assert_close(shifted, before + 2 * move)
    assert_close(run.x[1:4], shifted if better else before)
    assert run.population.stretches.tolist() == [0 if better else 8] * 3 + [8] * 16


@pytest.mark.parametrize(
    ("noise", "expected"),
    [(-2, 9 / 0.9), (-0.9, 9), (-0.1, 9 * 0.9), (2, 9 * 0.9)],
    ids=["far-record", "near-record", "better-but-no-record", "worse"],
)
def test_the_multiplier_follows_the_samples_that_beat_the_elitist(noise, expected):
    # The elitist is 1.5 deviations below the mean, which the multiplier makes 0.5.
    run = start(slope, evenly())
    run.population.mixing.sampler.scaling.fill_(9)
    run.fix_noise(noise)
    run.generation()
    assert run.population.mixing.sampler.scaling.item() == pytest.approx(expected)


def test_far_successes_on_opposite_sides_leave_the_multiplier_alone():
    run = start(slope, evenly())
    run.population.mixing.sampler.scaling.fill_(9)
    run.fix_noise([5, -5] * 9 + [0])
    run.generation(flat)
    assert run.population.mixing.sampler.scaling.item() == pytest.approx(9)


@pytest.mark.parametrize("gray", [False, True])
def test_one_in_twenty_worse_changes_is_kept_and_is_no_progress(gray):
    box = tg.GrayBox(tg.Terms(torch.zeros(1, 1, dtype=torch.int64), slope), 1, init=(0, 1))
    run = Watched(tg.RVGOMEA(Full(), population=8001), box if gray else box.black_box())
    run.fix_noise(100)
    run.generation()
    assert (run.x[1:] > 1).double().mean() == pytest.approx(0.05, abs=0.008)
    assert run.population.stretches.min() == 1


@pytest.mark.usefixtures("no_worse_changes")
def test_a_stretch_grows_until_its_solution_improves_and_the_populations_until_any_does():
    run = start(slope, evenly())
    population = run.population
    for _ in range(2):
        run.generation(lambda x: flat(x) + 9)
    assert (population.stretches.tolist(), population.stretch) == ([2] * 19, 2)
    run.generation(lambda x: 9.0 * (torch.arange(len(x)) != 5).to(x))
    assert (population.stretches.tolist(), population.stretch) == ([3] * 5 + [0] + [3] * 13, 0)


@pytest.mark.parametrize("stretch", [99, 100])
def test_after_100_idle_generations_sampling_contracts_around_the_elitist(stretch):
    run = start(slope, evenly())
    centre = run.best(1 if stretch == 100 else 7).mean(0)
    run.population.stretch = stretch
    run.fix_noise(0)
    [samples] = run.generation(lambda x: flat(x) + 9)
    assert_close(samples, centre.expand(19, -1))
    multiplier = run.population.mixing.sampler.scaling.item()
    assert multiplier == pytest.approx(0.9 if stretch == 100 else 1)


@pytest.mark.parametrize(("multiplier", "ends"), [(1.2e-10, False), (1.1e-10, True)])
def test_a_population_ends_when_its_multipliers_have_collapsed(multiplier, ends):
    run = start(slope, evenly())
    run.population.stretch = 100
    run.population.mixing.sampler.scaling.fill_(multiplier)
    run.generation(lambda x: flat(x) + 9)
    assert run.search.converged == ends


@pytest.mark.parametrize(("spread", "ends"), [(1, False), (0, True)])
def test_a_population_ends_when_it_is_one_point(spread, ends):
    run = start(flat, 1 + spread * evenly())
    run.generation()
    assert run.search.converged == ends


def about_to_force(fn, stuck):
    """The best solution is 0. After it come the `stuck`, and one at 1 that has time left."""
    x0 = torch.cat([torch.zeros_like(stuck[:1]), stuck, torch.ones_like(stuck[:1])])
    run = start(fn, x0, Univariate(), width=1)
    run.watch_mixing(skip=True)
    run.population.stretches[:] = torch.tensor([99] * len(stuck) + [98])
    return run


def test_forcing_halves_the_distance_to_the_best_six_times_and_then_copies_it():
    # Every trial is worse, and of so many a rule that tolerates that would keep some.
    run = about_to_force(lambda x: (x[:, 0] > 0) * (3 - x[:, 0]), evenly(200))
    assert_close(run.generation(), [evenly(200) / 2**k for k in range(1, 7)])
    assert run.x.flatten().tolist() == [0] * 201 + [1]
    assert run.population.stretches.tolist() == [0] * 200 + [99]


def test_forcing_goes_set_by_set_and_stops_at_the_first_improvement():
    run = about_to_force(lambda x: x[:, 0].where(x[:, 0] < 0.2, 1), table([[1, 1], [1, 1]]))
    assert run.generation()[-1].tolist() == [[1 / 8, 1]] * 2
    assert run.x.tolist() == [[0, 0], [1 / 8, 1], [1 / 8, 1], [1, 1]]
    assert run.f.flatten().tolist() == [0, 1 / 8, 1 / 8, 1]


def paired(tight, loose):
    """Solutions of four variables, which are two correlated pairs."""
    x = normal(60, 4)
    for (first, second), spread in ((tight, 0.001), (loose, 0.1)):
        x[:, second] = x[:, first] + spread * x[:, second]
    return x


def test_gom_varies_the_sets_of_a_tree_learned_from_the_selection():
    x0 = torch.cat([100 * paired((0, 1), (2, 3))[21:], paired((0, 2), (1, 3))[:21]])
    run = start(sphere, x0, Tree(), width=1)
    trials = zip(run.generation(), run.meanwhile, strict=True)
    varied = [(trial != x[1:]).any(0).nonzero()[:, 0].tolist() for trial, x in trials]
    assert sorted(varied) == [[0], [0, 1, 2, 3], [0, 2], [1], [1, 3], [2], [3]]


def test_a_set_keeps_its_multiplier_when_the_tree_is_learned_anew():
    run = start(flat, paired((0, 1), (2, 3)), Tree())
    run.generation()
    mixing = run.population.mixing
    nodes = mixing.schedule.nodes.clone()
    mixing.sampler.scaling[:] = table([10, 20, 30, 40, 50, 60, 70])
    run.population.solutions.x[:] = paired((2, 3), (0, 1))
    run.generation()
    assert torch.equal(mixing.schedule.nodes, nodes[:, [1, 0, 2]])
    assert_close(mixing.sampler.scaling[0], 0.9 * table([10, 20, 30, 40, 60, 50, 70]))
