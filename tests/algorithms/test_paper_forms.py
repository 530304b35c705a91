"""What `paper=True` changes, one departure at a time."""

from math import ceil

import numpy as np
import pytest
import torch

import torchgomea as tg
import torchgomea_problems as problems
from tests.boxes import answer, task_for
from tests.generations import Watched, among, line, on_plane, plane, problem_of, sphere, table
from torchgomea.mixing.acceptance import Improvement
from torchgomea.mixing.factory import MixingFactory
from torchgomea.mixing.form import Form
from torchgomea.pareto.archive import Archive
from torchgomea.search.requests import Points

KINDS = [tg.RVGOMEA, tg.MORVGOMEA, tg.AMaLGaM, tg.MAMaLGaM]


@pytest.mark.parametrize("kind", KINDS)
def test_bad_settings_are_named(kind):
    with pytest.raises(TypeError, match="paper must be True or False"):
        kind(paper="2021")
    with pytest.raises(ValueError, match="out_of_bounds must be one of 'clip', 'redraw'"):
        kind(out_of_bounds="reflect")


@pytest.mark.parametrize("share", [-0.1, 1.5, "half", True])
def test_the_mean_shift_must_be_a_share(share):
    with pytest.raises((TypeError, ValueError), match="mean_shift must be"):
        tg.MAMaLGaM(mean_shift=share)


@pytest.mark.parametrize("width", [1, 32])
def test_five_percent_of_the_worse_changes_stay_at_any_width(width):
    task = task_for(problem_of(sphere, 32))
    mixing = MixingFactory(
        task, tg.linkage.Univariate(), "amalgam", width, form=Form(True)
    ).mixing()
    start = torch.zeros(1_000, 32, dtype=torch.float64)
    start[1:] = 0.5
    solutions = answer(mixing.mixer.evaluate(start.clone()), task.problem)
    rule = Improvement(task, np.random.default_rng(0), table([0]))
    for wave in mixing.schedule.waves(lambda _: width):
        worse = torch.ones(1_000, width, 1, dtype=torch.float64)
        answer(mixing.mixer.mix(solutions, wave, worse, rule), task.problem)
    assert (solutions.x == 1).double().mean() == pytest.approx(0.05, abs=0.005)
    assert solutions.scores.f[:, 0].equal(sphere(solutions.x))
    assert solutions.scores.f[0] == 0, "the best solution is spared"


def test_a_black_box_has_one_search_and_a_set_at_a_time():
    run = Watched(tg.RVGOMEA(paper=True), problem_of(sphere, 6))
    assert [len(points) for points in run.generation()] == [9] * 6


@pytest.mark.parametrize(
    ("settings", "problem", "size"),
    [
        (tg.RVGOMEA(tg.linkage.FixedTree(), paper=True), problems.rosenbrock(10), 10),
        (tg.RVGOMEA(tg.linkage.Univariate(), "cma", paper=True), problems.soreb(10), 50),
        (tg.MORVGOMEA(paper=True), problems.zdt1(4).black_box(), 30),
        (tg.MORVGOMEA(clusters=5, paper=True), problems.mo_soreb(11), 250),
    ],
)
def test_first_populations_are_the_papers(settings, problem, size):
    assert Watched(settings, problem).population.size == size


@pytest.mark.parametrize("paper", [False, True])
def test_the_paper_estimates_before_elitists_are_copied(paper):
    run = Watched(tg.MORVGOMEA(population=30, clusters=3, paper=paper), problem_of(plane, 2, 2))
    before, elitists = run.x, line(np.linspace(0, 1, 50)) - 5
    run.search.archive.offer(on_plane(elitists))
    run.watch_mixing(skip=True)
    run.generation()
    assert among(run.x, elitists).any()
    assert bool(among(run.who.x, before).all()) == paper


def test_the_paper_has_unscaled_distances_and_a_steady_ratio():
    settings = tg.MORVGOMEA(acceptance="tchebycheff-2", paper=True)
    population = Watched(settings, problems.dtlz2(6, 3)).population
    population.age = 1_000
    assert not settings.scaled
    assert population.generation_ratio == 8


def test_the_papers_archive_thins_to_three_quarters_of_its_target():
    archive = Archive(2, paper=True)
    archive.offer(on_plane(line(np.random.default_rng(0).random(1_251))))
    assert 700 < len(archive) <= 752


def test_mamalgams_archive_has_one_point_in_a_cell_of_a_thousandth():
    archive = tg.MAMaLGaM(paper=True).start(task_for(problem_of(plane, 2, 2))).archive
    for shift in (0, 1e-6):
        archive.offer(on_plane(line(np.linspace(1e-5, 2, 10_000, endpoint=False) + shift)))
        archive.relax()
    cells = np.floor(archive.fitness * 1_000)
    assert len(np.unique(cells, axis=0)) >= len(archive) - 2  # the two ends always stay
    assert 2_000 <= len(archive) <= 2_002


@pytest.mark.parametrize(
    ("settings", "share"),
    [({}, 0.35), ({"paper": True}, 0.175), ({"mean_shift": 0.5}, 0.5), ({"mean_shift": 0}, 0)],
)
def test_the_share_of_shifted_samples(settings, share):
    algorithm = tg.MAMaLGaM("univariate", clusters=4, population=200, **settings)
    population = Watched(algorithm, problem_of(plane, 2, 2)).population
    assert np.count_nonzero(population.front._shifts) == 4 * ceil(share * 50)
    assert population.runs._shifts.any() == (share > 0)


def test_a_learned_tree_evaluates_only_the_terms_that_a_set_touches():
    run = Watched(tg.RVGOMEA(tg.linkage.Tree(), paper=True), problems.sphere(8))
    answer(run.search.generation(), run.problem, requests := [])
    assert not any(isinstance(request, Points) for request in requests)
    shares = sorted(round(8 * request.cost) for request in requests)
    nodes = run.population.mixing.schedule.nodes[0].sum(1).tolist()
    assert shares == sorted([1] * 8 + nodes)
    torch.testing.assert_close(run.f[:, 0], sphere(run.x))


@pytest.mark.parametrize("kind", [tg.RVGOMEA, tg.MORVGOMEA])
def test_a_learned_tree_copes_with_variables_that_no_term_reads(kind):
    objectives = 1 if kind is tg.RVGOMEA else 2
    terms = tg.Terms([[0], [3]], lambda v: (v - torch.arange(objectives)).square().squeeze(-1))
    box = tg.GrayBox(terms, 5, objectives=objectives, bounds=(-1, 2))
    result = tg.minimize(box, kind(tg.linkage.Tree(), paper=True), max_evals=2_000, seed=1)
    assert result.f.min() < 1e-4


def test_partial_evaluations_make_a_learned_tree_cheaper():
    def evaluations(problem):
        settings = tg.MORVGOMEA(tg.linkage.Tree(), paper=True)
        result = tg.minimize(problem, settings, target_igd=0.05, max_evals=50_000, seed=1)
        assert result.stop == "target"
        return result.evaluations

    assert evaluations(problems.zdt1(12)) < 0.5 * evaluations(problems.zdt1(12).black_box())


def test_amalgam_draws_again_unless_told_to_clip():
    problem = tg.Problem(lambda x: x.sum(-1), 3, bounds=(0, 1))
    drawn, clipped = (
        tg.minimize(problem, tg.AMaLGaM(paper=True, **more), max_evals=500, seed=1).f
        for more in ({}, {"out_of_bounds": "clip"})
    )
    assert clipped == 0 < drawn < 0.1
