import numpy as np
import pytest
import torch

from torchgomea.sampling.gaussians import Gaussians, estimate
from torchgomea.sampling.membership import Clusters, Membership
from torchgomea.sampling.variance_scaling import adapt_multipliers


def selection(*shape, device="cpu"):
    return torch.from_numpy(np.random.default_rng(0).normal(size=shape)).to(device).cumsum(-1)


def test_estimates_equal_numpy(device):
    samples = selection(3, 20, 2, 4, device=device)
    gaussians = estimate(samples)
    factor = (gaussians.deviation[..., None] * gaussians.root).cpu().numpy()
    for cluster, index in np.ndindex(3, 2):
        expected = np.cov(samples[cluster, :, index].cpu().numpy().T, bias=True)
        np.testing.assert_allclose(factor[cluster, index] @ factor[cluster, index].T, expected)


def test_a_singular_block_alone_falls_back_to_its_diagonal():
    samples = selection(1, 16, 2, 2)
    samples[0, :, 0] = torch.tensor([-1.0, 1.0]).repeat(8)[:, None]
    root = estimate(samples).root
    assert root[0, 0].tolist() == [[1, 0], [0, 1]]
    assert root[0, 1, 1, 0] > 0.3


def test_each_solution_samples_from_its_own_cluster(device):
    gaussians = estimate(selection(3, 20, 2, 4, device=device))
    labels, noise = np.array([2, 0, 2, 1, 2]), selection(5, 2, 4, device=device)
    clusters = Clusters(labels, 3, device, torch.float64)
    values = gaussians.sample(noise.clone(), clusters)
    turned = (gaussians.root[labels] @ noise[..., None])[..., 0]
    torch.testing.assert_close(
        values, gaussians.mean[labels] + gaussians.deviation[labels] * turned
    )
    torch.testing.assert_close(gaussians.standardise(values, clusters), noise)


@pytest.mark.parametrize(
    ("values", "success", "start", "pooled", "stalled", "expected"),
    [
        ([2, 0], [1, 0], 2, True, False, 2 / 0.9),
        ([0.5, 9], [1, 0], 2, True, False, 2),
        ([2, -2], [1, 1], 2, True, False, 2),
        ([2, -2], [1, 1], 2, False, False, 2 / 0.9),
        ([2, 2], [0, 0], 2, True, False, 1.8),
        ([2, 2], [0, 0], 1, True, False, 1),
        ([2, 2], [0, 0], 1, True, True, 0.9),
        ([0.5, 2], [1, 0], 0.1, True, True, 1),
    ],
)
def test_variance_scaling_follows_the_papers(values, success, start, pooled, stalled, expected):
    multipliers = torch.tensor([[start]], dtype=torch.float32)
    adapt_multipliers(
        multipliers,
        Gaussians(torch.zeros(1, 1, 1), torch.ones(1, 1, 1)),
        torch.tensor(values, dtype=torch.float32).view(2, 1, 1),
        torch.tensor(success, dtype=torch.bool).view(2, 1),
        Membership(),
        pooled=pooled,
        stalled=stalled,
    )
    assert multipliers.item() == pytest.approx(expected)
