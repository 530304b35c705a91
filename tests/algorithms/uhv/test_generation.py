"""The steps of one generation of UHV-GOMEA, UHV-ADAM and their hybrid."""

import pytest
import torch
from torch.testing import assert_close

import torchgomea as tg
from tests.boxes import answer, task_for
from tests.generations import Watched, line, normal, plane, problem_of, table
from torchgomea.algorithms.uhv.ras import RAS
from torchgomea.algorithms.uhv.slots import SlotFOS
from torchgomea.linkage import Tree
from torchgomea.search.requests import Gradients

REFERENCE = (11, 11)
PLACES = line([0, 0.9, 0.2])  # of three slots, so that the first and last are neighbours


def solution_sets(count=20):
    sets = PLACES + 0.01 * normal(count, 3, 2)
    sets[0] += 0.05  # so that the elitist's copy replaces none of the best
    return sets


def start(kind, sets, **settings):
    """A run on `plane` whose population is these `[N, 3, 2]` solution sets."""
    settings = kind(3, REFERENCE, population=len(sets), **settings)
    run = Watched(settings, tg.Problem(plane, 2, init=(5, 6), objectives=2))  # a poor first best
    population = run.population
    population.solutions = answer(population.evaluate(sets.flatten(1).clone()), run.problem)
    return run


def uhvs(x):
    return table([tg.uhv(points, REFERENCE) for points in x.view(-1, 3, 2)])


def test_points_are_reordered_so_that_a_slot_holds_like_points_in_every_set():
    sets = solution_sets()
    shuffled = sets.clone()
    shuffled[3], shuffled[8] = sets[3, [1, 2, 0]], sets[8, [2, 1, 0]]
    run = start(tg.UHVGOMEA, shuffled)
    run.watch_mixing(skip=True)
    run.generation()
    assert_close(run.x[1:], sets[1:].flatten(1))
    assert_close(run.population.solutions.kept[0][1:], sets[1:])


@pytest.mark.parametrize(
    ("linkage", "size", "expected"),
    [
        (None, 20, [[0], [1], [2]]),
        (Tree(), 20, [[0], [0, 1, 2], [0, 2], [1], [2]]),
        (Tree(), 18, [[0], [0, 2], [1], [2]]),
    ],
    ids=["Lm", "Lt", "Lt-below-the-selection-size"],
)
def test_gom_samples_whole_points_alone_or_with_their_neighbours(linkage, size, expected):
    run = start(tg.UHVGOMEA, solution_sets(size), linkage=linkage, width=1)
    means = run.best(int(0.35 * size)).mean(0).view(3, 2)
    run.fix_noise(0)
    varied = []
    # Every sample is invalid, so that the selection stays as it is.
    for samples in run.generation(lambda x: x * torch.nan):
        samples = samples.view(size - 1, -1, 2)
        varied.append(torch.cdist(samples[0], means).argmin(1).tolist())
        assert_close(samples, means[varied[-1]].expand_as(samples))
    assert sorted(varied) == expected


def test_a_group_of_slots_succeeds_itself_when_the_tree_changes():
    fos = SlotFOS(4, 2, 4, torch.device("cpu"))
    for places in ([0, 0.1, 5, 5.2], [0, 0.2, 5, 5.1]):
        fos.means = line(places)
        predecessors = fos.learn(None, None, None)
    assert predecessors.tolist() == [[0, 1, 2, 3, 5, 4, 6]]


def test_one_in_twenty_worse_points_is_kept():
    run = start(tg.UHVGOMEA, solution_sets(2001))
    run.fix_noise(500)
    run.generation()
    assert (run.x.view(-1, 3, 2)[1:] > 2).all(2).double().mean() == pytest.approx(0.05, abs=0.01)


def test_a_points_samples_have_the_selections_variances_and_most_of_its_correlation():
    sets = solution_sets(100)
    sets[1:, 0, 1] = 1 - sets[1:, 0, 0] + 0.001 * normal(99)
    run = start(tg.UHVGOMEA, sets)
    selection = run.best(35)[:, :2]
    run.population.mixing.sampler.scaling.fill_(4)
    run.fix_noise(torch.eye(99, 2))
    steps = run.generation()[0].view(99, 3, 2)[:, 0] - selection.mean(0)
    assert_close(steps.T @ steps, 4 * selection.T.cov(correction=0), rtol=0.01, atol=0)


