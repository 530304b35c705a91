import pytest
import torch

import torchgomea as tg
import torchgomea_problems as problems
from tests.boxes import answer, task_for
from torchgomea import linkage


@pytest.mark.parametrize(
    ("problem", "settings", "budget"),
    [
        (problems.sphere(1000), None, 2000),
        (problems.rastrigin(50), None, 20_000),
        (problems.step(50), None, 5000),
        (problems.rosenbrock(6).black_box(), None, 100_000),
        (problems.sphere(30).black_box(), None, 50_000),
        (problems.rotated_ellipsoid(6), None, 30_000),
        (problems.rotated_ellipsoid(5), tg.RVGOMEA(linkage.Full()), 30_000),
        (problems.soreb(20), None, 50_000),
        (problems.soreb(20), tg.RVGOMEA(linkage.Blocks(5), "cma"), 30_000),
        (problems.soreb(10), tg.RVGOMEA(linkage.FixedTree(5)), 300_000),
        (problems.soreb(10), tg.RVGOMEA(linkage.Tree()), 600_000),
        (problems.sphere(5), tg.RVGOMEA(linkage.Sets([[0, 1, 2], [2, 3], [4, 0]])), 20_000),
        (problems.sphere(10), tg.RVGOMEA(width=1), 2000),
    ],
    ids=str,
)
def test_the_papers_problems_are_solved(problem, settings, budget, device):
    result = tg.minimize(problem, settings, target=1e-10, max_evals=budget, seed=1, device=device)
    assert problem(result.x) <= 1e-10


def test_michalewicz_comes_close_to_its_known_optimum():
    assert tg.minimize(problems.michalewicz(20), max_evals=3000, seed=0).f < 0.95 * -19.637014


def test_an_optimum_on_a_constraint_is_found():
    problem = tg.Problem(
        lambda x: ((x**2).sum(-1), 1 - x.sum(-1, keepdim=True)), 4, constraints=1, init=(-3, -2)
    )
    result = tg.minimize(problem, target=0.25 + 1e-6, max_evals=50_000, seed=0)
    assert result.feasible
    assert 0.25 <= result.f <= 0.25 + 1e-6


@pytest.mark.parametrize("sampler", ["amalgam", "cma"])
@pytest.mark.parametrize(("dim", "budget"), [(50, 3000), (1, 6000)])
def test_too_few_solutions_and_total_convergence_give_no_nan(sampler, dim, budget):
    def sphere(x):
        assert x.isfinite().all()
        return x.abs().sum(-1)

    problem = tg.Problem(sphere, dim, init=(-1e-150, 1e-150) if dim == 1 else (-1, 1))
    settings = tg.RVGOMEA(linkage.Full(), sampler, population=10)
    assert tg.minimize(problem, settings, max_evals=budget, seed=0).f < dim / 4


def test_an_endless_slope_does_not_overflow():
    problem = tg.Problem(lambda x: x.sum(-1), 2, init=(0, 1))
    result = tg.minimize(problem, max_evals=10_000, seed=0, dtype=torch.float32)
    assert result.x.isfinite().all()
    assert result.f < -1e15


def test_each_population_takes_a_generation_for_eight_of_the_one_before():
    problem = problems.rosenbrock(20)
    starts = tg.RVGOMEA().start(task_for(problem)).starts
    for _ in range(64 + 8 + 1):
        answer(starts.generation(), problem)
    assert [(p.size, p.age) for p in starts.populations] == [(10, 64), (20, 8), (40, 1)]


def test_a_stuck_solution_is_forced_towards_the_best():
    problem = tg.Problem(lambda x: (x**2).sum(-1), 3, init=(-1, 1))
    search = tg.RVGOMEA(linkage.Univariate(), population=20).start(task_for(problem))
    answer(search.generation(), problem)
    [population] = search.starts.populations
    population.stretches[:] = 99
    before = population.solutions.scores.f.clone()

    def no_progress(who):
        yield from ()
        return torch.zeros(19, dtype=torch.bool)

    population.mixing.vary = no_progress
    answer(search.generation(), problem)
    after = population.solutions.scores.f
    assert ((after < before) | (after == before.min())).all()
    assert len(after.unique()) > 10
    torch.testing.assert_close(after[:, 0], problem(population.solutions.x))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (lambda: tg.RVGOMEA(sampler="cmaes"), "sampler must be one of"),
        (lambda: tg.RVGOMEA(population=1), "population must be at least"),
        (lambda: tg.RVGOMEA(width=0), "width must be at least 1"),
        (lambda: tg.RVGOMEA(linkage.Tree(), "cma"), "use FixedTree"),
        (tg.MORVGOMEA, "use RVGOMEA"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        tg.minimize(problems.sphere(4), settings())


@pytest.mark.parametrize("setting", [{"width": 32}, {"population": 20}], ids=str)
def test_other_settings_keep_the_coupled_search(setting):
    problem = problems.rotated_ellipsoid(8).black_box()
    result = tg.minimize(problem, tg.RVGOMEA(**setting), target=1e-6, max_evals=30_000, seed=1)
    assert result.stop == "target"


def test_a_pair_of_fixed_populations_converges():
    problem = tg.Problem(lambda x: 1 + x.square().sum(-1), 2, lower=-1, upper=2)
    result = tg.minimize(problem, tg.RVGOMEA(population=10), max_evals=50_000, seed=1)
    assert (result.stop, float(result.f)) == ("converged", pytest.approx(1, abs=1e-12))
