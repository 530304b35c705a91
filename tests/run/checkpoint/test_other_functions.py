"""A checkpoint of another function is refused, and one of the same function never is."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from threading import current_thread, main_thread

import pytest
import torch

import torchgomea as tg
from tests.fixtures import make_constrained
from tests.fixtures.make import DIRECTORY
from tests.run.cases import BY_NAME, assert_same, cases, distances


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.pt"


def in_a_ball(radius):
    def function(x):
        return -x.sum(1), x.square().sum(1, keepdim=True) - radius**2

    return tg.Problem(function, 3, bounds=(-5, 5), constraints=1)


def pulled_to(goals, **keywords):
    terms = tg.Terms(torch.arange(3)[:, None], lambda v, goal: (v[..., 0] - goal) ** 2, [goals])
    return tg.GrayBox(terms, 3, bounds=(-5, 5), **keywords)


@pytest.mark.parametrize(("before", "after"), [(3, 1), (1, 3)])
def test_another_constraint_is_refused_and_the_file_stays(before, after, path):
    tg.minimize(in_a_ball(before), max_evals=100, seed=1, checkpoint=path)
    saved = path.read_bytes()
    with pytest.raises(ValueError, match="another function"):
        tg.minimize(in_a_ball(after), max_evals=200, checkpoint=path)
    assert path.read_bytes() == saved


@cases(lambda case: True)
def test_another_objective_is_refused(case, path):
    case.minimize(max_evals=80, checkpoint=path)
    with pytest.raises(ValueError, match="another function"):
        case.minimize(case.problem(lambda v: distances(v - 0.01)), checkpoint=path)


def test_a_change_that_leaves_the_optimum_is_seen_and_the_points_are_offered(path):
    def problem(factor):
        return tg.Problem(lambda x: factor * (x - 2).square().sum(1), 2, bounds=(1, 9), log=True)

    first = tg.minimize(problem(1), max_evals=300, seed=1, checkpoint=path)
    with pytest.raises(ValueError, match="as x0") as caught:
        tg.minimize(problem(-1), max_evals=400, checkpoint=path)
    assert torch.equal(caught.value.x[0], first.x)


def test_other_data_is_refused_by_ask_and_tell_too(path):
    goals = torch.zeros(3)
    optimizer = tg.Optimizer(pulled_to(goals))
    optimizer.save(path)
    assert tg.Optimizer.load(path, pulled_to(goals.clone())).ask().equal(optimizer.ask())
    goals[2] = 1e-30
    with pytest.raises(ValueError, match="terms with other data"):
        tg.Optimizer.load(path, pulled_to(goals))


def test_names_may_change_but_not_their_order(path):
    tg.minimize(pulled_to([0.0] * 3, names=list("abc")), max_evals=20, checkpoint=path)
    with pytest.raises(ValueError, match="names in another order"):
        tg.minimize(pulled_to([0.0] * 3, names=list("bac")), checkpoint=path)
    renamed = pulled_to([0.0] * 3, names=list("abd"))
    assert tg.minimize(renamed, max_evals=30, checkpoint=path).names == ("a", "b", "d")


def test_a_released_checkpoint_is_verified_too(tmp_path):
    case = BY_NAME["rv"]
    with pytest.raises(ValueError, match="another function"):
        tg.minimize(
            case.problem(then=torch.exp), checkpoint=shutil.copy(DIRECTORY / "rv.pt", tmp_path)
        )


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_noise_is_no_change_but_a_change_shows_through_it(noisy, seed, path):
    generator = torch.Generator().manual_seed(seed)

    def problem(offset):
        def function(x):
            return x.square().sum(1) + offset + 0.01 * torch.randn(len(x), generator=generator)

        return tg.Problem(function, 2, bounds=(-1, 1), noisy=noisy)

    for budget in (100, 200):
        assert (
            tg.minimize(problem(0), max_evals=budget, checkpoint=path, seed=1).evaluations == budget
        )
    with pytest.raises(ValueError, match="another function"):
        tg.minimize(problem(55), checkpoint=path)


def test_another_order_of_adding_in_float32_is_no_change(path):
    generator = torch.Generator().manual_seed(0)
    matrix, goal = torch.randn(50, 20, generator=generator), torch.randn(20, generator=generator)

    def problem(order):
        def function(x):
            return (
                ((x.float()[:, None] * matrix)[..., order].sum(2) - matrix @ goal).square().sum(1)
            )

        return tg.Problem(function, 20, bounds=(-5, 5), differentiable=True)

    first = tg.minimize(problem(torch.arange(20)), max_evals=200, seed=1, checkpoint=path)
    other = problem(torch.arange(20).flip(0))
    assert other(first.x) != first.f
    assert tg.minimize(other, max_evals=210, checkpoint=path).evaluations == 210


def test_the_workers_evaluate_for_it(path):
    def remote(x):
        assert current_thread() is not main_thread()
        return x.square().sum(1)

    with ThreadPoolExecutor(2) as pool:
        for budget in (30, 60):
            problem = tg.Problem(remote, 2, bounds=(-1, 1))
            result = tg.minimize(problem, max_evals=budget, checkpoint=path, executor=pool)
    assert result.closing_evaluations == 2


@pytest.mark.parametrize("name", make_constrained.RUNS)
def test_a_run_with_equalities_resumes_as_the_unbroken_one(name, path, monkeypatch):
    monkeypatch.setattr("torchgomea.run.journal.SNAPSHOT_SHARE", 1e12)
    make, keywords = make_constrained.RUNS[name]
    for budget in (9, 33, 70, 250):
        resumed = tg.minimize(make(), seed=1, checkpoint=path, **keywords | {"max_evals": budget})
    assert_same(resumed, tg.minimize(make(), seed=1, **keywords | {"max_evals": 250}))


@pytest.mark.filterwarnings("ignore:checkpoint .* does not replay exactly")
@pytest.mark.parametrize("name", make_constrained.RUNS)
def test_a_released_run_with_equalities_goes_on_with_its_tolerance(name, tmp_path):
    make, keywords = make_constrained.RUNS[name]
    path = shutil.copy(make_constrained.DIRECTORY / f"{name}.pt", tmp_path)
    for budget in (1, 1_000, 2_000):
        with pytest.warns(UserWarning, match="goes on with its equality_tolerance of 0.0001"):
            resumed = tg.minimize(make(), checkpoint=path, max_evals=budget)
        assert resumed.evaluations == max(budget, keywords["max_evals"])
    assert resumed.feasible