def test_a_descent_starts_at_a_hundredth_of_the_range_and_shrinks_only_after_a_worse_step():
    problem = tg.Problem(plane, 2, init=(0, 5), objectives=2)
    search = tg.UHVAdam(1, REFERENCE, step="plain").start(task_for(problem))
    answer(search.generation(), problem)
    lengths = []
    for offset in (0, 1, 1, 2, 2):  # each rise makes that step a worse one, which is still kept
        before = search.descent.x.clone()
        answer(search.generation(), problem_of(lambda x, offset=offset: x + offset, 2, 2))
        lengths.append(float((search.descent.x - before).norm()))
    assert lengths == pytest.approx([0.05, 0.05, 0.0495, 0.0495, 0.049005])


def gradient_rows(run):
    return [len(request) for request in run.requests if isinstance(request, Gradients)]


@pytest.mark.parametrize("metric", ["best", "average", "count"])
def test_the_allocation_learns_what_evolution_spent_and_earned(metric):
    run = start(tg.UHVHybrid, solution_sets(), descent="restarted", improvement=metric)
    run.search.allocation.wait = 2
    before = uhvs(run.x)
    run.generation()
    after = uhvs(run.x)
    gains = {
        "best": after.max() - before.max(),
        "average": (after - before).mean(),
        "count": (after > before + 1e-9).sum(),
    }
    assert gradient_rows(run) == []
    assert run.search.allocation.costs == [19 * 3]
    assert run.search.allocation.gains == pytest.approx([float(gains[metric])])
    assert gains[metric] > 0


@pytest.mark.parametrize("descent", ["restarted", "continued"])
def test_the_planned_steps_are_taken_and_their_reward_sets_the_next_plan(descent):
    run = start(tg.UHVHybrid, solution_sets(), descent=descent)
    run.watch_mixing(skip=True)
    allocation = run.search.allocation = RAS(0.75)  # as a checkpoint of format 1 may bring it
    allocation.plan, before = 13.5, uhvs(run.x).max()
    run.generation()
    assert gradient_rows(run) == [3] * (1 + 13)
    gain = float(tg.uhv(run.search.best_x(), REFERENCE) - before)
    assert gain > 0
    assert allocation.rewards == pytest.approx([0, gain / 42])
    # Evolution spent nothing, so eq. 3.9 proposes the same 13 calls, which eq. 3.10 approaches.
    assert allocation.plan == pytest.approx(0.75 * 13.5 + 0.25 * 13)


@pytest.mark.parametrize(("distribution", "steps"), [("best-1", [10]), ("best-3", [4, 3, 3])])
def test_the_best_sets_share_the_steps_whose_size_follows_the_population(distribution, steps):
    settings = {"descent": "restarted", "step": "plain", "distribution": distribution}
    run = start(tg.UHVHybrid, solution_sets(), **settings)
    run.watch_mixing(skip=True)
    run.generation()
    x = run.meanwhile[0]
    expected = torch.zeros(20, dtype=torch.float64)
    expected[uhvs(x).argsort(descending=True, stable=True)[: len(steps)]] = table(steps)
    # On `plane` each point's gradient has length 1, and barely turns in so few steps.
    step_size = 0.01 * (x.amax(0) - x.amin(0)).mean()
    moved = (run.x - x).view(20, 3, 2).norm(dim=2)
    assert_close(moved / step_size, expected[:, None].expand(-1, 3), rtol=1e-3, atol=0)


def test_a_continued_descent_starts_from_the_distributions_targets():
    run = start(tg.UHVHybrid, solution_sets(), distribution="best-3")
    run.watch_mixing(skip=True)
    first = run.generation()[0]
    x = run.meanwhile[0]
    assert_close(first.view(3, 6), x[uhvs(x).argsort(descending=True)[:3]])
