import numpy as np
import pytest
import torch
from scipy.optimize import LbfgsInvHessProduct

from torchgomea.descent.lbfgs import InverseHessian

ROWS, DIM = 3, 3


def pairs(count, seed=0):
    """Steps `[count, rows, dim]`, and changes that agree with no one Hessian."""
    random = np.random.default_rng(seed)
    s = random.normal(size=(count, ROWS, DIM))
    return torch.tensor(s), torch.tensor(s * random.uniform(0.2, 5, s.shape))


def learned(steps, changes):
    memory = InverseHessian(steps[0])
    return memory, [memory.remember(s, y, None) for s, y in zip(steps, changes, strict=True)]


def scipys_product(steps, changes, gradient):
    return LbfgsInvHessProduct(steps.numpy(), changes.numpy()).matvec(gradient.numpy())


@pytest.mark.parametrize("count", [1, 5, 12, 31])
def test_the_product_is_scipys_for_the_pairs_that_the_ring_holds(count):
    steps, changes = pairs(count)
    memory, _ = learned(steps, changes)
    gradient, held = pairs(1, seed=1)[0][0], slice(-memory.steps.shape[1], None)
    ours = memory.times(gradient, lambda g: g)
    for row in range(ROWS):
        theirs = scipys_product(steps[held, row], changes[held, row], gradient[row])
        np.testing.assert_allclose(ours[row], theirs, rtol=1e-8)


@pytest.mark.parametrize("factor", [-1, 0])
def test_a_pair_without_curvature_is_left_out_for_its_row_alone(factor):
    steps, changes = pairs(4)
    changes[2, 1] *= factor
    memory, curved = learned(steps, changes)
    assert curved[2][:, 0].tolist() == [True, False, True]
    ours = memory.times(steps[0], lambda g: g)
    for row, kept in enumerate([[0, 1, 2, 3], [0, 1, 3]]):
        theirs = scipys_product(steps[kept, row], changes[kept, row], steps[0, row])
        np.testing.assert_allclose(ours[row], theirs, rtol=1e-8)


def test_forgetting_leaves_the_first_approximation():
    steps, changes = pairs(4)
    memory, _ = learned(steps, changes)
    memory.forget()
    assert torch.equal(memory.times(steps[0], lambda g: 2 * g), 2 * steps[0])


def test_long_rows_get_room_for_their_pairs_as_they_come(monkeypatch):
    assert InverseHessian(torch.zeros(1, 10**6), 10**6).steps.shape[1] < 10
    generator = torch.Generator().manual_seed(0)
    steps = torch.randn(30, 2, 5, generator=generator, dtype=torch.float64)
    whole = InverseHessian(steps[0])
    monkeypatch.setattr("torchgomea.descent.lbfgs._FIRST_NUMBERS", 30)
    growing = InverseHessian(steps[0])
    for s in steps:
        for memory in (whole, growing):
            memory.remember(s, s * torch.arange(1, 6), None)
        torch.testing.assert_close(
            growing.times(steps[0], torch.clone), whole.times(steps[0], torch.clone)
        )
    assert growing.steps.shape == whole.steps.shape
