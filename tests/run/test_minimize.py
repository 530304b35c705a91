import itertools

import moocore
import pytest
import torch

import torchgomea as tg
import torchgomea_problems as problems
from tests.run.cases import BY_NAME, assert_same, assert_true_values, sphere, spheres, two_spheres
from tests.run.toy import Toy
from torchgomea.run import incumbents, state
from torchgomea.run.stopping import Limits
from torchgomea.run.workers import evaluators


def never(x):
    raise AssertionError("bad input must be refused before any evaluation")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"max_evals": 0}, "max_evals must be at least 1"),
        ({"max_evals": "100"}, "max_evals must be one number"),
        ({"max_seconds": -1}, "max_seconds must be above 0"),
        ({"target": float("nan")}, "target must be a number"),
        ({"target_igd": 0.1}, "front="),
        ({"target_hv": 1}, "several objectives"),
        ({"reference": [1]}, "several objectives"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"seed": 1.5}, "seed must be a whole number"),
        ({"dtype": torch.int64}, "dtype must be"),
        ({"device": "gpu"}, "device must be"),
        ({"algorithm": "rv-gomea"}, "algorithm must be settings"),
        ({"algorithm": Toy}, r"write Toy\(\)"),
        ({"x0": [0, 0]}, r"x0 must have shape \[3\]"),
        ({"x0": [[0, 0, 0], [0, 9, 0]]}, "x0 row 1 has 9.0 for variable 1"),
        ({"x0": [0, None, 0]}, "x0 row 0 has nan"),
        ({"callback": 3}, "callback must be a function"),
        ({"executor": 4}, "executor must be"),
        ({"checkpoint": True}, "checkpoint must be a path"),
        ({"checkpoint_seconds": -1}, "checkpoint_seconds must be at least 0"),
        ({"maxevals": 5}, "maxevals"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tg.minimize(tg.Problem(never, 3, lower=-1, upper=1), **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"target": 0}, "use target_igd or target_hv"),
        ({"target_hv": 1}, "give reference="),
        ({"reference": [1, 2, 3]}, "reference must be 2 finite numbers"),
    ],
)
def test_bad_targets_for_several_objectives_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        tg.minimize(tg.Problem(never, 3, lower=-1, upper=1, objectives=2), Toy(), **keywords)


