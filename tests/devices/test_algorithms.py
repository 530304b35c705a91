import pytest

from tests.devices.comparisons import RUNS


@pytest.mark.parametrize("name", RUNS)
def test_a_run_on_the_device_equals_that_on_the_cpu(emulated, name):
    expected, found, devices = emulated("trials", "on_both", name)
    assert devices == {"emulated"}
    assert found == expected


@pytest.mark.parametrize(
    "keywords", [{"x0": [0.5, 0.5]}, {"constraints": 1, "differentiable": True}]
)
def test_instances_are_solved_there_as_on_the_cpu(emulated, keywords):
    expected, found = emulated("trials", "each", keywords)
    assert found == (*expected[:2], "emulated")


@pytest.mark.parametrize(
    "name",
    [
        *("lattice", "dtlz2", "road", "packing", "optical_flow", "upscaling", "knapsacks"),
        *("gather", "unlike pieces", "bucketize", "grouped", "scatter_reduce", "sort", "pdist"),
    ],
)
def test_terms_are_found_and_searched_there_as_on_the_cpu(emulated, name):
    expected, found = emulated("trials", "traced", name)
    assert not expected[0].startswith("none")
    assert found == expected
