"""What holds for plain sums holds with local constraints, extremes, groups and equalities too."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch

import torchgomea as tg
from tests.run.cases import BY_NAME, assert_same, cases
from tests.run.stated_boxes import DIM, FORMS, KINDS, PAIRS, StatedBox, steps
from tests.run.test_truth import DTYPES, ROUNDING, as_rows, assert_truthful, objective_counts
from tests.run.test_truth import logged as logged
from torchgomea.cli.catalogue import ALGORITHMS
from torchgomea.run import journal

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error:checkpoint")


def assert_true_to(box, result):
    """Against values that the library had no part in."""
    x, f, violation = as_rows(result)
    rounding = ROUNDING[x.dtype]
    true_f, true_violation = box.in_full(x)
    torch.testing.assert_close(f, true_f, rtol=rounding, atol=0)
    torch.testing.assert_close(violation, true_violation, rtol=rounding, atol=rounding)


@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_every_algorithm_tells_the_truth(name, dtype, logged):
    algorithm, random = ALGORITHMS[name](), np.random.default_rng([*name.encode(), dtype.itemsize])
    for objectives in objective_counts(algorithm):
        for form in FORMS[1:]:
            kinds, maximize, hidden = (random.random(3) < [0.5, 0.5, 0.25]).tolist()
            hole = [None, None, torch.nan, torch.inf][random.integers(4)]
            box = StatedBox(form, objectives, kinds, maximize, hole)
            problem = box.problem(differentiable=[None, False][random.integers(2)])
            problem = problem.black_box() if hidden else problem
            budget, seed = random.uniform(5, 60 if "adam" in name else 200), random.integers(1000)
            result = assert_truthful(problem, algorithm, logged, dtype, seed=seed, max_evals=budget)
            assert result.x.dtype == dtype
            if result.stop != "no_valid_point":
                assert_true_to(box, result)


@pytest.mark.parametrize("reduce", ["sum", "max"])
@pytest.mark.parametrize("objectives", [1, 2])
def test_changes_among_many_groups_are_estimated_but_reported_truly(reduce, objectives, logged):
    """With so many groups, a change is judged by the slopes of `combine`."""
    terms = tg.Terms(
        np.arange(600)[:, None], lambda v: v[..., 0], groups=np.arange(600) // 2, reduce=reduce
    )

    def combine(totals):
        f = torch.stack([(totals - 0.5).square().sum(-1), (totals - 1).square().sum(-1)], -1)
        return f[..., :objectives].squeeze(-1)

    problem = tg.GrayBox(terms, 600, combine=combine, objectives=objectives, bounds=(0, 2))
    algorithm = (tg.RVGOMEA if objectives == 1 else tg.MORVGOMEA)(population=12)
    result = assert_truthful(problem, algorithm, logged, torch.float64, seed=1, max_evals=150)
    assert as_rows(result)[1][:, 0].min() < logged[0][1][:, 0].min() / 2


def everything(case):
    problem = StatedBox("everything", case.objectives, kinds=True).problem()
    return problem if case.gray else problem.black_box()


def assert_same_with_record(first, second):
    assert_same(first, second)
    assert torch.equal(first.violation, second.violation)
    torch.testing.assert_close(vars(first.evaluated), vars(second.evaluated), rtol=0, atol=0)


def assert_resumes(case, problem, path, device, **keywords):
    """In pieces and with `meta` as the default device, it is the same as in one go."""
    keywords |= {"record": True, "device": device}
    budget = min(case.evaluations // 2, 400)
    with torch.device("meta"):
        for share in (0.01, 0.3, 0.7, 1):
            result = case.minimize(
                problem, max_evals=max(1, budget * share), checkpoint=path, **keywords
            )
    assert_same_with_record(result, case.minimize(problem, max_evals=budget, **keywords))
    return result


@cases()
def test_every_algorithm_resumes_and_records(case, tmp_path, device, monkeypatch):
    monkeypatch.setattr(journal, "SNAPSHOT_SHARE", 1e12)
    seen = assert_resumes(case, everything(case), tmp_path / "state.pt", device).evaluated
    f, violation = StatedBox("everything", case.objectives).in_full(seen.x)
    torch.testing.assert_close([seen.f.view(f.shape), seen.violation], [f, violation])
    torch.testing.assert_close(seen.g[:, :-2], steps(seen.x[:, PAIRS]).flatten(1))


@pytest.mark.parametrize("name", ["hybrid-gray", "hybrid-mo-gray"])
@pytest.mark.parametrize("form", ["subject_to", "max", "groups", "equality"])
@pytest.mark.parametrize(
    ("differentiable", "dtype", "share"),
    [(None, torch.float32, 1e-12), (False, torch.float64, 1e12)],
)
def test_each_descent_resumes(name, form, differentiable, dtype, share, tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "SNAPSHOT_SHARE", share)
    case = replace(BY_NAME[name], evaluations=400)
    problem = StatedBox(form, case.objectives).problem(differentiable=differentiable)
    result = assert_resumes(case, problem, tmp_path / "state.pt", "cpu", dtype=dtype)
    assert result.x.dtype == result.evaluated.x.dtype == dtype


@pytest.mark.parametrize(
    ("other", "difference"),
    [
        (StatedBox("max").problem(), "kinds"),
        (StatedBox("max").problem(**KINDS | {"log": False}), "kinds"),
        (StatedBox("max").problem(**KINDS | {"periodic": KINDS["integer"]}), "kinds"),
        (StatedBox("min", kinds=True).problem(), "reductions"),
        (StatedBox("groups", kinds=True).problem(), "reductions"),
    ],
)
def test_a_checkpoint_is_refused_for_other_kinds_or_reductions(other, difference, tmp_path):
    path = tmp_path / "state.pt"
    tg.minimize(StatedBox("max", kinds=True).problem(), max_evals=5, checkpoint=path)
    with pytest.raises(ValueError, match=difference):
        tg.minimize(other, max_evals=10, checkpoint=path)


@pytest.mark.parametrize("change", [{"equalities": 0}, {"equality_tolerance": 1e-3}])
def test_a_checkpoint_is_refused_for_other_equalities(change, tmp_path):
    box, path = StatedBox("equality"), tmp_path / "state.pt"
    tg.minimize(box.problem(), max_evals=5, checkpoint=path)
    with pytest.raises(ValueError, match="equalities"):
        tg.minimize(box.problem(**change), max_evals=10, checkpoint=path)


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("fork")) as executor:
        yield executor


@pytest.mark.parametrize(
    "name", ["hybrid", "hybrid-gray", "hybrid-mo-gray", "rv-gray", "mo-gray", "uhv-adam"]
)
def test_a_process_pool_gives_the_serial_result(name, pool):
    case = BY_NAME[name]
    if "GOMEA" in case.kind:  # workers widen the default waves
        case = replace(case, settings={"width": 2})
    keywords = {"problem": everything(case), "max_evals": 90, "record": True}
    assert_same_with_record(case.minimize(executor=pool, **keywords), case.minimize(**keywords))


@cases(lambda case: not case.uses_autograd and not case.gray)
def test_ask_and_tell_equal_minimize_also_through_a_file(case, tmp_path):
    problem, path = StatedBox("everything", case.objectives, kinds=True).problem(), tmp_path / "a"
    optimizer = tg.Optimizer(problem, case.algorithm(), seed=1)
    for step in range(10):
        x = optimizer.ask()
        if step == 5:
            optimizer.save(path)
            optimizer = tg.Optimizer.load(path, problem)
        optimizer.tell(*problem(x))
    result = optimizer.result()
    assert_same(result, case.minimize(problem.black_box(), max_evals=result.evaluations))


@pytest.mark.parametrize("objectives", [1, 2])
def test_a_noisy_box_keeps_its_kinds_and_constraints(objectives):
    box = StatedBox("subject_to", objectives, kinds=True)
    result = tg.minimize(box.problem(noisy=True), max_evals=600, seed=1)
    assert result.feasible
    assert_true_to(box, result)


@pytest.mark.parametrize("name", ["hybrid", "hybrid-gray", "rv-gray", "amalgam"])
def test_fixed_variables_of_each_kind_stay_fixed(name):
    fixed, case = [1, 0.25, None, 2, None, 1], BY_NAME[name]
    lower, upper = ([end if v is None else v for v in fixed] for end in (0, 2))
    problem = StatedBox("subject_to", kinds=True).problem(lower=lower, upper=upper)
    problem = problem if case.gray else problem.black_box()
    seen = case.minimize(problem, max_evals=150, record=True).evaluated.x
    held = [i for i in range(DIM) if fixed[i] is not None]
    assert seen[:, held].unique(dim=0).tolist() == [[fixed[i] for i in held]]
