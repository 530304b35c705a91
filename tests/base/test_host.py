"""NumPy 1 on Windows makes int32 indices, which `gather` and `scatter` refuse before torch 2.8."""

import numpy as np
import pytest
import torch

import torchgomea as tg
from torchgomea.base.host import to_device
from torchgomea.base.indexing import as_index

CPU, INDICES = torch.device("cpu"), np.array([2, 0, 1], np.int32)


@pytest.mark.parametrize("convert", [to_device, as_index])
def test_indices_are_widened(convert):
    index = convert(INDICES, CPU)
    assert (index.dtype, index.tolist()) == (torch.int64, [2, 0, 1])


def test_masks_and_floats_are_not():
    assert to_device(INDICES > 0, CPU).dtype == torch.bool
    assert to_device(INDICES.astype(np.float32), CPU).dtype == torch.float32


def test_the_indices_of_terms_are_widened():
    terms = tg.Terms(INDICES[:, None], torch.mul, [INDICES], shared=[INDICES])
    assert {t.dtype for t in (terms.variables, *terms.data, *terms.shared)} == {torch.int64}
