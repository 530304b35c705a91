"""How the interleaved multi-start scheme schedules, grows and ends populations."""

import pytest
import torch

import torchgomea as tg
from tests.boxes import answer, task_for
from tests.generations import Watched, line, plane, problem_of, slope, table
from torchgomea.algorithms.multistart import MultiStart, Population
from torchgomea.linkage import Univariate
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions


class Unchanging(Population):
    def __init__(self, task, f, archive):
        super().__init__(task, len(f))
        self.f, self.archive = table(f).view(len(f), -1), archive

    def evaluate(self, x):
        return Solutions(x, Scores(self.f))
        yield

    def notice(self, solutions):
        if self.archive is not None:
            self.archive.offer(solutions)

    def evolve(self):
        yield from ()


def sizes_left(settings, *values):
    """Of populations that keep the given `values`, those that live once all have started."""
    objectives = table(values[0])[0].numel()
    problem = problem_of(pytest.fail, 2, objectives)
    task = task_for(problem)
    search = settings.start(task)
    archive = getattr(search, "archive", None)
    search.starts = MultiStart(
        task,
        lambda _, level: Unchanging(task, values[level], archive),
        5,
        growing=True,
        row_bytes=1,
    )
    while search.starts.started < len(values):
        answer(search.generation(), problem)
    return [population.size for population in search.starts.populations]


@pytest.mark.parametrize(
    ("larger", "gomea", "amalgam"),
    [
        ([0] + [2] * 8 + [99], [10], [10]),
        ([0] + [4] * 9, [5, 10], [10]),
        ([2] * 10, [5, 10], [5, 10]),
    ],
    ids=["best-and-median", "best-alone", "median-alone"],
)
def test_a_population_ends_when_a_larger_one_is_better(larger, gomea, amalgam):
    assert sizes_left(tg.RVGOMEA(Univariate()), [1, 2, 3, 4, 5], larger) == gomea
    assert sizes_left(tg.AMaLGaM(), [1, 2, 3, 4, 5], larger) == amalgam


def test_all_populations_below_an_overtaken_one_end_with_it():
    assert sizes_left(tg.RVGOMEA(Univariate()), [1] * 5, [3] * 10, [2] * 20) == [20]


@pytest.mark.parametrize("settings", [tg.MORVGOMEA(), tg.MAMaLGaM()], ids=["gomea", "mamalgam"])
@pytest.mark.parametrize(
    ("smaller", "larger", "left"), [(1, 9, [5, 10]), (1, 10, [10]), (5, 0, [5, 10])]
)
def test_under_a_tenth_of_the_non_dominated_solutions_ends_any_but_the_largest(
    settings, smaller, larger, left
):
    first, second = line(torch.linspace(0, 1, 15)).split([5, 10])
    first[smaller:], second[larger:] = 2, 2
    assert sizes_left(settings, first, second) == left


def test_each_population_of_mo_rv_gomea_has_twice_the_solutions_and_one_more_cluster():
    run = Watched(tg.MORVGOMEA(Univariate()), problem_of(plane, 2, 2))
    for _ in range(8 + 1 + 8):
        answer(run.starts.generation(), run.problem)
    shapes = [(p.size, p.age, len(p.mixing.mean)) for p in run.starts.populations]
    assert shapes == [(50, 16, 5), (100, 2, 6)]


@pytest.mark.parametrize(
    ("objectives", "age", "turns"), [(2, 64, 8), (3, 56, 8), (3, 64, 2)], ids=str
)
def test_with_three_objectives_an_old_population_gives_way_sooner(objectives, age, turns):
    run = Watched(tg.MORVGOMEA(Univariate()), problem_of(plane, objectives, objectives))
    run.watch_mixing(skip=True)
    run.population.age = age
    while run.starts.started == 1:
        run.generation()
    assert run.population.age == age + turns


def test_a_fixed_population_stays_alone():
    run = Watched(tg.RVGOMEA(tg.linkage.Univariate(), population=10), problem_of(slope, 2))
    for _ in range(9):
        run.generation()
    assert [(p.size, p.age) for p in run.starts.populations] == [(10, 10)]
