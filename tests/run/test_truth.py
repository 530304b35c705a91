"""What a run reports is true, and its result is the best of that."""

from itertools import product

import numpy as np
import pytest
import torch

import torchgomea as tg
import torchgomea_problems as problems
from tests.run.hard_boxes import FORMS, TERMS, HardBox, repulsion
from torchgomea.algorithms.uhv.search import UHVAlgorithm
from torchgomea.cli.catalogue import ALGORITHMS
from torchgomea.mixing import partial
from torchgomea.run.monitor.history import History
from torchgomea.search.task import Task

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ROUNDING = {torch.float32: 1e-4, torch.float64: 1e-10}
DTYPES = list(ROUNDING)


@pytest.fixture
def logged(monkeypatch):
    """Makes the history take a row at every request, and collects the points behind each."""
    points, record = [], History.record

    def always(self, seconds):
        record(self, seconds)
        self.due = 0.0
        if (best := self._driver.best()) is not None:
            signs = 1 if self._driver.task.signs is None else self._driver.task.signs
            scores = best.scores.clone()
            x = self._driver.task.problem._decode(best.x).clone()
            points.append((x, scores.f * signs, scores.violation))

    monkeypatch.setattr(History, "record", always)
    return points


def as_rows(result):
    x = torch.atleast_2d(result.x)
    return x, result.f.view(len(x), -1), result.violation.view(-1)


def assert_truthful(problem, algorithm, logged, dtype, **keywords):
    logged.clear()
    called, rounding = [], ROUNDING[dtype]
    result = tg.minimize(problem, algorithm, dtype=dtype, callback=called.append, **keywords)
    reports = logged + [as_rows(r) for r in [*called, result] if not r.f.isnan().all()]
    if not reports:
        assert result.stop == "no_valid_point"
        return result
    x, f = (torch.cat([report[part] for report in reports]) for part in (0, 1))
    true = Task(problem, torch.Generator(), dtype).score(problem._evaluate(x))
    signs = torch.where(torch.tensor(problem.maximize), -1, 1)
    torch.testing.assert_close(f * signs, true.f, rtol=rounding, atol=0)
    violation = torch.zeros(len(x))
    if problem.constraints:
        violation = torch.cat([report[2] for report in reports])
        torch.testing.assert_close(violation, true.violation, rtol=rounding, atol=rounding)

    assert result.feasible == bool((violation == 0).any())
    if not result.feasible:
        assert result.violation.max() <= violation.min() + rounding
        return result
    seen, final = true.f[violation == 0].double(), (as_rows(result)[1] * signs).double()
    if isinstance(algorithm, UHVAlgorithm):
        return result  # it seeks the best set, and may give up a point for that
    matched = (final <= (seen + rounding * seen.abs()).unsqueeze(1)).all(2).any(1)
    assert matched.all(), f"lost {seen[~matched][0]}"
    if problem.objectives == 1:
        curve = np.array(result.history["best"]) * signs.item()
        curve = curve[~np.isnan(curve)]
        assert curve[-1] == final.item()
        assert (np.diff(curve) <= rounding * abs(curve[:-1])).all()
    return result


def objective_counts(algorithm):
    """Those that it takes, of one and two."""
    for objectives in (1, 2):
        problem = HardBox("tiny", "sum", objectives, torch.float64, 0).problem()
        try:
            algorithm.start(Task(problem, torch.Generator()))
        except ValueError:
            continue
        yield objectives


