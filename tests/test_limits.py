"""Each row of docs/reference/limits.md works at its limit, and what lies beyond is refused by name.

Limits that would take gigabytes are tried with a small value in their place.
"""

import dataclasses
import itertools

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode

import torchgomea as tg
from tests.run.cases import Spy, assert_true_values, cases, sphere, two_spheres
from torchgomea.algorithms.uhv import sweep
from torchgomea.algorithms.uhv.search import MAX_POINTS, UHVAlgorithm
from torchgomea.base import arguments, memory
from torchgomea.cli.catalogue import ALGORITHMS
from torchgomea.problem import graybox
from torchgomea.problem import problem as problem_module
from torchgomea.results import text_files
from torchgomea.run import state


def takes(kind, objectives):
    problem = tg.Problem(sum, 2, lower=0, upper=1, objectives=objectives)
    try:
        tg.Optimizer(problem, kind())
    except ValueError:
        return False
    return True


def algorithms(where):
    return pytest.mark.parametrize("kind", list(filter(where, ALGORITHMS.values())))


def with_setting(name):
    return algorithms(lambda kind: name in {field.name for field in dataclasses.fields(kind)})


every_algorithm = algorithms(lambda kind: True)


def fewest_objectives(kind):
    return 1 if takes(kind, 1) else 2


def distances(x, objectives):
    """To points on a line, between which no point dominates another."""
    centres = torch.linspace(0, 1, objectives, dtype=x.dtype)
    return (x.unsqueeze(-1) - centres).square().sum(-2).squeeze(-1)


def to_a_line(objectives, dim=2):
    return tg.Problem(
        lambda x: distances(x, objectives), dim, lower=-1, upper=2, objectives=objectives
    )


@algorithms(lambda kind: takes(kind, 4))
@pytest.mark.parametrize("objectives", [32, arguments.MAX_OBJECTIVES])
def test_the_most_objectives(kind, objectives):
    problem = to_a_line(objectives)
    # With no budget, the stall rule measures the front too.
    generations = itertools.count()
    result = tg.minimize(
        problem, kind(), seed=1, reference=3, callback=lambda _: next(generations) == 1
    )
    assert result.stop == "callback"
    assert_true_values(result, problem)
    boxes = (3 - result.f).clamp_min(0).prod(1)
    assert boxes.max() * 0.8 < result.history["hypervolume_estimate"][-1] < 3.0**objectives


def test_a_target_among_the_most_objectives():
    problem, goal = to_a_line(arguments.MAX_OBJECTIVES), 2.5**100
    result = tg.minimize(problem, tg.MORVGOMEA(population=20), reference=3, target_hv=goal, seed=1)
    assert result.stop == "target"
    assert (3 - result.f).clamp_min(0).prod(1).sum() >= goal


@algorithms(lambda kind: issubclass(kind, UHVAlgorithm))
def test_the_uhv_methods_take_three_objectives(kind):
    assert_true_values(tg.minimize(to_a_line(3), kind(), max_evals=500, seed=1), to_a_line(3))
    with pytest.raises(ValueError, match="two or three objectives, not 4"):
        tg.minimize(to_a_line(4), kind())


@every_algorithm
def test_the_most_constraints(kind):
    objectives, count = fewest_objectives(kind), arguments.MAX_CONSTRAINTS

    def fn(x):
        return distances(x, objectives), (x[:, :1] + 2).expand(-1, count)

    problem = tg.Problem(fn, 2, lower=-1, upper=2, objectives=objectives, constraints=count)
    small = {"population": 10} if hasattr(kind(), "population") else {}
    small |= {"points": 1} if issubclass(kind, UHVAlgorithm) else {}
    result = tg.minimize(problem, kind(**small), max_evals=12, seed=1, dtype=torch.float32)
    expected = (result.x[..., 0] + 2) * count
    torch.testing.assert_close(result.violation, expected, rtol=1e-4, atol=0)


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("dim", arguments.MAX_VARIABLES),
        ("objectives", arguments.MAX_OBJECTIVES),
        ("constraints", arguments.MAX_CONSTRAINTS),
    ],
)
def test_one_more_is_refused(name, most):
    with pytest.raises(ValueError, match=f"{name} is {most + 1:,}, above the limit of {most:,}"):
        tg.Problem(sum, **{"dim": 2, name: most + 1}, lower=0, upper=1)


@every_algorithm
def test_the_most_variables_and_terms(kind, monkeypatch):
    monkeypatch.setattr(problem_module, "MAX_VARIABLES", 6)
    monkeypatch.setattr(graybox, "MAX_TERMS", 12)
    objectives = fewest_objectives(kind)

    def box(dim, terms):
        family = tg.Terms(np.arange(terms)[:, None] % dim, lambda v: distances(v, objectives))
        return tg.GrayBox(family, dim, lower=-1, upper=2, objectives=objectives)

    assert_true_values(tg.minimize(box(6, 12), kind(), max_evals=100, seed=1), box(6, 12))
    with pytest.raises(ValueError, match="limit of 6"):
        box(7, 12)
    with pytest.raises(ValueError, match="limit of 12"):
        box(6, 13)


def test_the_largest_text_file(tmp_path, monkeypatch):
    path = tmp_path / "result.csv"
    result = tg.minimize(two_spheres(400), tg.UHVAdam(points=30), max_evals=30, seed=1)
    result.save(path)
    monkeypatch.setattr(text_files, "MAX_TEXT_BYTES", path.stat().st_size)
    assert torch.equal(tg.Result.load(path).x, result.x)
    monkeypatch.setattr(text_files, "MAX_TEXT_BYTES", path.stat().st_size - 1)
    with pytest.raises(ValueError, match="limit"):
        tg.Result.load(path)


