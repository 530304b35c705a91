"""AMaLGaM and MAMaLGaM, through the public interface."""

import moocore
import pytest
import torch

import torchgomea as tg
import torchgomea_problems as problems

MODELS = ["full", "bayesian", "univariate"]


def solve(problem, algorithm, **keywords):
    return tg.minimize(problem, algorithm, **{"seed": 1, "progress": False} | keywords)


def spheres(x, objectives):
    """Squared distances to 0, or to 0 and to the first unit vector."""
    return torch.stack([x.square().sum(-1) - j * (2 * x[:, 0] - 1) for j in range(objectives)], -1)


def problem_of(fn, objectives, dim=4, **keywords):
    return tg.Problem(fn, dim, lower=-2, upper=2, objectives=objectives, **keywords)


def small(objectives, model="univariate", population=None):
    if objectives == 1:
        return tg.AMaLGaM(model, population)
    return tg.MAMaLGaM(model, clusters=4, population=population)


@pytest.fixture(params=[1, 2], ids=["amalgam", "mamalgam"])
def m(request):
    return request.param


@pytest.mark.parametrize(
    ("model", "problem", "budget"),
    [
        ("univariate", problems.sphere(20), 25_000),
        ("bayesian", problems.rosenbrock(5), 40_000),
        ("full", problems.rotated_ellipsoid(10), 30_000),
    ],
)
def test_one_objective_is_solved(model, problem, budget, device):
    assert (
        solve(problem, tg.AMaLGaM(model), target=1e-10, max_evals=budget, device=device).f <= 1e-10
    )


def test_multi_start_escapes_local_optima():
    result = solve(problems.rastrigin(5), tg.AMaLGaM("univariate"), target=1e-10, max_evals=200_000)
    assert result.f <= 1e-10


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("plus", [False, True])
def test_front_is_reached(model, plus, device):
    problem = problems.gm2(5)
    algorithm = tg.MAMaLGaM(model, plus, clusters=10)
    result = solve(problem, algorithm, target_igd=0.01, max_evals=40_000, device=device)
    assert tg.igd(result.f.cpu(), problem.front) <= 0.01
    assert moocore.is_nondominated(result.f.cpu().numpy()).all()
    torch.testing.assert_close(problem(result.x), result.f)


def test_three_objectives():
    problem = problems.dtlz2(6)
    result = solve(problem, tg.MAMaLGaM("univariate"), target_igd=0.05, max_evals=20_000)
    assert tg.igd(result.f, problem.front) <= 0.05


def test_plus_finds_the_ends_of_the_front():
    ends = [
        solve(problems.gm1(5), tg.MAMaLGaM("univariate", plus, 4, 60), max_evals=8000).f.amin(0)
        for plus in (False, True)
    ]
    assert ends[1].max() < 1e-12 < ends[0].min()


def test_constraints(m):
    problem = problem_of(lambda x: (spheres(x, m), 1.9 - x[:, 1:2]), m, constraints=1)
    result = solve(problem, small(m), max_evals=6000)
    assert result.feasible
    assert result.f.min().item() == pytest.approx(1.9**2, abs=1e-3)


def test_impossible_constraint_gives_the_least_violation(m):
    problem = problem_of(lambda x: (spheres(x, m), 1 + x[:, 1:2] ** 2), m, constraints=1)
    result = solve(problem, small(m), max_evals=3000)
    assert not result.feasible
    assert float(result.violation) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("bad", [torch.nan, torch.inf])
def test_invalid_region(m, bad):
    def fn(x):
        assert x.isfinite().all()
        return spheres(x, m).masked_fill(x[:, 1:2] > 0, bad)

    result = solve(problem_of(fn, m), small(m), max_evals=6000)
    assert result.f.isfinite().all()
    assert result.f.min() < 1e-4


def test_nothing_valid(m):
    result = solve(problem_of(lambda x: spheres(x, m) * torch.nan, m), small(m), max_evals=2000)
    assert not result.feasible


