import numpy as np
import pytest
import torch

import torchgomea as tg

GAP = np.ma.array([0.5, 0.5], mask=[False, True])


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"lower": GAP, "upper": 1}, "lower is None or NaN for variable 1"),
        ({"bounds": [(0, 1), GAP]}, "NaN for variable 1"),
        ({"init": (0, GAP)}, "NaN for variable 1"),
        ({"init": (0, 1), "objectives": 2, "front": [GAP]}, "front holds a NaN"),
    ],
)
def test_masked_arguments_are_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        tg.Problem(sum, 2, **keywords)


def test_masked_and_complex_start_points_are_refused():
    problem = tg.Problem(sum, 2, bounds=(0, 1))
    with pytest.raises(ValueError, match="x0 row 0 has nan for variable 1"):
        tg.Optimizer(problem, x0=GAP)
    for x0 in (np.array([1j, 0]), torch.tensor([1j, 0])):
        with pytest.raises(TypeError, match=r"x0 .*complex"):
            tg.Optimizer(problem, x0=x0)