def test_cuda_without_a_gpu_fails_with_the_remedy(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    for start in (tg.minimize, tg.Optimizer):
        with pytest.raises(ValueError, match='no GPU: use device="cpu"'):
            start(sphere(), device="cuda")


@pytest.mark.parametrize("keyword", ["log_dir", "checkpoint"])
def test_a_bad_path_fails_before_the_run(keyword, tmp_path):
    (tmp_path / "file").touch()
    wrong_kind = tmp_path / "file" if keyword == "log_dir" else tmp_path
    for path in (tmp_path / "file" / "inside", wrong_kind):
        with pytest.raises(OSError, match=f"{keyword} {path}"):
            tg.minimize(tg.Problem(never, 3, lower=-1, upper=1), **{keyword: path})


@pytest.mark.parametrize(
    ("fn", "found"),
    [
        (lambda x: x[:, :2].T, r"shape \[2, 8\]"),
        (lambda x: x.sum(), r"shape \[\]"),
        (lambda x: x, r"shape \[8, 3\]"),
        (lambda x: None, "None"),
    ],
)
def test_outputs_are_never_reshaped(fn, found):
    with pytest.raises(ValueError, match=rf"{found}; expected (shape )?\[8, 2\]"):
        tg.minimize(tg.Problem(fn, 3, lower=-1, upper=1, objectives=2), Toy())


def test_fractional_costs_never_pass_the_budget():
    for budget, cost, spent in itertools.product((1, 7, 1001), (0.1, 1 / 3, 1e-4), (0, 0.7, 1002)):
        rows = Limits.read(budget, None).rows(spent, cost, 10**8)
        assert not rows or spent + rows * cost <= budget
        assert spent + (rows + 1) * cost > budget


def test_a_target_is_overshot_by_little():
    values = []

    def fn(x):
        values.extend(spheres(x).tolist())
        return spheres(x)

    result = tg.minimize(tg.Problem(fn, 3, lower=-2, upper=3), Toy(), target=1e-8, seed=1)
    needed = next(i for i, value in enumerate(values) if value <= 1e-8)
    assert result.stop == "target"
    assert needed < result.evaluations <= 1.01 * needed + 2 * Toy().rows


def test_a_target_is_in_the_users_signs_and_needs_a_feasible_point():
    hill = tg.Problem(lambda x: 5 - spheres(x), 3, lower=-2, upper=3, maximize=True)
    assert tg.minimize(hill, Toy(), target=4.999, seed=1).f >= 4.999
    barred = tg.Problem(lambda x: (spheres(x), 1 + spheres(x)), 3, lower=-2, upper=3, constraints=1)
    assert tg.minimize(barred, Toy(), target=100, max_evals=200).stop == "max_evals"


def test_a_target_met_by_the_last_rows_counts():
    assert tg.minimize(sphere(), Toy(), target=100, max_evals=3).stop == "target"


def test_targets_on_igd_and_hypervolume_end_the_run_soon_and_repeatably():
    problem = two_spheres()
    result = tg.minimize(problem, Toy(), target_igd=0.03, seed=1)
    assert result.stop == "target"
    assert moocore.igd(result.f, problem.front) <= 0.03
    assert_same(result, tg.minimize(problem, Toy(), target_igd=0.03, seed=1))
    earlier = tg.minimize(problem, Toy(), max_evals=0.95 * result.evaluations - 16, seed=1)
    assert moocore.igd(earlier.f, problem.front) > 0.03

    result = tg.minimize(problem, Toy(), target_hv=14.3, reference=(4, 4), seed=1)
    assert result.stop == "target"
    assert result.reference.tolist() == [4, 4]
    assert 14.3 <= moocore.hypervolume(result.f, [4, 4]) < 14.35


def test_the_clock_is_read_between_slow_points(monkeypatch):
    clock = [0.0]
    for module in (state, evaluators):
        monkeypatch.setattr(module, "perf_counter", lambda: clock[0])

    def slow(x):
        clock[0] += 60
        return spheres(x)

    problem = tg.Problem(slow, 3, lower=-2, upper=3, batched=False)
    result = tg.minimize(problem, Toy(rows=100), max_seconds=150)
    assert (result.stop, result.evaluations, result.seconds) == ("max_seconds", 3, 180)
    assert_true_values(result, sphere())


def test_the_shortest_time_limit_still_returns_a_point():
    result = tg.minimize(sphere(), Toy(), max_seconds=1e-9)
    assert (result.stop, result.evaluations, result.feasible) == ("max_seconds", 8, True)


def test_float32_start_points_may_lie_on_a_bound():
    problem = sphere(lower=0.1, upper=0.3)
    for x0 in (torch.full((3,), 0.3), torch.full((3,), 0.3).numpy()):
        assert tg.minimize(problem, x0=x0, max_evals=1).x.tolist() == [0.3] * 3


def test_a_callback_sees_each_generation_and_can_end_the_run():
    seen = []

    def callback(result):
        seen.append(result)
        result.x.zero_()  # its own copy
        return len(seen) == 5

    result = tg.minimize(sphere(), Toy(), callback=callback, seed=1)
    assert result.stop == "callback"
    assert [step.evaluations for step in seen] == [24, 48, 72, 96, 120]
    assert {step.stop for step in seen} == {"running"}
    assert_same(result, tg.minimize(sphere(), Toy(), max_evals=120, seed=1))


def test_an_exception_carries_the_best_of_every_point_before_it():
    values = []

    def flaky(x):
        if len(values) == 21:
            raise OSError("licence server down")
        values.append(float(spheres(x)) / 10 ** len(values))
        return values[-1]

    with pytest.raises(OSError, match="licence") as caught:
        tg.minimize(tg.Problem(flaky, 3, lower=1, upper=2, batched=False), Toy())
    result = caught.value.result
    assert (result.stop, result.evaluations, result.f) == ("error", 21, values[-1])


@pytest.mark.parametrize("gray", [True, False])
@pytest.mark.parametrize("budget", [333, 777])
def test_rosenbrock_stopped_inside_a_generation_has_true_values(gray, budget):
    problem = problems.rosenbrock(10) if gray else problems.rosenbrock(10).black_box()
    result = tg.minimize(problem, max_evals=budget, seed=1)
    assert result.closing_evaluations == gray
    assert_true_values(result, problem)


def test_a_front_is_confirmed_in_chunks_and_holds_no_dominated_point(monkeypatch):
    monkeypatch.setattr(incumbents, "_CHUNK_NUMBERS", 100)
    problem = problems.zdt1(30)
    result = tg.minimize(problem, max_evals=600, seed=1)
    assert result.closing_evaluations >= len(result.f) > 10
    assert moocore.is_nondominated(result.f).all()
    assert (result.f[:, 0].diff() > 0).all()
    assert_true_values(result, problem)


def test_the_search_goes_on_if_the_target_proves_unmet():
    def flattering(v):  # too good, except in a full evaluation
        return v[..., 0] ** 2 + (v.shape[1] == 2)

    problem = tg.GrayBox(tg.Terms([[0], [1]], flattering), 2, lower=-2, upper=3)
    result = tg.minimize(
        problem, tg.RVGOMEA(population=20, width=1), target=1e-5, max_evals=400, seed=1
    )
    assert result.stop == "max_evals"
    assert result.f >= 2
    assert 1 < result.closing_evaluations < 40


def test_the_repr_is_short_and_gives_advice():
    text = repr(BY_NAME["mo-gray"].minimize())
    assert all(part in text for part in ("points of 2 objectives", "to confirm", "raise max_evals"))
    assert len(repr(tg.minimize(sphere(1_000), Toy(), max_evals=8))) < 400
    assert all(stop.advice for stop in tg.Stop)
