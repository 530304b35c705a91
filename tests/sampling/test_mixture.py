import numpy as np
import pytest
import torch

from torchgomea import Problem
from torchgomea.sampling.mixture import Mixture
from torchgomea.search.task import Task


def fitted(model, device):
    """Two clusters of two variables, with means 0 and 10 and a correlation of 0.8."""
    task = Task(Problem(sum, 2, init=(0, 1)), torch.Generator(device).manual_seed(0))
    shape = torch.tensor([[1, 0.8], [0, 0.6]], dtype=task.dtype, device=device)
    selection = task.normal(2, 4000, 2) @ shape
    selection[1] += 10
    mixture = Mixture(task, model, 2)
    mixture.fit(selection)
    return mixture, selection


@pytest.mark.parametrize(("model", "r"), [("full", 0.8), ("bayesian", 0.8), ("univariate", 0)])
def test_samples_follow_their_cluster(model, r, device):
    mixture, _ = fitted(model, device)
    labels = np.arange(8000) % 2
    x = mixture.sample(labels, np.zeros(8000)).cpu().numpy()
    for cluster in (0, 1):
        np.testing.assert_allclose(x[labels == cluster].mean(0), 10 * cluster, atol=0.1)
        np.testing.assert_allclose(np.cov(x[labels == cluster].T), [[1, r], [r, 1]], atol=0.1)


def test_mean_shift_and_multiplier_follow_the_registered_cluster(device):
    mixture, selection = fitted("full", device)
    mixture.multipliers[1] = 4
    mixture.reorder(torch.tensor([1, 0], device=device))
    mixture.fit(selection.flip(0) + 1)
    x = mixture.sample(np.zeros(4000, int), np.full(4000, 2.0)).cpu().numpy()
    np.testing.assert_allclose(x.mean(0), 11 + 2 * 4, atol=0.2)
    np.testing.assert_allclose(x.std(0), 2, atol=0.1)


def test_multipliers_grow_on_far_successes_and_shrink_only_when_stalled(device):
    mixture, selection = fitted("full", device)
    far = selection.new_full((1, 2), 13)
    mixture.adapt(far, np.array([1]), np.array([False, False]))
    assert mixture.multipliers.flatten().tolist() == pytest.approx([1, 1 / 0.9])
    mixture.adapt(far[:0], np.array([], int), np.array([True, False]))
    assert mixture.multipliers.flatten().tolist() == pytest.approx([0.9, 1])


def test_multiplier_is_halved_where_samples_keep_leaving_the_bounds(device):
    problem = Problem(sum, 30, lower=0.1, upper=0.3)
    task = Task(problem, torch.Generator(device).manual_seed(0))
    selection = task.start_points(3 * 21).view(3, 21, 30)
    selection[1] = 0.2 + 0.01 * selection[1]
    selection[2] = 0.3
    mixture = Mixture(task, "univariate", 3)
    mixture.multipliers.fill_(4)
    mixture.fit(selection)
    x = mixture.sample(np.arange(90) % 3, np.zeros(90))
    assert 0.1 <= x.min() < x.max() <= 0.3
    assert mixture.multipliers.flatten().tolist() == [2, 4, 4]
