import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist

import torchgomea as tg
from torchgomea_problems import dose_planning
from torchgomea_problems.brachytherapy import LEVELS, REGIONS, dose_points, dwell_positions


def test_indices_equal_a_count_of_dose_points():
    rates = cdist(dwell_positions(6, 5), dose_points(200)).clip(1.5) ** -2
    times = np.random.default_rng(0).uniform(0, 2, (20, 30))
    dose = (times @ rates / np.median(rates[:, :200].sum(0))).reshape(20, 4, 200)
    reached = (dose >= np.array(LEVELS)[:, None]).mean(-1)
    expected = np.stack([reached[:, 0], 1 - reached[:, 1:].max(1)], 1)
    assert np.ptp(expected, axis=0).min() > 0.2
    assert np.allclose(dose_planning(6, 5, 200)(times), expected)


def test_dose_points_fill_their_regions_evenly():
    for points, (centre, half_axes) in zip(
        np.split(dose_points(4000), 4), REGIONS.values(), strict=True
    ):
        radii = np.linalg.norm((points - centre) / half_axes, axis=1)
        assert radii.max() <= 1
        assert np.mean(radii < 0.5) == pytest.approx(1 / 8, abs=0.02)


def test_a_search_beats_every_uniform_plan(device):
    problem = dose_planning(8, 6, 100)
    result = tg.minimize(problem, max_evals=3_000, seed=1, device=device)
    assert torch.allclose(problem(result.x), result.f)
    uniform = problem(np.linspace(0, 3, 100)[:, None] * np.ones(problem.dim))
    assert tg.hypervolume(-result.f, (0, 0)) > tg.hypervolume(-uniform, (0, 0)) + 0.1


def test_a_phantom_too_large_for_memory_is_refused():
    with pytest.raises(ValueError, match="catheters x dwells x points"):
        dose_planning(1_000, 1_000, 1_000)
