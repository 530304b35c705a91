"""What users run into, for every algorithm."""

import random
from functools import partial

import numpy as np
import pytest
import torch

import torchgomea as tg
from tests.run.cases import (
    DIM,
    Spy,
    assert_same,
    assert_true_values,
    cases,
    distances,
    quality,
    raising,
)


@cases()
@pytest.mark.parametrize("budget", [1, 5, 1_001])
def test_the_budget_is_used_up_and_never_passed(case, budget, device):
    spy = Spy()
    result = case.minimize(case.problem(spy), max_evals=budget, device=device)
    assert spy.evaluations == result.evaluations + result.closing_evaluations
    assert result.stop == "max_evals"
    assert budget - case.gray <= result.evaluations <= budget
    assert case.gray or not result.closing_evaluations
    assert result.x.device.type == result.f.device.type == device.type
    assert_true_values(result, case.problem())


@cases()
@pytest.mark.parametrize("bad", [torch.nan, torch.inf])
def test_invalid_points_rank_last(case, bad):
    def term(v):
        return distances(v) + torch.where(v > 1.5, bad, 0.0)

    result = case.minimize(case.problem(term))
    assert result.stop == "max_evals"
    assert result.feasible
    assert result.x.max() <= 1.5
    assert_true_values(result, case.problem())


@cases()
def test_a_function_that_is_always_nan_is_reported(case):
    result = case.minimize(case.problem(then=lambda f: f * torch.nan), max_evals=500)
    assert result.stop == "no_valid_point"
    assert not result.feasible
    assert 499 <= result.evaluations <= 500
    assert result.f.isnan().all()
    assert "finite" in repr(result)


@cases()
def test_an_impossible_constraint_gives_the_least_violation(case):
    seen = []

    def constrained(f):
        g = 1 + (f if case.objectives == 1 else f[..., 0])
        seen.append(float(g.detach().nan_to_num(torch.inf).min()))
        return f, g

    problem = case.problem(then=constrained, constraints=1)
    result = case.minimize(problem)
    assert not result.feasible
    assert "least violation" in repr(result)
    assert 1 <= result.violation.min() < seen[0]
    torch.testing.assert_close(problem(result.x)[1][..., 0], result.violation)
    if not case.kind.startswith("UHV"):  # these rank whole sets
        assert result.violation.max() <= min(seen) + 1e-2


@cases()
def test_a_seed_repeats_a_run_whatever_the_function_draws(case):
    def drawing(v):
        torch.rand(3)
        return distances(v)

    def global_state():
        legacy = np.random.get_state()  # noqa: NPY002
        return torch.get_rng_state().tolist(), legacy[1].tolist(), legacy[2], random.getstate()

    before = global_state()
    first = case.minimize(seed=None)
    assert global_state() == before
    assert torch.is_grad_enabled()
    assert_same(first, case.minimize(case.problem(drawing), seed=first.seed))


@cases()
def test_a_run_needs_neither_grad_mode_nor_a_default_device(case):
    problem, expected = case.problem(), case.minimize()
    with torch.no_grad(), torch.device("meta"):
        result = case.minimize(problem, device="cpu")
        assert not torch.is_grad_enabled()
    assert_same(result, expected)


@cases()
@pytest.mark.parametrize("rows", [1, 3])
def test_the_result_is_no_worse_than_x0(case, rows):
    x0 = torch.tensor([[0.001], [0.5], [1.0]], dtype=torch.float64).expand(3, DIM)[:rows]
    start = case.problem()(x0)
    result = case.minimize(x0=x0.squeeze(0).tolist(), max_evals=case.evaluations // 4)
    # A few points are the best only for the reference point that they were placed for.
    worth = partial(tg.hypervolume, reference=result.reference) if "UHV" in case.kind else quality
    assert worth(result.f) >= worth(start.min() if case.objectives == 1 else start)


@cases()
def test_float32_is_kept_and_no_point_leaves_the_bounds(case):
    def term(v):
        assert v.dtype == torch.float32
        assert v.double().min() >= 0.1
        assert v.double().max() <= 0.3
        return distances(v)

    problem = case.problem(term, lower=[0.1] * DIM, upper=[0.3] * DIM)
    result = case.minimize(problem, dtype=torch.float32, x0=[0.3] * DIM)
    assert result.x.dtype == result.f.dtype == torch.float32
    assert result.feasible


@cases()
def test_maximising_is_the_same_search_in_the_users_signs(case):
    signs = torch.tensor([1.0, -1.0] if case.objectives == 2 else -1.0, dtype=torch.float64)
    twin = case.problem(then=lambda f: f * signs, maximize=(signs < 0).tolist())
    changes = {"reference": (40, -40)} if "reference" in case.settings else {}
    result = tg.minimize(twin, case.algorithm(**changes), seed=1, max_evals=case.evaluations)
    expected = case.minimize()
    assert torch.equal(result.x, expected.x)
    assert torch.equal(result.f, expected.f * signs)
    if case.objectives == 1:
        assert result.history["best"][-1] == result.f
    else:
        assert torch.equal(result.reference, expected.reference * signs)
        assert result.history["hypervolume"][-1] == pytest.approx(
            tg.hypervolume(result.f, result.reference, maximize=[False, True])
        )


@cases()
def test_ctrl_c_in_the_function_returns_the_best_so_far(case):
    spy = Spy(case.evaluations // 2, raising(KeyboardInterrupt))
    result = case.minimize(case.problem(spy))
    assert result.stop == "interrupted"
    assert_same(result, case.minimize(max_evals=result.evaluations))


@cases()
def test_a_wrong_shape_fails_on_the_first_call(case):
    spy = Spy()
    problem = case.problem(spy, then=lambda f: torch.stack([f, f, f], -1).flatten(1))
    with pytest.raises(ValueError, match=r"of shape \[\d+, [36]\]; expected \[\d+(, 2)?\]"):
        case.minimize(problem)
    assert spy.calls == 1


@cases(lambda case: not case.gray)
def test_a_function_of_one_point_is_counted_and_confirmed(case):
    spy = Spy()
    result = case.minimize(case.problem(spy, batched=False), max_evals=203)
    assert spy.calls == result.evaluations == 203
    assert_true_values(result, case.problem())
