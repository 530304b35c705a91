import moocore
import numpy as np
import pytest
import torch

import torchgomea as tg
import torchgomea_problems as problems
from tests.pareto.test_archive import on_sphere, rows, solutions
from tests.run.cases import two_spheres
from torchgomea.pareto.archive import Archive
from torchgomea.search.task import Task


def opened(archive, device="cpu"):
    archive.open_buffer(Task(two_spheres(), torch.Generator(device), batch_size=8))
    return archive.buffer


def holding(points, size=None, device="cpu", **keywords):
    archive = Archive(2, size, **keywords)
    archive.offer(solutions(points, device))
    return archive


@pytest.mark.parametrize("seed", range(5))
def test_what_is_collected_equals_moocore(seed, device):
    random = np.random.default_rng(seed)
    points = (on_sphere(random, 600, 2) * random.uniform(40, 50, (600, 1))).round()  # with ties
    first, *batches = np.array_split(points, 25)
    buffer = opened(archive := holding(first, device=device), device)
    for batch in batches:
        buffer.offer(solutions(np.vstack([batch, [np.inf, np.inf]]), device))
    archive.collect()
    assert rows(archive.fitness) == rows(moocore.filter_dominated(points))
    assert torch.equal(archive.x, 2 * archive.scores.f)


@pytest.mark.parametrize("size", [None, 30], ids=["no grid", "a grid"])
@pytest.mark.parametrize("seed", range(5))
def test_it_admits_what_the_archive_would(size, seed):
    random = np.random.default_rng(seed)
    archive = holding(1 - on_sphere(random, 200, 2), size)
    trials = 1 - on_sphere(random, 2000, 2) + random.normal(0, 0.02, (2000, 2))
    expected = archive.admits(trials)
    assert 0.1 < expected.mean() < 0.9
    assert opened(archive).admits(torch.from_numpy(trials)).tolist() == expected.tolist()


def test_earlier_offers_count_as_members():
    buffer = opened(holding([[0.0, 4.0], [4.0, 0.0]]))
    assert buffer.offer(solutions([[1.0, 1.0], [5.0, 5.0]])).tolist() == [True, False]
    assert buffer.offer(solutions([[2.0, 2.0], [0.5, 3.0]])).tolist() == [False, True]


def test_an_overflow_keeps_the_ends_and_leaves_no_hole():
    buffer = opened(archive := holding([[200.0, 200.0]], size=11))
    steps = np.random.default_rng(0).permutation(101).astype(float)
    buffer.offer(solutions(np.c_[steps, 100 - steps]))
    archive.collect()
    assert sorted(archive.fitness[:, 0]) == list(range(0, 101, 10))
    assert torch.equal(archive.x, 2 * archive.scores.f)


def test_the_least_violation_stays_until_a_point_is_feasible():
    def violating(*amounts):
        f = [[place, -place] for place in amounts]
        return solutions(f, violation=torch.tensor(amounts, dtype=torch.float64))

    (archive := Archive(2)).offer(violating(3.0))
    opened(archive).offer(violating(4.0, 1.0, 2.0))
    assert archive.so_far().scores.violation.tolist() == [1.0]
    archive.buffer.offer(violating(0.5, 0.0))
    assert archive.so_far().scores.violation.tolist() == [0.0]


def test_none_opens_where_memory_is_short():
    points = on_sphere(np.random.default_rng(0), 50, 2)
    assert opened(holding(points, budget=2_000)) is None
    assert opened(holding(points, budget=2_000_000)) is not None


@pytest.mark.parametrize("algorithm", [tg.MORVGOMEA(width=2), tg.Hybrid()], ids=["GOMEA", "Hybrid"])
@pytest.mark.parametrize("budget", [700, 1_100, 2_300])
def test_looking_changes_no_run(algorithm, budget):
    def run(**keywords):
        problem = problems.genmed_convex(10).black_box()
        return tg.minimize(problem, algorithm, max_evals=budget, seed=1, batch_size=64, **keywords)

    unwatched, watched = run(), run(target_igd=1e-9)
    assert torch.equal(unwatched.x, watched.x)


def test_a_run_that_ends_among_the_waves_returns_their_gains():
    problem, settings = problems.genmed_convex(20).black_box(), tg.MORVGOMEA(width=1, population=50)
    early, late = (
        tg.minimize(problem, settings, max_evals=budget, seed=1, batch_size=8)
        for budget in (100, 900)  # both in the first generation of mixing
    )
    assert late.f.min(0).values.lt(early.f.min(0).values).all()
    assert torch.allclose(problem(late.x), late.f)
