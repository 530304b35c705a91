"""The thesis's form, mechanism by mechanism."""

from functools import partial
from itertools import takewhile

import pytest
import torch
from torch.testing import assert_close

import torchgomea as tg
import torchgomea_problems as problems
from tests.algorithms.uhv.test_generation import REFERENCE, solution_sets, start, uhvs
from tests.algorithms.uhv.test_gradients import problem
from tests.boxes import answer, task_for
from tests.generations import Watched, line, normal, plane, problem_of, table
from tests.run.cases import assert_same
from torchgomea.algorithms.uhv.samplers import ShrinkingSampler, ThesisSampler
from torchgomea.algorithms.uhv.slots import SlotFOS
from torchgomea.algorithms.uhv.thesis import ThesisPopulation
from torchgomea.linkage.waves import Wave
from torchgomea.run import journal
from torchgomea.run.checkpoint.format1.states import renamed
from torchgomea.search.requests import Gradients

METHODS = [tg.UHVAdam, tg.UHVGOMEA, tg.UHVHybrid]
PATIENCE = 25 + 2  # on `plane`


def invalid(x):
    return x * torch.nan


def paper_run():
    return start(tg.UHVGOMEA, solution_sets(), paper=True)


def test_each_slot_is_fitted_to_a_fresh_selection_whose_best_is_the_elitist():
    run = paper_run()
    run.fix_noise(0)
    requests, selections = run.generation(), set()
    assert [len(samples) for samples in requests] == [19] * 3
    before = solution_sets().flatten(1)
    for samples, x in zip(requests, run.meanwhile, strict=True):
        assert uhvs(x)[0] == uhvs(x).max()
        # Row 0 is overwritten only after the selection, and is not varied.
        x, before = torch.cat([before[:1], x[1:]]), x
        rows = uhvs(x).argsort(descending=True, stable=True)[:7]
        assert torch.cdist(samples, x[rows].mean(0).view(3, 2)).amin(1).max() < 1e-7
        selections.add(frozenset(rows.tolist()))
    assert len(selections) == 3


def test_multipliers_fall_below_one_after_the_patience_which_no_improvement_renews():
    run = paper_run()
    population, sampler = run.population, run.population.mixing.sampler
    population.stretch = PATIENCE - 1
    run.generation(invalid)
    assert sampler.scaling.tolist() == [[1, 1, 1]]
    run.generation(invalid)
    assert sampler.scaling.tolist() == [[0.9, 0.9, 0.9]]
    run.generation(lambda x: x - 1)
    assert sampler.scaling.max() >= 1
    assert population.stretch > PATIENCE


def test_a_generation_that_ends_with_a_multiplier_above_one_is_not_counted():
    run = paper_run()
    run.population.mixing.sampler.scaling[0, 1] = 1.2
    counts = []
    for _ in range(3):
        run.generation(invalid)
        counts.append(run.population.stretch)
    assert counts == [0, 1, 2]


def test_sampling_contracts_around_the_mean_and_not_the_elitist():
    run = paper_run()
    run.population.stretch = 1_000
    means = run.best(7).mean(0).view(3, 2)
    run.fix_noise(0)
    assert torch.cdist(run.generation(invalid)[0], means).amin(1).max() < 1e-7


def test_a_set_past_the_patience_is_forced_in_seven_rounds_and_then_copies_the_best():
    run = paper_run()
    run.watch_mixing(skip=True)
    best, stuck, patient = uhvs(run.x).argsort(descending=True)[:3].tolist()
    run.population.stretches[[stuck - 1, patient - 1]] = torch.tensor([PATIENCE, PATIENCE - 1])
    x = run.x
    trials = run.generation(invalid)
    assert [len(trial) for trial in trials] == [1] * 7 * 3
    last = x[best].lerp(x[stuck], 1 / 128).view(3, 2)
    assert (trials[-1] - last).abs().amax(1).min() < 1e-12
    assert torch.equal(run.x[[stuck, patient]], x[[best, patient]])


def test_other_sets_follow_the_mean_shift_in_each_generation():
    run = paper_run()
    run.watch_mixing(skip=True)
    shifted = []
    for _ in range(4):
        run.generation()
        shifted.append(frozenset(run.who.shifted.tolist()))
    assert {len(rows) for rows in shifted} == {3}
    assert len(set(shifted)) > 1


