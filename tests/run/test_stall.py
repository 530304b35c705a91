"""Runs with no limit."""

import pytest
import torch

import torchgomea as tg
import torchgomea_problems as problems
from tests.run.cases import BY_NAME, spheres, two_spheres
from tests.run.toy import Toy


@pytest.mark.parametrize(("name", "dim"), [("rastrigin", 40), ("rosenbrock", 6)])
def test_a_multi_start_that_makes_progress_is_left_to_run(name, dim):
    result = tg.minimize(getattr(problems, name)(dim).black_box(), target=1e-10, seed=1)
    assert result.stop == "target"


@pytest.mark.parametrize(
    ("value", "stop"), [(1.0, "stalled"), (0.0, "stalled"), (torch.nan, "no_valid_point")]
)
def test_a_flat_function_stalls_after_the_documented_grace(value, stop):
    problem = tg.Problem(lambda x: 0 * x[:, 0] + value, 2, lower=0, upper=1)
    result = tg.minimize(problem, Toy(rows=100))
    assert result.stop == stop
    assert result.evaluations == 12_000 + (5 * 100 if stop == "stalled" else 0)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-30, 0), (1e6, 0), (1, 1e3)])
def test_the_rule_waits_for_progress_at_any_scale(scale, offset):
    problem = tg.Problem(lambda x: offset + scale * spheres(x), 2, lower=-2, upper=3)
    result = tg.minimize(problem, Toy(rows=100), seed=1)
    assert result.stop == "stalled"
    assert result.x.abs().max() < 1e-6


def test_a_front_stalls_once_it_is_good():
    result = tg.minimize(two_spheres(2), Toy(rows=1_000), seed=1)
    assert result.stop == "stalled"
    assert result.history["igd"][-1] < 0.005


def test_a_target_below_float32_precision_ends_and_says_why():
    problem = tg.Problem(lambda x: ((x - 1e4) ** 2).sum(-1) + 1e-8, 2, lower=0, upper=2e4)
    result = tg.minimize(problem, dtype=torch.float32, target=1e-10, seed=1)
    assert result.stop == "stalled"
    assert result.f < 1e-4


def test_a_single_population_ends_when_it_has_converged():
    problem = BY_NAME["rv"].problem(then=lambda f: 1 + f)
    result = tg.minimize(problem, tg.RVGOMEA(population=20), max_evals=1e6, seed=1)
    assert result.stop == "converged"
    assert result.f < 1 + 1e-10
