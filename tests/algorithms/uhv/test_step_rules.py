import math

import pytest
import torch

from torchgomea.algorithms.uhv.step_rules import GAMO, Adam, LineApproximation, Plain


def start(kind, x, step_size=0.1):
    return kind(x, x.new_full((len(x), 1, 1), step_size))


def test_adam_equals_that_of_torch(device):
    gradients = torch.randn(20, 2, 3, 4, generator=torch.Generator().manual_seed(1))
    x = torch.zeros(2, 3, 4, dtype=torch.float64, device=device)
    twin, rule = x.clone().requires_grad_(), start(Adam, x)
    optimizer = torch.optim.Adam([twin], lr=0.1, eps=1e-16)
    for gradient in gradients.to(x):
        x, twin.grad = rule.move(x, gradient), gradient
        optimizer.step()
    torch.testing.assert_close(x, twin.detach())


def test_only_a_set_that_got_worse_shrinks_its_step():
    x = torch.zeros(2, 1, 1, dtype=torch.float64)
    rule = start(Plain, x)
    rule.adapt([True, False], [0, 0])
    assert rule.move(x, x + 2).flatten().tolist() == pytest.approx([-0.198, -0.2])


def test_ga_mo_follows_agreement_up_to_the_spread_of_the_set():
    x = torch.tensor([[[0.0], [1], [3]]], dtype=torch.float64)
    rule = start(GAMO, x)
    rule.move(x, torch.ones_like(x))
    moved = rule.move(x, x.new_tensor([[[5.0], [-5], [0]]]))
    steps = [-0.1 * math.exp(0.07), 0.1 * math.exp(-0.07), 0]
    assert (moved - x).flatten().tolist() == pytest.approx(steps)
    torch.testing.assert_close(start(GAMO, x, 9).move(x, x + 1), x - 0.35 * (1 + 3))


def test_line_approximation_keeps_the_chosen_length_unless_it_was_worse():
    x = torch.zeros(2, 1, 1, dtype=torch.float64)
    rule = start(LineApproximation, x, 1)
    assert rule.move(x, x - 1).flatten().tolist() == [0.01, 0.05, 0.1, 0.5, 0.99, 1, 1.5, 2] * 2
    rule.adapt([False, True], [7, 7])
    assert rule.step_size.flatten().tolist() == [2, 0.01]
