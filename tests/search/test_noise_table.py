import numpy as np
import pytest
import torch
from scipy import stats

import torchgomea_problems as problems
from tests.boxes import task_for


@pytest.mark.parametrize("shape", [(9, 5_000, 1), (3_000, 3, 5), (10, 20, 1)])
def test_noise_is_standard_normal(shape):
    noise = task_for(problems.sphere(2)).wave_noise(*shape)
    assert noise.shape == shape
    assert stats.kstest(noise.flatten().numpy(), "norm").pvalue > 1e-3


def test_solutions_variables_and_waves_are_uncorrelated():
    task = task_for(problems.sphere(2))
    waves = np.stack([task.wave_noise(8, 600).numpy() for _ in range(400)])
    for table in (
        waves[:, :, ::150],
        waves[:, 0, 240:272],
        waves.reshape(100, 4, -1).T[:400, :, 0],
    ):
        correlations = np.corrcoef(table.reshape(400, -1).T)
        assert abs(correlations - np.eye(len(correlations))).max() < 4.5 / 400**0.5


def test_samples_may_overwrite_their_noise():
    first = task_for(problems.sphere(2)).wave_noise(9, 5_000)
    expected = first.clone()
    first.zero_()
    assert torch.equal(task_for(problems.sphere(2)).wave_noise(9, 5_000), expected)
