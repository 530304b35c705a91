"""Released checkpoints that hold NumPy scalars, or RV-GOMEA as a single search, still resume."""

import shutil

import numpy as np
import pytest
import torch

import torchgomea as tg
from tests.fixtures.make_settings import DIRECTORY, RUNS, SAVED_EVALUATIONS
from tests.run.cases import assert_same, assert_true_values, quality, sphere

# Another machine may round differently, and then the search takes another path.
pytestmark = pytest.mark.filterwarnings("ignore:checkpoint .* does not replay exactly")


@pytest.mark.parametrize("name", RUNS)
def test_it_opens_and_resumes_twice(name, tmp_path):
    (make, settings), path = RUNS[name], shutil.copy(DIRECTORY / f"{name}.pt", tmp_path)
    opened = tg.minimize(make(), settings, checkpoint=path, max_evals=1)
    assert opened.evaluations == SAVED_EVALUATIONS
    tg.minimize(make(), checkpoint=path, max_evals=600)
    resumed = tg.minimize(make(), settings, checkpoint=path, max_evals=900)
    assert quality(resumed.f) > quality(opened.f)
    assert_true_values(resumed, make())
    torch.load(path, weights_only=True)


def test_a_single_search_goes_on_until_it_converges(tmp_path):
    path = shutil.copy(DIRECTORY / "rv-population.pt", tmp_path)
    floored = tg.Problem(lambda x: sphere()(x).clamp_min(1e-30), 3, lower=-2, upper=3)
    result = tg.minimize(floored, checkpoint=path, max_evals=50_000)
    assert result.stop == "converged"
    assert_same(tg.minimize(floored, checkpoint=path, max_evals=50_000), result)


@pytest.mark.parametrize("value", [np.zeros(2), np.dtype(object), np.datetime64(0, "s")], ids=repr)
def test_nothing_else_of_numpy_is_unpickled(value, tmp_path):
    contents = torch.load(DIRECTORY / "rv-width.pt", weights_only=True)
    torch.save(contents | {"extra": value}, tmp_path / "run.pt")
    with pytest.raises(ValueError, match="is not a torchgomea checkpoint"):
        tg.minimize(sphere(), checkpoint=tmp_path / "run.pt")
