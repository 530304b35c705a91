"""A problem without a minimum gets a stop of its own, and no other does."""

import numpy as np
import pytest
import torch
from scipy import optimize

import torchgomea as tg


@pytest.mark.parametrize(
    "function", [lambda x: x[0] ** 2 - x[1], lambda x: x[0] ** 2 - np.exp(min(x[1], 709))]
)
def test_scipys_method_says_so_soon(function):
    found = optimize.minimize(function, [1, 1], method=tg.scipy_method, options={"seed": 1})
    assert (found.success, found.status) == (False, 3)
    assert found.nfev < 1_000
    assert "no optimum" in found.message


@pytest.mark.parametrize("algorithm", [tg.Hybrid(), tg.RVGOMEA(), tg.AMaLGaM()], ids=repr)
@pytest.mark.parametrize("suffix", ["npz", "json"])
def test_every_search_says_so_and_the_stop_is_saved(algorithm, suffix, tmp_path):
    problem = tg.Problem(lambda x: x[:, 0], 1, lower=0, init=(0, 1), maximize=True)
    result = tg.minimize(problem, algorithm, max_evals=20_000, seed=1)
    result.save(path := tmp_path / f"result.{suffix}")
    assert result.stop == tg.Result.load(path).stop == "unbounded"


@pytest.mark.parametrize("bound", [1e30, torch.inf])
def test_a_distant_minimum_is_none(bound):
    def function(x):
        return (x[:, 0] / 1e12 - 1).abs() if bound == torch.inf else -x[:, 0]

    problem = tg.Problem(function, 2, upper=bound, init=(0, 1))
    result = tg.minimize(problem, max_evals=2_000, seed=1)
    assert result.stop == "max_evals"
    assert float(result.x[0]) == pytest.approx(1e12 if bound == torch.inf else bound)