@pytest.mark.parametrize("population", [None, 20])
def test_start_points_are_kept(m, population):
    x0 = torch.linspace(0, 1, 131)[:, None].expand(-1, 4).flip(0)
    problem = problem_of(lambda x: spheres(x, m), m)
    assert solve(problem, small(m, population=population), x0=x0, max_evals=600).f.min() == 0


@pytest.mark.parametrize("budget", [1, 5, 1001])
def test_budget_is_exact(m, budget):
    seen = []
    problem = problem_of(lambda x: seen.append(len(x)) or spheres(x, m), m)
    assert solve(problem, small(m), max_evals=budget).evaluations == sum(seen) == budget


def test_maximising_is_the_same_search(m):
    plain = solve(problem_of(lambda x: spheres(x, m), m), small(m), max_evals=800)
    twin = solve(problem_of(lambda x: -spheres(x, m), m, maximize=True), small(m), max_evals=800)
    assert torch.equal(plain.f.flatten().sort().values, (-twin.f).flatten().sort().values)


@pytest.mark.parametrize("model", MODELS)
def test_resumed_run_is_identical(m, model, tmp_path):
    problem = problem_of(lambda x: spheres(x, m), m)
    whole = solve(problem, small(m, model), max_evals=4000)
    for budget in (30, 1234, 4000):
        resumed = solve(problem, small(m, model), max_evals=budget, checkpoint=tmp_path / "run")
    assert torch.equal(resumed.x, whole.x)


def test_ask_and_tell_equals_minimize(m):
    problem = problem_of(lambda x: spheres(x, m), m)
    optimizer = tg.Optimizer(problem, small(m), seed=1)
    for _ in range(20):
        optimizer.tell(problem(optimizer.ask()))
    told = optimizer.result()
    assert torch.equal(told.x, solve(problem, small(m), max_evals=int(told.evaluations)).x)


@pytest.mark.parametrize("model", MODELS)
def test_float32_stays_on_the_chosen_device_and_within_bounds(m, model):
    def fn(x):
        assert x.dtype == torch.float32
        assert 0.1 <= x.min().item() <= x.max().item() <= 0.3
        return spheres(x, m)

    problem = tg.Problem(fn, 4, lower=0.1, upper=0.3, objectives=m)
    with torch.device("meta"):
        result = solve(problem, small(m, model), max_evals=1500, device="cpu", dtype=torch.float32)
    assert result.f.min().item() == pytest.approx(0.04, abs=1e-3)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("population", [8, 11])
def test_more_variables_than_solutions(m, model, population):
    def fn(x):
        assert x.isfinite().all()
        return spheres(x, m)

    result = solve(problem_of(fn, m, dim=50), small(m, model, population), max_evals=1000)
    assert result.f.isfinite().all()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_endless_slope_gives_no_nan(m, dtype):
    def fn(x):
        assert x.isfinite().all()
        return x[:, :m].clone()

    problem = tg.Problem(fn, 2, init=(0, 1), objectives=m)
    assert solve(problem, small(m, "full", 20), max_evals=6000, dtype=dtype).f.min() < -1e6


def test_fixed_population_ends_once_it_is_a_point(m):
    problem = problem_of(lambda x: (x - 1).square().sum(-1, keepdim=True).expand(-1, m), m, dim=2)
    result = solve(problem, small(m, "full", 40), max_evals=100_000)
    assert result.evaluations < 100_000
    assert result.f.min() < 1e-20


@pytest.mark.parametrize("model", ["full", "bayesian"])
def test_model_that_cannot_fit_is_refused(m, model):
    problem = problem_of(pytest.fail, m, dim=100_000)
    with pytest.raises(ValueError, match=r'GB.*model="univariate"'):
        solve(problem, small(m, model, 20), max_evals=10)


def test_wrong_number_of_objectives(m):
    with pytest.raises(ValueError, match=r"use M?AMaLGaM"):
        solve(problem_of(pytest.fail, m), small(3 - m), max_evals=10)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"model": "diagonal"}, "model must be one of"),
        ({"plus": "yes"}, "plus must be"),
        ({"clusters": 0}, "clusters must be"),
        ({"population": 30, "clusters": 20}, "too small for clusters=20"),
    ],
)
def test_bad_settings(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tg.MAMaLGaM(**keywords)
