"""Mixing under torch's global settings for devices. `tests/devices` has a second device."""

import pytest
import torch

import torchgomea as tg
import torchgomea_problems as problems
from tests.boxes import random_gray_box
from torchgomea import linkage

CASES = {
    "sum": (lambda: problems.rosenbrock(12), tg.RVGOMEA(linkage.FixedTree(4), "cma")),
    "traced": (lambda: tg.Problem(lambda x: x.diff().abs().amax(1), 70, init=(0, 1)), None),
    "portfolio": (lambda: problems.sphere(5).black_box(), tg.RVGOMEA()),
    "tree": (lambda: problems.zdt1(6), tg.MORVGOMEA(linkage.Tree())),
    "tchebycheff": (lambda: problems.dtlz2(8, 3), tg.MORVGOMEA(sampler="cma")),
    "long": (lambda: random_gray_box(0, "long"), tg.MORVGOMEA(population=12)),
    "additive": (lambda: random_gray_box(0, "vector-sum"), tg.MORVGOMEA()),
}


@pytest.mark.parametrize("case", CASES)
def test_no_tensor_is_made_without_a_device(case):
    make, settings = CASES[case]
    expected = tg.minimize(make(), settings, max_evals=1500, seed=0)
    with torch.device("meta"):
        result = tg.minimize(make(), settings, max_evals=1500, seed=0, device="cpu")
    assert torch.equal(result.x, expected.x)


@pytest.mark.parametrize("case", ["sum", "portfolio", "tchebycheff"])
def test_deterministic_mode_is_supported(case, device):
    make, settings = CASES[case]
    torch.use_deterministic_algorithms(True)
    try:
        runs = [tg.minimize(make(), settings, max_evals=500, seed=0, device=device) for _ in "ab"]
    finally:
        torch.use_deterministic_algorithms(False)
    assert torch.equal(runs[0].x, runs[1].x)
