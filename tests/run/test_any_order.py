"""`ask(n)`, and `tell` for any points."""

import numpy as np
import pytest
import torch

import torchgomea as tg

ALGORITHMS = [None, tg.RVGOMEA(), tg.AMaLGaM()]


def bowl(x):
    return (x - 1).square().sum(-1)


def started(algorithm=None, **keywords):
    problem = tg.Problem(bowl, 3, bounds=(-5, 5), **keywords)
    return tg.Optimizer(problem, algorithm, seed=1, record=True), problem


def rows(x):
    return sorted(map(tuple, x.tolist()))


@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=repr)
def test_points_come_back_in_parts_late_or_never_and_survive_saving(algorithm, tmp_path):
    (optimizer, problem), random = started(algorithm), np.random.default_rng(0)
    twin, out, told = started(algorithm)[0], [], []
    for step in range(60):
        n = int(random.integers(1, 9))
        x = optimizer.ask(n)
        assert x.shape == (n, 3)
        assert x.equal(twin.ask(n))
        out += [point for point in x if random.random() > 0.1]
        if step % 20 == 3:
            optimizer.save(tmp_path / "run.pt")
            optimizer = tg.Optimizer.load(tmp_path / "run.pt", problem)
        some = [out.pop(random.integers(len(out))) for _ in range(min(len(out) // 2, 6))]
        for each in (optimizer, twin) if some else ():
            each.tell(bowl(torch.stack(some)), x=torch.stack(some))
        told += some
    result, told = optimizer.result(), torch.stack(told)
    assert result.evaluations == len(told)
    assert rows(result.evaluated.x) == rows(told)
    assert result.f == bowl(told).min()
    assert algorithm or result.f < 1e-4


def test_asking_without_telling_gives_new_points():
    optimizer, _ = started()
    x = torch.cat([optimizer.ask(n) for n in (1, 3, 200, 1, 7)])
    assert len(set(rows(x))) == 212
    assert x.abs().max() <= 5


@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=repr)
def test_points_that_were_not_asked_count(algorithm):
    optimizer, _ = started(algorithm)
    optimizer.tell(0.0, x=[1, 1, 1])
    optimizer.tell(bowl(x := optimizer.ask()))
    result = optimizer.result()
    assert (result.x.tolist(), result.evaluations) == ([1, 1, 1], 1 + len(x))


def test_earlier_experiments_guide_the_search():
    optimizer, _ = started()
    earlier = torch.rand(30, 3, generator=torch.Generator().manual_seed(0)).double() * 10 - 5
    optimizer.tell(bowl(earlier), x=earlier)
    for _ in range(10):
        optimizer.tell(bowl(optimizer.ask(1)))
    assert optimizer.result().f < 0.01 * bowl(earlier).min()


def test_points_that_have_passed_through_float32_are_those_that_were_asked():
    optimizer, _ = started(tg.RVGOMEA())
    x = optimizer.ask()
    optimizer.tell(bowl(x).flip(0), x=x.flip(0).float().numpy())
    assert not set(rows(x)) & set(rows(optimizer.ask()))


def test_kinds_constraints_and_objectives_are_told_in_the_users_units():
    def function(x):
        return torch.stack([x[..., 0].log() + x[..., 1], -x[..., 0]], -1), x[..., 1:2] - 3

    kinds = {"log": [True, False], "integer": [False, True], "objectives": 2, "constraints": 1}
    problem = tg.Problem(function, 2, bounds=[(0.1, 10), (1, 6)], **kinds)
    optimizer = tg.Optimizer(problem, seed=1)
    for _ in range(10):
        for x in optimizer.ask(4).flip(0):
            optimizer.tell(*function(x), x=x)
    result = optimizer.result()
    assert result.evaluations == 40
    assert result.feasible
    assert result.f.allclose(function(result.x)[0])


@pytest.mark.parametrize(
    ("f", "x", "message"),
    [
        ([1.0], [[0, 0]], "x must have shape"),
        ([1.0], [[0, 0, 6]], "within the bounds"),
        ([1.0], [[0, 0, 0], [1, 1, 1]], "shape"),
    ],
)
def test_a_bad_tell_changes_nothing(f, x, message):
    (optimizer, _), (twin, _) = started(), started()
    asked = optimizer.ask(2)
    with pytest.raises(ValueError, match=message):
        optimizer.tell(f, x=x)
    optimizer.tell(bowl(asked))
    twin.tell(bowl(twin.ask(2)))
    assert optimizer.ask(5).equal(twin.ask(5))


@pytest.mark.parametrize("n", [0, -1, 1.5, "3"])
def test_a_bad_count_is_named(n):
    with pytest.raises((ValueError, TypeError), match="n must"):
        started()[0].ask(n)
