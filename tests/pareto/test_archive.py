import tracemalloc

import moocore
import numpy as np
import pytest
import torch

from torchgomea.pareto.archive import Archive
from torchgomea.pareto.dominance import covered, dominated, ranks
from torchgomea.search.scores import Scores
from torchgomea.search.solutions import Solutions


def solutions(f, device="cpu", violation=None):
    f = torch.as_tensor(f, dtype=torch.float64, device=device)
    return Solutions(2 * f, Scores(f, violation), [3 * f])


def rows(table):
    return sorted(map(tuple, np.asarray(table).tolist()))


def on_sphere(random, count, objectives):
    points = abs(random.normal(size=(count, objectives)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@pytest.mark.parametrize("objectives", [2, 3, 6])
@pytest.mark.parametrize("seed", range(3))
def test_the_archive_equals_moocore(objectives, seed, device):
    random = np.random.default_rng(seed)
    points = (on_sphere(random, 600, objectives) * random.uniform(10, 14, (600, 1))).round()
    archive = Archive(objectives)
    for batch in np.array_split(points, 25):
        archive.offer(solutions(batch, device))
    assert rows(archive.fitness) == rows(moocore.filter_dominated(points))
    assert torch.equal(archive.x, 2 * archive.scores.f)
    assert torch.equal(archive[:].kept[0], 3 * archive.scores.f)


@pytest.mark.parametrize(("objectives", "size"), [(2, 50), (3, 100), (10, 200), (5, 3)])
def test_a_full_archive_keeps_its_size_and_its_extremes(objectives, size):
    points = on_sphere(np.random.default_rng(0), 3000, objectives) * 10.0 ** np.arange(objectives)
    archive = Archive(objectives, size)
    for batch in np.array_split(points, 60):
        archive.offer(solutions(batch))
        assert len(archive) <= size
    assert len(archive) >= size / 2
    assert torch.equal(archive.x, 2 * archive.scores.f)
    if size >= objectives:
        assert archive.fitness.min(0).tolist() == points.min(0).tolist()


def test_feasible_solutions_displace_the_least_violating_one():
    archive, f = Archive(2), [[0, 0], [1, 1], [2, 3], [3, 2]]
    archive.offer(solutions(f, violation=torch.tensor([3.0, 1e-9, 2, 2], dtype=torch.float64)))
    assert archive.scores.f.tolist() == [[1, 1]]
    archive.offer(solutions(f, violation=torch.tensor([3.0, 1, 0, 0], dtype=torch.float64)))
    assert archive.scores.f.tolist() == [[2, 3], [3, 2]]


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_dominance_equals_brute_force(objectives):
    points = np.random.default_rng(0).integers(5, size=(120, objectives)).astype(float)
    no_worse = (points[:, None] <= points).all(-1)
    beats = no_worse & ~no_worse.T
    for split in (10, 110):
        expected = no_worse[split:, :split].any(0)
        assert (covered(points[:split], points[split:]) == expected).all()
    rank = ranks(points)
    assert (rank == np.where(beats, rank[:, None], -1).max(0) + 1).all()
    front = np.flatnonzero(ranks(points[:40]) == 0)
    assert (dominated(points, points[front]) == beats[front].any(0)).all()


def test_many_points_are_ranked_and_archived_in_little_memory():
    points = np.random.default_rng(0).random((50_000, 3))
    archive = Archive(3)
    tracemalloc.start()
    rank = ranks(points)
    for half in np.split(points, 2):
        archive.offer(solutions(half))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows(archive.fitness) == rows(points[rank == 0])
    assert peak < 1e8