def test_correlations_shrink_only_in_a_set_whose_factorisation_has_failed(device):
    task, wave = task_for(problem(dim=4), device), Wave(slice(0, 2), 2, slice(0, 4))
    selection = normal(1, 8, 2, 2).to(device)
    selection[..., 1] += selection[..., 0]
    singular = selection.clone()
    singular[0, :, 1] = table([1, -1] * 4)[:, None]
    sampler = ThesisSampler(task, 1, 2)
    sampler.fit(wave, singular)
    root = sampler.fit(wave, selection).root[0]
    shrunk = ShrinkingSampler(task, 1, 2).fit(wave, selection).root[0]
    assert_close(root[0] @ root[0].T, selection[0, :, 0].T.corrcoef())
    assert_close(root[1], shrunk[1])
    assert not torch.allclose(root[0], shrunk[0])
    sampler.inherit(torch.tensor([[1, 1, 0]], device=device))
    assert sampler.failed.tolist() == [True, True, False]


@pytest.mark.parametrize(("fill", "groups"), [(False, 1), (True, 2)])
def test_the_tree_goes_on_merging_what_fits(fill, groups):
    fos = SlotFOS(4, 2, 2, torch.device("cpu"), fill=fill)
    fos.means = line([0, 0.1, 0.3, 5])
    fos.learn(None, None, None)
    assert fos.count == 4 + groups


@pytest.mark.parametrize("method", [tg.UHVGOMEA, partial(tg.UHVHybrid, descent="restarted")])
@pytest.mark.parametrize(
    ("settings", "clips"),
    [
        ({}, True),
        ({"out_of_bounds": "redraw"}, False),
        ({"paper": True}, False),
        ({"paper": True, "out_of_bounds": "clip"}, True),
    ],
)
def test_samples_beyond_a_bound_are_clipped_or_drawn_again(method, settings, clips):
    posed = tg.Problem(plane, 2, lower=0, upper=1, objectives=2)
    run = Watched(method(3, REFERENCE, population=40, **settings), posed)
    run.generation()
    samples = torch.cat(
        [r.x for r in takewhile(lambda r: not isinstance(r, Gradients), run.requests)]
    )
    assert 0 <= samples.min() <= samples.max() <= 1
    assert bool((samples == 0).any()) == clips


def test_the_form_has_one_population_and_restarted_descents():
    settings = tg.UHVHybrid(2, REFERENCE, paper=True)
    assert settings.descent == "restarted"
    run = Watched(settings, problem())
    for _ in range(9):  # a multi-start would have begun its second
        run.generation()
    assert [population.size for population in run.starts.populations] == [200]


@pytest.mark.parametrize(("method", "ends"), [(tg.UHVGOMEA, True), (tg.UHVHybrid, False)])
def test_collapsed_multipliers_end_evolution_alone_but_not_the_hybrid(method, ends):
    run = start(method, solution_sets(), paper=True)
    run.watch_mixing(skip=True)
    run.population.mixing.sampler.scaling.fill_(1e-10)
    run.generation(lambda x: x + 1)
    assert run.search.converged == ends


@pytest.mark.parametrize(("paper", "factor"), [(False, 1), (True, 0.99)])
def test_a_step_is_judged_by_the_interior_boundary(paper, factor):
    """The third point nears an outer edge of the front, and leaves its interior."""
    before, after = table([(1, 5), (5, 1), (2, 9)]), table([(1, 5), (5, 1), (1.5, 10)])
    posed = tg.Problem(plane, 2, init=(0, 5), objectives=2)
    search = tg.UHVAdam(3, REFERENCE, paper=paper).start(task_for(posed))
    for f in (before, after):
        answer(search.generation(), problem_of(lambda x, f=f: x - x.detach() + f, 2, 2))
    assert search.metrics()["step_size"] == pytest.approx(0.05 * factor)
    assert search.metrics()["uhv"] == tg.uhv(after, REFERENCE)


