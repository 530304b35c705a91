import time
from concurrent.futures import ThreadPoolExecutor
from math import inf

import pytest
import torch

import torchgomea as tg
from tests.run.cases import BY_NAME, Spy, assert_same, cases, raising, sphere, spheres
from tests.run.toy import Toy
from torchgomea.run import record


def assert_equal(found, expected):
    torch.testing.assert_close(found, expected, rtol=0, atol=0, equal_nan=True)


def assert_same_record(first, second):
    assert first.evaluated.left_out == second.evaluated.left_out
    for name in ("x", "f", "violation", "g"):
        assert_equal(getattr(first.evaluated, name), getattr(second.evaluated, name))


def toy(problem=None, **keywords):
    return tg.minimize(problem or sphere(), Toy(), **{"seed": 1, "record": True} | keywords)


@cases()
def test_recording_keeps_true_values_changes_nothing_and_resumes(case, tmp_path):
    budget, path = min(case.evaluations, 300) + 1, tmp_path / "state.pt"
    plain, result = case.minimize(max_evals=budget), case.minimize(max_evals=budget, record=True)
    assert plain.evaluated is None
    assert_same(plain, result)
    seen = result.evaluated
    torch.testing.assert_close(seen.f, case.problem()(seen.x), rtol=1e-12, atol=1e-30)
    assert (seen.violation, seen.g) == (None, None)
    assert case.gray or len(seen) == budget
    assert (result.x.reshape(-1, 1, 4) == seen.x).all(-1).any(-1).all()
    case.minimize(max_evals=budget // 2, record=True, checkpoint=path)
    assert_same_record(case.minimize(max_evals=budget, checkpoint=path), result)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_the_record_is_what_the_function_saw_and_gave(dtype, device):
    calls = []

    def fn(x):
        f = x.sum(-1).where(x[:, 0] != 2, torch.nan)
        calls.append((x, f, x[:, 1:] - 1))
        return calls[-1][1:]

    kinds = {"integer": [True, False, False], "log": [False, True, False]}
    problem = tg.Problem(
        fn,
        3,
        bounds=(0.5, 4),
        constraints=2,
        equalities=1,
        equality_tolerance=1e-4,
        maximize=True,
        **kinds,
    )
    result = tg.minimize(problem, max_evals=123, record=True, seed=1, dtype=dtype, device=device)
    x, f, g = (torch.cat(column).cpu() for column in zip(*calls, strict=True))
    seen = result.evaluated
    assert_equal([seen.x, seen.f, seen.g], [x, f, g])
    assert len(seen) == 123
    assert f.isnan().any()
    violation = g[:, 0].clamp_min(0) + (g[:, 1].abs() - 1e-4).clamp_min(0)
    torch.testing.assert_close(seen.violation, violation.where(~f.isnan(), inf))


def test_a_failed_attempt_at_autograd_is_no_failed_point():
    terms = tg.Terms([[0], [1]], lambda v: torch.from_numpy(v.numpy()[..., 0] ** 2))
    result = tg.minimize(tg.GrayBox(terms, 2, bounds=(-1, 2)), max_evals=200, seed=1, record=True)
    torch.testing.assert_close(result.evaluated.f, result.evaluated.x.square().sum(-1))


def test_workers_that_finish_in_any_order_give_the_serial_record():
    def uneven(x):
        time.sleep(0.004 * float(x[0] > 0))
        return spheres(x)

    problem = tg.Problem(uneven, 3, bounds=(-2, 3), batched=False)
    with ThreadPoolExecutor(4) as threads:
        assert_same_record(toy(problem, max_evals=29, executor=threads), toy(max_evals=29))


@pytest.mark.parametrize("error", [RuntimeError("no mesh"), KeyboardInterrupt()])
def test_a_broken_run_has_its_record_and_resumes_it(error, tmp_path):
    case, path = BY_NAME["rv"], tmp_path / "state.pt"
    problem = case.problem(Spy(13, raising(error)), batched=False)
    try:
        broken = toy(problem, max_evals=40, checkpoint=path)
    except RuntimeError as raised:
        broken = raised.result
    assert_same_record(broken, toy(problem, max_evals=13))
    assert_same_record(toy(problem, max_evals=14, checkpoint=path), toy(problem, max_evals=14))
    assert_same_record(toy(problem, max_evals=40, checkpoint=path), toy(problem, max_evals=40))


def test_a_checkpoint_that_does_not_replay_keeps_its_record(tmp_path):
    first = toy(max_evals=29, checkpoint=(path := tmp_path / "state.pt"))
    saved = torch.load(path, weights_only=True)
    saved["setup"]["device"] = "cuda"
    torch.save(saved, path)
    with pytest.warns(UserWarning, match="does not replay"):
        resumed = toy(max_evals=50, checkpoint=path)
    assert len(resumed.evaluated) == 50
    assert_equal(resumed.evaluated.x[:29], first.evaluated.x)


def test_a_record_that_starts_late_says_so(tmp_path):
    toy(max_evals=16, record=False, checkpoint=(path := tmp_path / "state.pt"))
    assert torch.load(path, weights_only=True)["record"] is None
    with pytest.warns(UserWarning, match="first 16 evaluations are not in the record"):
        resumed = toy(max_evals=40, checkpoint=path)
    assert_equal(resumed.evaluated.x, toy(max_evals=40).evaluated.x[16:])


def test_callbacks_share_one_growing_copy():
    seen = []
    final = toy(max_evals=2_400, callback=lambda so_far: seen.append(so_far.evaluated)).evaluated
    assert [len(so_far) for so_far in seen] == list(range(24, 2_401, 24))
    assert len({so_far.x.data_ptr() for so_far in seen}) < 10
    assert_equal([so_far.x for so_far in seen], [final.x[: len(so_far)] for so_far in seen])


def test_a_callback_cannot_spoil_the_record():
    def spoil(so_far):
        assert so_far.evaluated.f.all()
        so_far.evaluated.f.zero_()

    assert_same_record(toy(max_evals=200, callback=spoil), toy(max_evals=200))


def test_ask_and_tell_record_across_a_save(tmp_path):
    problem = sphere(names=["a", "b", "c"])
    optimizer = tg.Optimizer(problem, Toy(), seed=1, record=True)
    assert optimizer.result().evaluated.x.shape == (0, 3)
    for _ in range(5):
        x = optimizer.ask()
        optimizer.save(tmp_path / "state.pt")
        optimizer = tg.Optimizer.load(tmp_path / "state.pt", problem, Toy())
        optimizer.tell(spheres(x))
    assert_same_record(optimizer.result(), toy(max_evals=40))
    assert optimizer.result().names == ("a", "b", "c")


def test_beyond_its_limit_the_record_warns_once_and_counts(monkeypatch, tmp_path):
    whole, path = toy(max_evals=50), tmp_path / "state.pt"
    monkeypatch.setattr(record, "MOST_NUMBERS", 4 * 10 + 3)
    for budget in (29, 50):
        with pytest.warns(UserWarning, match=f"10 points, and {budget - 10} more") as warned:
            result = toy(max_evals=budget, checkpoint=path, callback=lambda _: False)
        assert len(warned) == 1
    assert_equal(result.evaluated.x, whole.evaluated.x[:10])
    assert "10 points, 40 more left out" in repr(result)
    optimizer = tg.Optimizer.load(path, sphere(), Toy())
    with pytest.warns(UserWarning, match="left out") as warned:
        assert len(optimizer.result().evaluated) == len(optimizer.result().evaluated) == 10
    assert len(warned) == 1


def test_record_is_a_bool():
    with pytest.raises(TypeError, match=r"record must be True or False, not 'points\.csv'"):
        toy(record="points.csv")
