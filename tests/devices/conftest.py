from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest

from tests.devices.child import call


@pytest.fixture(scope="session")
def emulated():
    """Calls `function` of a module in this folder, in a process where the device cannot leak."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        yield lambda *arguments: pool.submit(call, *arguments).result()
