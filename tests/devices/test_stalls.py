"""Read-backs and copies to the device, each of which makes a GPU wait."""

import pytest

import torchgomea as tg
from torchgomea.linkage import Univariate


def stalls(counts):
    return counts["read-backs"] + counts["copies"]


@pytest.mark.parametrize(
    ("name", "black", "settings"),
    [
        ("sphere", False, tg.RVGOMEA(width=2)),
        ("rosenbrock", False, tg.RVGOMEA(width=2)),
        ("rosenbrock", True, tg.RVGOMEA(Univariate(), width=2)),
        ("soreb", False, tg.RVGOMEA(width=1)),
        ("soreb", False, tg.RVGOMEA(sampler="cma", width=1)),
    ],
)
def test_waves_for_one_objective_never_stall(emulated, name, black, settings):
    for counts in emulated("counts", "generations", name, 100, black, settings, 100, 2):
        assert stalls(counts) <= 15 < len(counts["rows"])


@pytest.mark.parametrize("name", ["zdt1", "genmed_convex"])
def test_waves_for_two_objectives_never_stall_on_a_black_box(emulated, name):
    settings = tg.MORVGOMEA(width=2)
    for counts in emulated("counts", "generations", name, 40, True, settings, 100, 2):
        assert stalls(counts) <= 15 < len(counts["rows"])


def test_steps_of_descents_on_a_black_boxs_front_never_stall(emulated):
    steps = emulated("counts", "front_steps")
    assert len(steps) > 5
    assert not any(map(stalls, steps))


@pytest.mark.parametrize("black", [False, True])
def test_steps_of_a_batch_of_descents_never_stall(emulated, black):
    counts = emulated("counts", "hop_steps", "rosenbrock", 10, black)
    assert counts["rows"] == [50] * 10
    assert counts["gain"] > 0
    assert stalls(counts) == 0


def test_steps_of_dense_descents_never_stall(emulated):
    steps = emulated("counts", "dense_steps")
    assert len(steps) > 5
    assert not any(map(stalls, steps))


def test_waves_on_terms_that_were_found_never_stall(emulated):
    for counts in emulated("counts", "traced_waves"):
        assert stalls(counts) <= 15 < len(counts["rows"])


@pytest.mark.parametrize("black", [False, True])
@pytest.mark.parametrize("name", ["sphere", "zdt1"])
def test_calls_and_stalls_do_not_grow_with_the_batch(emulated, name, black):
    most = []
    for dim, population, clusters in ((10, 200, 4), (40, 600, 12)):
        settings = tg.RVGOMEA(Univariate(), population=population, width=dim)
        if name == "zdt1":
            settings = tg.MORVGOMEA(population=population, clusters=clusters, width=dim)
        # Some branches, such as that of a lucky change, are not taken in every generation.
        found = emulated("counts", "generations", name, dim, black, settings, 1, 7)
        most.append((max(counts["calls"] for counts in found), max(map(stalls, found))))
    (few_calls, few_stalls), (calls, many_stalls) = most
    assert calls <= 1.1 * few_calls
    assert many_stalls <= 1.1 * few_stalls
