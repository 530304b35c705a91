import pytest
import torch

# The tests use small tensors, and run in several processes.
torch.set_num_threads(1)


@pytest.fixture(params=["cpu", "cuda"] if torch.cuda.is_available() else ["cpu"])
def device(request, monkeypatch):
    # The tests' budgets are for small batches. `tests/devices` has those of a GPU's default.
    monkeypatch.setattr("torchgomea.search.batches._GPU_ROWS", 1)
    return torch.device(request.param)
