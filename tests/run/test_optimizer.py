import numpy as np
import pytest
import torch

import torchgomea as tg
from tests.run.cases import BY_NAME, assert_same, cases, sphere, spheres
from tests.run.toy import Toy


@cases(lambda case: not case.uses_autograd)
def test_the_loop_equals_minimize_also_through_files(case, tmp_path, device):
    problem, path = case.problem(), tmp_path / "state.pt"
    optimizer = tg.Optimizer(problem, case.algorithm(), seed=1, device=device)
    for step in range(12):
        x = optimizer.ask()
        if step == 4:
            optimizer.save(path)
            optimizer = tg.Optimizer.load(path, problem, device=device)
        optimizer.tell(problem(x))
        if step == 8:
            optimizer.save(path)
            optimizer = tg.Optimizer.load(path, problem, device=device)
    result = optimizer.result()
    assert result.stop == "running"
    assert result.history["evaluations"][-1] == result.evaluations
    assert_same(
        result, case.minimize(problem.black_box(), max_evals=result.evaluations, device=device)
    )


@cases(lambda case: case.uses_autograd and not case.is_watched)
def test_autograd_is_refused_with_the_other_option(case):
    def loop():
        optimizer = tg.Optimizer(case.problem(), case.algorithm(), seed=1)
        for _ in range(200):
            optimizer.tell(case.problem()(optimizer.ask()))

    with pytest.raises(ValueError, match='gradients="finite-difference"'):
        loop()


def test_misuse_raises_and_changes_nothing():
    optimizer = tg.Optimizer(sphere(), Toy(), seed=1)
    assert not optimizer.result().feasible
    for _ in range(4):
        with pytest.raises(RuntimeError, match=r"call ask\(\)"):
            optimizer.tell(torch.zeros(8))
        optimizer.ask().zero_()
        f = spheres(optimizer.ask())
        with pytest.raises(ValueError, match=r"shape \[7\]; expected \[8\]"):
            optimizer.tell(f[:-1])
        with pytest.raises(ValueError, match="0 constraints"):
            optimizer.tell(f, f)
        optimizer.tell(f)
        f.zero_()
    assert_same(optimizer.result(), tg.minimize(sphere(), Toy(), seed=1, max_evals=32))


@pytest.mark.parametrize("kind", [list, tuple, np.array, torch.tensor])
def test_values_come_in_any_container_and_nan_marks_a_failure(kind):
    optimizer = tg.Optimizer(sphere(constraints=1), Toy(rows=3))
    x = optimizer.ask()
    with pytest.raises(ValueError, match=r"tell\(f, g\)"):
        optimizer.tell(kind([1.0, 2.0, 3.0]))
    optimizer.tell(kind([np.nan, 1.0, 2.0]), kind([-1.0, 1.0, -1.0]))
    result = optimizer.result()
    assert (result.f, result.feasible, result.evaluations) == (2, True, 3)
    assert torch.equal(result.x, x[2])


def test_an_optimizer_can_be_saved_before_its_first_ask(tmp_path):
    optimizer = tg.Optimizer(sphere(), x0=[1, 1, 1])
    optimizer.save(tmp_path / "new.pt")
    assert torch.equal(tg.Optimizer.load(tmp_path / "new.pt", sphere()).ask(), optimizer.ask())
    assert "Hybrid" in repr(optimizer)


def test_a_run_with_partial_evaluations_cannot_go_on_by_ask_and_tell(tmp_path):
    case = BY_NAME["rv-gray"]
    case.minimize(checkpoint=tmp_path / "gray.pt")
    with pytest.raises(ValueError, match="resume it with minimize"):
        tg.Optimizer.load(tmp_path / "gray.pt", case.problem())
