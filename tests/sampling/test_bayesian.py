from graphlib import TopologicalSorter

import numpy as np
import pytest
import torch

from torchgomea.sampling.bayesian import MAX_PARENTS, estimate_networks
from torchgomea.sampling.gaussians import estimate
from torchgomea.sampling.membership import Membership


def correlated(samples, dim, seed):
    random = np.random.default_rng(seed)
    return random.normal(size=(samples, dim)) @ random.normal(size=(dim, dim))


def fit(x, device="cpu"):
    return estimate_networks(torch.from_numpy(x).to(device)[None, :, None])


def covariance(gaussians):
    factor = gaussians.deviation[0, 0, :, None] * gaussians.root[0, 0]
    return (factor @ factor.T).cpu().numpy()


def residual(x, child, parents):
    inputs = np.column_stack([np.ones(len(x)), x[:, parents]])
    return x[:, child] - inputs @ np.linalg.lstsq(inputs, x[:, child], rcond=None)[0]


def parents_of(networks):
    arcs = networks.inverse[0, 0].cpu().numpy() != 0
    return {i: [j for j in np.flatnonzero(row) if j != i] for i, row in enumerate(arcs)}


def descendants(parents, node):
    children = [child for child in parents if node in parents[child]]
    return {node}.union(*(descendants(parents, child) for child in children))


@pytest.mark.parametrize("seed", range(4))
def test_graph_is_acyclic_and_no_allowed_arc_would_pay(seed, device):
    x = correlated(200, 9, seed)
    parents = parents_of(fit(x, device))
    TopologicalSorter(parents).prepare()
    assert max(map(len, parents.values())) == MAX_PARENTS
    for child, own in parents.items():
        if len(own) < MAX_PARENTS:
            for other in set(parents) - descendants(parents, child):
                ratio = residual(x, child, own).var() / residual(x, child, [*own, other]).var()
                assert len(x) * np.log(ratio) <= np.log(len(x))


def test_standardised_values_are_least_squares_residuals(device):
    x = correlated(60, 8, 0)
    networks = fit(x, device)
    found = networks.standardise(torch.from_numpy(x).to(device)[:, None], Membership())[:, 0]
    for child, own in parents_of(networks).items():
        expected = residual(x, child, own)
        np.testing.assert_allclose(found[:, child].cpu(), expected / expected.std(), atol=1e-8)


def test_a_chain_is_found_and_independent_variables_are_left_alone():
    x = np.random.default_rng(0).normal(size=(5000, 8))
    x[:, :5] = x[:, :5].cumsum(1)
    networks = fit(x)
    assert not any(parents_of(networks)[child] for child in (5, 6, 7))
    np.testing.assert_allclose(covariance(networks), np.cov(x.T), atol=0.1)


def test_a_complete_graph_is_the_full_model():
    x = correlated(5000, 3, 1)
    full = estimate(torch.from_numpy(x)[None, :, None])
    np.testing.assert_allclose(covariance(fit(x)), covariance(full), rtol=1e-9)


def test_clusters_are_fitted_as_if_alone():
    tables = np.stack([correlated(40, 7, seed) for seed in range(3)])
    tables[1] = np.random.default_rng(0).normal(size=(40, 7))
    together = estimate_networks(torch.from_numpy(tables)[:, :, None])
    for cluster, x in enumerate(tables):
        torch.testing.assert_close(together.root[cluster], fit(x).root[0])


@pytest.mark.parametrize("samples", [2, 4, 30])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_constant_and_copied_variables(samples, dtype):
    x = correlated(samples, 8, 0).astype(dtype)
    x[:, 0], x[:, 1], x[:, 2] = 3, x[:, 4], x[:, 4] - 2 * x[:, 5]
    networks = fit(x)
    noise = torch.ones(1, 1, 8, dtype=networks.mean.dtype)
    sample = networks.sample(noise, Membership())
    assert sample.isfinite().all()
    assert sample[0, 0, 0] == 3
    assert networks.standardise(sample, Membership()).isfinite().all()