def test_the_largest_covariance_model(monkeypatch):
    monkeypatch.setattr(memory, "MEMORY_BUDGET", memory.BYTES_PER_COVARIANCE * 30**2)
    settings = tg.RVGOMEA(tg.linkage.Full(), population=10)
    assert tg.minimize(sphere(30), settings, max_evals=50).stop == "max_evals"
    with pytest.raises(ValueError, match=r"above the limit .* use Univariate"):
        tg.minimize(sphere(31), settings)


@with_setting("population")
@pytest.mark.parametrize("size", [10**10, 10**400], ids=["1e10", "1e400"])
def test_an_absurd_population_is_refused(kind, size):
    with pytest.raises(ValueError, match=r"above the limit of [\d,]+ GB"):
        tg.minimize(to_a_line(fewest_objectives(kind), dim=100), kind(population=size))


@with_setting("clusters")
@pytest.mark.parametrize("count", [10**6, 10**30])
def test_absurdly_many_clusters_are_refused(kind, count):
    with pytest.raises(ValueError, match=r"above the limit of [\d,]+ GB"):
        tg.minimize(two_spheres(), kind(clusters=count))


def test_a_population_may_pass_the_budget_where_memory_holds_it(monkeypatch):
    monkeypatch.setattr(memory, "MEMORY_BUDGET", 1_000)
    settings = tg.RVGOMEA(tg.linkage.Univariate(), population=100)
    assert tg.minimize(sphere(), settings, max_evals=200).stop == "max_evals"
    monkeypatch.setattr(memory, "installed_memory", lambda device: 2_000)
    with pytest.raises(ValueError, match="a population of 100 solutions"):
        tg.minimize(sphere(), settings)


@pytest.mark.parametrize(
    "settings",
    [
        lambda most: tg.MORVGOMEA(archive_size=most),
        lambda most: tg.MORVGOMEA(width=most),
        lambda most: tg.MORVGOMEA(tg.linkage.Blocks(most)),
        lambda most: tg.MORVGOMEA(tg.linkage.Tree(most)),
        lambda most: tg.MORVGOMEA(tg.linkage.FixedTree(most)),
        lambda most: tg.UHVGOMEA(3, width=most, linkage=tg.linkage.Tree(most)),
    ],
)
def test_an_absurd_maximum_is_just_never_reached(settings):
    huge, large = (
        tg.minimize(two_spheres(), settings(most), max_evals=700, seed=1) for most in (10**400, 900)
    )
    assert torch.equal(huge.x, large.x)


@every_algorithm
@pytest.mark.parametrize("scale", [1e-300, 1e-40, 1e40, 1e300])
def test_a_constraint_is_met_in_any_units(kind, scale):
    objectives = fewest_objectives(kind)

    def fn(x):  # the objectives lead away from a small feasible ball
        return distances(x, objectives), ((x - 1.7).square().sum(-1) - 0.03**2) * scale

    problem = tg.Problem(fn, 2, lower=-1, upper=2, objectives=objectives, constraints=1)
    settings = kind(points=2) if issubclass(kind, UHVAlgorithm) else kind()
    early = tg.minimize(problem, settings, max_evals=2, seed=1)
    assert not early.feasible
    torch.testing.assert_close(early.violation, fn(early.x)[1], rtol=1e-12, atol=0)
    if hasattr(settings, "clusters"):
        settings = kind(clusters=3)
    result = tg.minimize(problem, settings, max_evals=1_500, seed=1, callback=lambda r: r.feasible)
    assert result.feasible
    assert (fn(result.x)[1] <= 0).all()


@cases()
def test_no_call_starts_after_max_seconds(case, monkeypatch):
    spy = Spy()
    monkeypatch.setattr(state, "perf_counter", lambda: float(spy.calls))  # a second a call
    result = case.minimize(case.problem(spy), max_evals=None, max_seconds=6.5)
    assert result.stop == "max_seconds"
    assert spy.calls == 7 + bool(result.closing_evaluations)


class Work(TorchFunctionMode):
    """Counts the numbers that torch makes, and the sets that are swept, between two calls."""

    def __init__(self):
        super().__init__()
        self.numbers, self.sweeps = [0], [0]

    def __torch_function__(self, func, types, args=(), kwargs=None):
        made = func(*args, **kwargs or {})
        if isinstance(made, torch.Tensor):
            self.numbers[-1] += made.numel()
        return made

    def watching(self, fn):
        def watched(x):
            self.numbers.append(0)
            self.sweeps.append(0)
            return fn(x)

        return watched


@algorithms(lambda kind: issubclass(kind, UHVAlgorithm))
@pytest.mark.parametrize(("points", "objectives"), [(100, 2), (250, 3), (MAX_POINTS, 2)])
def test_little_is_computed_between_two_calls_with_many_points(
    kind, points, objectives, monkeypatch
):
    work, problem, swept = Work(), to_a_line(objectives), sweep._SweptSet

    def counted(*arguments):
        work.sweeps[-1] += 1
        return swept(*arguments)

    monkeypatch.setattr(sweep, "_SweptSet", counted)
    problem.fn = work.watching(problem.fn)
    evolves = hasattr(kind(), "population")
    settings = kind(points=points, **{"population": 20} if evolves else {})
    budget = 20 * points + (2_000 if points < MAX_POINTS else 100) if evolves else 3 * points
    with work:
        result = tg.minimize(problem, settings, max_evals=budget, seed=1)
    assert_true_values(result, problem)
    assert len(work.numbers) > 2
    assert max(work.numbers) < 1e8
    assert max(work.sweeps) * points < 5e4


@algorithms(lambda kind: issubclass(kind, UHVAlgorithm))
def test_one_more_point_is_refused(kind):
    with pytest.raises(ValueError, match="above the limit of 1,000"):
        kind(points=MAX_POINTS + 1)
