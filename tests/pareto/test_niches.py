"""The grid that an archive adopts when it overflows."""

import numpy as np
import torch

import torchgomea as tg
from tests.generations import Watched, line, on_plane, plane, problem_of, table
from torchgomea.pareto.archive import Archive

SIDEWAYS = table([1e-9, -1e-9])


def overflowed(archive):
    """After a front of which nine tenths crowd into its first tenth."""
    archive.offer(on_plane(line(np.r_[np.linspace(0, 0.1, 900), np.linspace(0.101, 1, 100)])))
    return archive


def middle(archive):
    f = archive.scores.f
    return f[f[:, 0].argsort()[len(f) // 2]][None]


def test_an_overflow_thins_to_80_percent_evenly_however_crowded_the_front():
    u = overflowed(Archive(2, 50)).scores.f[:, 0].sort().values
    assert 38 <= len(u) <= 42
    assert u.diff().max() < 0.07
    assert (u < 0.1).sum() <= 6


def test_there_is_no_grid_before_an_overflow():
    archive = Archive(2, 50)
    archive.offer(on_plane(line(np.linspace(0, 1, 49))))
    archive.offer(on_plane(middle(archive) + SIDEWAYS))
    assert len(archive) == 50


def test_a_cell_changes_hands_only_to_a_point_that_dominates_its_holder():
    archive = overflowed(Archive(2, 50))
    count, holder = len(archive), middle(archive)
    assert archive.offer(on_plane(holder + SIDEWAYS)).tolist() == []
    assert archive.offer(on_plane(holder - 1e-9)).tolist() == [0]
    assert len(archive) == count
    assert torch.equal(middle(archive), holder - 1e-9)


def test_of_two_newcomers_to_an_empty_cell_one_stays():
    archive = Archive(2, 50)
    archive.offer(on_plane(line(np.r_[np.linspace(0, 0.3, 200), np.linspace(0.7, 1, 200)])))
    count, newcomer = len(archive), table([0.503, 0.487])
    archive.offer(on_plane(torch.stack([newcomer, newcomer + SIDEWAYS])))
    assert len(archive) == count + 1


def test_a_new_best_in_one_objective_enters_an_occupied_cell():
    archive = overflowed(Archive(2, 50))
    # The grid starts at the old best values, so the first step beyond one finds an empty cell.
    for step in (1, 2):
        archive.offer(on_plane(table([[0, 1]]) - step * SIDEWAYS))
        assert archive.scores.f[:, 0].min() == -step * 1e-9


def test_the_grid_is_lifted_after_a_generation_in_which_the_archive_has_shrunk():
    settings = tg.MORVGOMEA(population=20, archive_size=50)
    run = Watched(settings, problem_of(plane, 2, 2), torch.full((20, 2), 9.0, dtype=torch.float64))
    run.watch_mixing(skip=True)
    archive = overflowed(run.search.archive)

    def admits_a_neighbour():
        return archive.admits((middle(archive) + SIDEWAYS).numpy())[0]

    run.generation()
    assert not admits_a_neighbour()
    archive.offer(on_plane([[0.21, 0.21]]))
    assert not admits_a_neighbour()
    run.generation()
    assert admits_a_neighbour()