@pytest.mark.parametrize(("paper", "boundary"), [(False, "full"), (True, "interior")])
def test_a_stepped_set_is_ranked_by_the_boundary_that_judged_its_steps(paper, boundary):
    """The third point lies behind an outer edge of the front, far from its interior."""
    sets = table([(1, 5), (5, 1), (2, 10)]) + 0.01 * normal(20, 3, 2)
    run = start(tg.UHVHybrid, sets, descent="restarted", paper=paper)
    run.watch_mixing(skip=True)
    before = uhvs(run.x)
    gain = answer(run.population.descend(10), run.problem).gain
    best, expected = before.argmax(), before.clone()
    expected[best] = tg.uhv(run.x[best].view(3, 2), REFERENCE, boundary=boundary)
    assert_close(-run.population.solutions.scores.fitness[:, 0], expected)
    assert gain == pytest.approx(float(expected.max() - before.max()))
    assert (gain < 0) == paper
    assert tg.uhv(run.search.best_x(), REFERENCE) > before.max()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("paper", [False, True])
def test_three_objectives_cube_the_distances(method, paper):
    posed = tg.Problem(lambda x: x + 30, 3, init=(0, 1), objectives=3)
    search = method(4, 1, paper=paper).start(task_for(posed))
    for _ in range(3):
        answer(search.generation(), posed)
    expected = tg.uhv(search.best.values, (1, 1, 1), power=3 if paper else 2)
    assert search.metrics()["uhv"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "algorithm",
    [
        tg.UHVAdam(3, paper=True),
        tg.UHVGOMEA(5, population=30, linkage=tg.linkage.Tree(), paper=True),
        tg.UHVHybrid(2, population=12, distribution="best-3", paper=True),
        tg.UHVHybrid(2, population=12, descent="restarted"),
    ],
    ids=["adam", "gomea", "hybrid", "restarted"],
)
def test_a_resumed_run_is_the_unbroken_one(algorithm, tmp_path, device, monkeypatch):
    monkeypatch.setattr(journal, "SNAPSHOT_SHARE", 1e12)
    posed, path = problem(), tmp_path / "run.pt"
    most = 300 if isinstance(algorithm, tg.UHVAdam) else 3_000
    tg.minimize(posed, algorithm, max_evals=most // 3, seed=1, checkpoint=path, device=device)
    tg.minimize(posed, max_evals=most * 5 // 6, checkpoint=path, device=device)
    resumed = tg.minimize(posed, max_evals=most, checkpoint=path, device=device)
    assert_same(resumed, tg.minimize(posed, algorithm, max_evals=most, seed=1, device=device))


def test_a_restarted_run_that_was_saved_with_our_generation_keeps_it():
    settings, posed = tg.UHVHybrid(3, REFERENCE, population=8, descent="restarted"), problem()
    state = Watched(settings, posed).search.state()
    released = renamed(
        {name: value for name, value in state.items() if name != "thesis_generation"},
        settings.start(task := task_for(posed)),
        task,
    )
    for saved, follows_the_thesis in ((state, True), (released, False)):
        for _ in range(2):  # also after it is saved again
            search = settings.start(task_for(posed))
            search.load(saved, torch.device("cpu"))
            population, saved = search.evolution.starts.populations[0], search.state()
            assert isinstance(population, ThesisPopulation) == follows_the_thesis


@pytest.mark.parametrize("form", [{"paper": True}, {"descent": "restarted"}], ids=str)
def test_the_thesis_hybrid_leaves_the_local_optima_of_problem_2(form):
    settings = tg.UHVHybrid(9, REFERENCE, population=40, distribution="best-3", **form)
    limits = {"target_hv": 119.630161430535 - 0.1, "max_evals": 90_000, "seed": 101}
    assert tg.minimize(problems.sphere_rastrigin(10), settings, **limits).stop == "target"


@pytest.mark.parametrize("method", [tg.UHVGOMEA, tg.UHVHybrid])
def test_the_form_takes_constraints_and_invalid_points(method, device):
    def partly_defined(x):
        f = torch.stack([x.square().sum(1), (x - 1).square().sum(1), x[:, 1].square()], 1)
        return f.where(x[:, 2:] > -1, torch.nan), x[:, 0] + 0.5

    posed = problem(partly_defined, objectives=3, constraints=1)
    settings = method(3, 11, population=20, paper=True)
    result = tg.minimize(posed, settings, max_evals=2_000, seed=1, device=device)
    assert result.feasible
    assert tg.hypervolume(result.f, 11) > 800  # of 1,331


def test_bad_settings_are_named():
    for method in METHODS:
        with pytest.raises(TypeError, match="paper must be"):
            method(paper="yes")
    with pytest.raises(ValueError, match="out_of_bounds must be"):
        tg.UHVGOMEA(out_of_bounds="wrap")
