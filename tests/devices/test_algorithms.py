import pytest

from tests.devices.comparisons import RUNS


@pytest.mark.parametrize("name", RUNS)
def test_a_run_on_the_device_equals_that_on_the_cpu(emulated, name):
    expected, found, devices = emulated("trials", "on_both", name)
    assert devices == {"emulated"}
    assert found == expected
