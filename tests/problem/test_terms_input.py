import numpy as np
import pytest
import torch

import torchgomea as tg


@pytest.mark.parametrize("total", [None, lambda v: v[:, 0] @ torch.ones(2)])
def test_a_float32_tensor_in_a_closure_gets_advice(total):
    terms = tg.Terms([[0, 1]], lambda v: v @ torch.ones(2), total=total)
    with pytest.raises(RuntimeError, match=r"data= or shared=.*to.torch.float64"):
        tg.GrayBox(terms, 2, init=(0, 1))([1, 2])


def test_masked_data_is_nan():
    weights = np.ma.array([2.0, -999.0], mask=[False, True])
    terms = tg.Terms([[0], [1]], lambda v, w: v[..., 0] * w.nan_to_num(0), data=[weights])
    assert tg.GrayBox(terms, 2, init=(0, 1))([1, 1]) == 2
