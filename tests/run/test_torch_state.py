"""The caller's torch modes reach the function, and leave the search as it is."""

from contextlib import contextmanager
from functools import partial

import pytest
import torch

import torchgomea as tg
from tests.run.cases import assert_same, cases, distances, spheres
from torchgomea_problems import zdt1


@contextmanager
def default_dtype(dtype):
    torch.set_default_dtype(dtype)
    try:
        yield
    finally:
        torch.set_default_dtype(torch.float32)


MODES = {
    "inference": torch.inference_mode,
    "no_grad": torch.no_grad,
    "float64": partial(default_dtype, torch.float64),
    "bfloat16": partial(default_dtype, torch.bfloat16),
    "autocast": partial(torch.autocast, "cpu"),
}


@cases()
def test_a_run_is_the_same_in_every_mode(case):
    keywords = {"dtype": torch.float32, "max_evals": case.evaluations // 3}
    expected = case.minimize(**keywords)
    for mode in MODES.values():
        with mode():
            result = case.minimize(**keywords)
        assert_same(result, expected)


def test_the_function_keeps_the_callers_modes():
    seen = set()

    def fn(x):
        seen.add((torch.is_autocast_enabled("cpu"), torch.is_grad_enabled()))
        return spheres(x)

    with torch.no_grad(), torch.autocast("cpu"):
        tg.minimize(tg.Problem(fn, 3, init=(0, 1)), tg.AMaLGaM(), max_evals=100)
    assert seen == {(True, False)}


def test_gradients_pass_through_tensors_made_in_inference_mode():
    def run():
        weights, calls = torch.tensor([1.0, 2.0, 3.0], dtype=torch.float64), torch.zeros(())

        def fn(x):
            calls.add_(1)
            return distances((x * weights)[..., None]).sum(-2)

        problems = tg.Problem(fn, 3, init=(0, 1), objectives=2), zdt1(4)
        results = [tg.minimize(each, tg.UHVAdam(), max_evals=45, seed=1) for each in problems]
        assert calls == 5
        for problem in problems:
            tg.check(problem, gradients=True)
        return results

    with torch.inference_mode():
        results = run()
    for result, expected in zip(results, run(), strict=True):
        assert_same(result, expected)


@pytest.mark.parametrize("mode", MODES.values(), ids=MODES)
def test_ask_and_tell_may_change_mode_between_calls(mode, tmp_path):
    problem = zdt1(4)
    with mode():
        optimizer = tg.Optimizer(problem, tg.MORVGOMEA(population=20), seed=1)
        optimizer.tell(problem(optimizer.ask()))
        optimizer.save(tmp_path / "run.pt")
        loaded = tg.Optimizer.load(tmp_path / "run.pt", problem)
    for each in (optimizer, loaded) * 5:
        each.tell(problem(each.ask()))
    assert_same(optimizer.result(), loaded.result())