@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_every_algorithm_tells_the_truth(name, dtype, logged):
    algorithm = ALGORITHMS[name]()
    random = np.random.default_rng([*name.encode(), dtype.itemsize])
    counts = list(objective_counts(algorithm))
    assert counts
    for objectives, (turn, term) in product(counts, enumerate(random.permutation(TERMS))):
        seed = int(random.integers(1000))
        box = HardBox(term, FORMS[turn % len(FORMS)], objectives, dtype, seed)
        problem = box.problem().black_box() if random.integers(2) else box.problem()
        budget = random.uniform(1, 150 if "adam" in name else 500)
        assert_truthful(problem, algorithm, logged, dtype, seed=seed, max_evals=budget)


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("name", ["hybrid", "gomea"])
@pytest.mark.parametrize("objectives", [1, 2])
def test_grown_batches_tell_the_truth(term, name, objectives, logged):
    gomea = tg.RVGOMEA() if objectives == 1 else tg.MORVGOMEA()
    problem = HardBox(term, "sum", objectives, torch.float64, 1).problem().black_box()
    algorithm, keywords = gomea if name == "gomea" else tg.Hybrid(), {"seed": 1, "max_evals": 777}
    assert_truthful(problem, algorithm, logged, torch.float64, batch_size=20, **keywords)


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("objectives", [1, 2])
def test_the_papers_forms_tell_the_truth(term, objectives, logged):
    kind = tg.RVGOMEA if objectives == 1 else tg.MORVGOMEA
    for seed, form in enumerate(FORMS):
        box, keywords = HardBox(term, form, objectives, torch.float64, seed).problem(), {"seed": 1}
        tree = kind(tg.linkage.Tree(3), population=10, out_of_bounds="redraw", paper=True)
        assert_truthful(box, tree, logged, torch.float64, max_evals=50, **keywords)
        waves = kind(population=10, width=4, paper=True)
        assert_truthful(box.black_box(), waves, logged, torch.float64, max_evals=300, **keywords)


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("objectives", [1, 2])
def test_partial_evaluations_tell_the_truth(term, form, objectives, logged, monkeypatch):
    random = np.random.default_rng([*term.encode(), *form.encode(), objectives])
    for dtype in DTYPES:
        seed, width = int(random.integers(1000)), [None, 1][random.integers(2)]
        cheap = form == "constrained" or bool(random.integers(2))  # else as in a large problem
        monkeypatch.setattr(partial.PartialMixer, "_adding_is_cheap", lambda *_, c=cheap: c)
        kind = tg.RVGOMEA if objectives == 1 else tg.MORVGOMEA
        model = [tg.linkage.Univariate(), tg.linkage.FixedTree(3)][random.integers(2)]
        algorithm = kind(model, population=10, width=width)
        problem = HardBox(term, form, objectives, dtype, seed).problem()
        budget = random.uniform(10, 120)
        assert_truthful(problem, algorithm, logged, dtype, seed=seed, max_evals=budget)


@pytest.mark.parametrize(
    ("dtype", "power", "combine", "evaluations"),
    [(torch.float64, 50, None, 600), (torch.float32, 12, torch.log, 150)],
)
def test_points_that_repel_steeply(dtype, power, combine, evaluations, logged):
    box = tg.GrayBox(repulsion(50, power), 100, combine=combine, lower=0, upper=1)
    result = assert_truthful(box, tg.RVGOMEA(), logged, dtype, seed=1, max_evals=evaluations)
    assert 0 < result.f < result.history["best"][0] / 2


def test_a_larger_budget_never_gives_a_worse_result():
    box, algorithm = problems.rosenbrock(6), tg.RVGOMEA(population=4, width=1)
    budgets = np.arange(5, 30, 0.9)
    values = [float(tg.minimize(box, algorithm, max_evals=b, seed=5).f) for b in budgets]
    assert values == sorted(values, reverse=True)


def test_a_point_on_a_constraint_is_feasible_in_a_full_evaluation_too(logged):
    terms = tg.Terms(np.arange(20)[:, None], lambda v: v[..., 0])
    box = tg.GrayBox(
        terms, 20, combine=lambda s: (s, 7 - s[..., None]), constraints=1, lower=0, upper=1
    )
    x0 = 0.35 + 1e-4 * np.random.default_rng(0).standard_normal((10, 20))
    algorithm = tg.RVGOMEA(width=2)
    result = assert_truthful(box, algorithm, logged, torch.float32, seed=3, max_evals=100, x0=x0)
    assert result.f == pytest.approx(7, rel=1e-6)
    assert all(box._evaluate(x)[1] <= 0 for x, _, violation in logged if violation == 0)


def test_an_infinite_term_may_give_a_finite_value(logged):
    terms = tg.Terms(np.arange(6)[:, None], lambda v: v[..., 0].log())
    product = tg.GrayBox(terms, 6, combine=lambda s: 1 + s.exp(), lower=0, upper=1)
    assert (
        assert_truthful(product, tg.RVGOMEA(), logged, torch.float64, seed=0, max_evals=150).f == 1
    )


@pytest.mark.parametrize("budget", [4, 14.5, 20])
def test_rows_beyond_the_budget_have_no_value_whatever_combine_makes_of_them(budget, logged):
    terms = tg.Terms(np.arange(6)[:, None], lambda v: v[..., 0])
    box = tg.GrayBox(terms, 6, combine=lambda s: torch.where(s > 0, s, 0), lower=1, upper=2)
    assert_truthful(box, tg.RVGOMEA(), logged, torch.float64, seed=0, max_evals=budget)
