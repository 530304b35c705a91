from math import log

import numpy as np
import pytest
import torch
from sklearn.datasets import load_digits
from sklearn.metrics import log_loss

import torchgomea as tg
from torchgomea_problems import two_task_network


def test_losses_equal_scikit_learns():
    problem = two_task_network()
    x = np.random.default_rng(0).uniform(-1, 1, problem.dim)
    network = problem.load(x)
    odd, large = network(network.images).sigmoid().detach().T
    digits = load_digits().target
    expected = [log_loss(digits % 2, odd), log_loss(digits >= 5, large)]
    assert problem(x).tolist() == pytest.approx(expected)


def test_building_leaves_the_global_generator_alone():
    before = torch.get_rng_state()
    two_task_network()
    assert torch.equal(before, torch.get_rng_state())


def test_the_hybrid_learns_both_tasks_and_finds_a_trade_off(device):
    hybrid = tg.UHVHybrid(points=3, reference=(log(2), log(2)))
    result = tg.minimize(two_task_network(1), hybrid, max_evals=3_000, seed=1, device=device)
    assert (result.f.amin(0) < 0.45).all()
    assert result.f[:, 0].argmin() != result.f[:, 1].argmin()
