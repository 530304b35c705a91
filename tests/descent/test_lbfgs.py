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
