import gc
import signal

import pytest
import torch

# The tests use small tensors, and run in several processes.
torch.set_num_threads(1)


def pytest_collection_finish():
    """Or each full collection of garbage would walk through all of torch, and all the tests."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def heeded_ctrl_c():
    """A shell's background job ignores Ctrl-C, so the tests that press it would fail or hang."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture(params=["cpu", "cuda"] if torch.cuda.is_available() else ["cpu"])
def device(request, monkeypatch):
    # The tests' budgets are for small batches. `tests/devices` has those of a GPU's default.
    monkeypatch.setattr("torchgomea.search.batches._GPU_ROWS", 1)
    return torch.device(request.param)
