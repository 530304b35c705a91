"""Large solution sets take other code than small ones, to the same values."""

import numpy as np
import pytest
import torch

from torchgomea.algorithms.uhv import indicator, slots, sweep


def solution_sets(objectives, device):
    f = torch.rand(6, 30, objectives, dtype=torch.float64, generator=torch.manual_seed(objectives))
    f[1] /= f[1].norm(dim=1, keepdim=True) * 1.2  # all on the front
    f[2] += 1  # none within the reference
    f[3, 0] = -1  # one dominates all
    f[4, 20:] = f[4, :10]  # repeats
    return f.to(device)


@pytest.mark.parametrize("objectives", [2, 3])
def test_values_and_weights_agree(objectives, device):
    f, reference = solution_sets(objectives, device), [0.9, 0.95, 0.85][:objectives]
    expected = indicator.uhv_and_weights(f, reference)
    torch.testing.assert_close(sweep.uhv_and_weights(f, reference), expected, rtol=0, atol=1e-14)
    tied = (f * 5).round() / 5
    expected = indicator.full_uhv(tied, reference)
    torch.testing.assert_close(sweep.full_uhv(tied, reference), expected, rtol=0, atol=1e-14)
    assert sweep.uhv_and_weights(tied, reference)[1].isfinite().all()


def test_slots_are_matched_alike(device, monkeypatch):
    f = solution_sets(3, device)
    means = slots.slot_means(f)
    expected = slots.slot_order(f, means)
    monkeypatch.setattr(slots, "MOST_BATCHED_POINTS", 0)
    assert torch.equal(slots.slot_order(f, means), expected)
    tied = (f * 2).round()
    order = slots.slot_order(tied, tied[0]).cpu().numpy()
    assert (np.sort(order) == np.arange(30)).all()
