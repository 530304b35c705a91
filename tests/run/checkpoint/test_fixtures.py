"""Files of format 1 open whole in every later release, on any machine."""

import shutil

import pytest
import torch

import torchgomea as tg
from tests.fixtures import make_hybrid
from tests.fixtures.make import DIRECTORY, RESULTS, has_fixture, saved_evaluations
from tests.run.cases import BY_NAME, assert_true_values, cases, quality

# Another machine may round differently, and then the search takes another path.
pytestmark = pytest.mark.filterwarnings("ignore:checkpoint .* does not replay exactly")


@cases(has_fixture)
def test_a_saved_checkpoint_opens_and_resumes(case, tmp_path):
    path, problem = shutil.copy(DIRECTORY / f"{case.name}.pt", tmp_path), case.problem()
    saved = torch.load(path, weights_only=True)
    assert saved["version"] == 1

    opened = tg.minimize(problem, checkpoint=path, max_evals=1)
    assert opened.algorithm.startswith(case.kind)
    assert opened.evaluations == pytest.approx(saved_evaluations(case), abs=case.gray)
    assert opened.history["evaluations"] == saved["progress"]["history"]["evaluations"]
    assert (
        quality(opened.f)
        >= quality(saved["best"]["f"].min() if case.objectives == 1 else saved["best"]["f"]) - 1e-9
    )

    resumed = tg.minimize(problem, checkpoint=path, max_evals=case.evaluations)
    assert resumed.stop == "max_evals"
    assert quality(resumed.f) > quality(opened.f)
    assert_true_values(resumed, problem)


def test_a_setting_that_is_newer_than_a_checkpoint_must_have_its_default(tmp_path):
    path, case = shutil.copy(DIRECTORY / "mo.pt", tmp_path), BY_NAME["mo"]
    with pytest.raises(ValueError, match="another algorithm"):
        tg.minimize(case.problem(), tg.MORVGOMEA(out_of_bounds="redraw"), checkpoint=path)
    assert tg.minimize(case.problem(), tg.MORVGOMEA(), checkpoint=path, max_evals=1).evaluations > 1


@pytest.mark.parametrize("name", make_hybrid.RUNS)
def test_a_saved_hybrid_opens_and_resumes(name, tmp_path):
    make, algorithm, evaluations = make_hybrid.RUNS[name]
    path, problem = shutil.copy(make_hybrid.DIRECTORY / f"{name}.pt", tmp_path), make()
    saved = torch.load(path, weights_only=True)
    assert saved["version"] == 1

    opened = tg.minimize(problem, algorithm, checkpoint=path, max_evals=1)
    assert opened.evaluations == pytest.approx(evaluations, abs=1)
    assert opened.history["evaluations"] == saved["progress"]["history"]["evaluations"]

    resumed = tg.minimize(problem, checkpoint=path, max_evals=4 * evaluations)
    sign = -1 if any(problem.maximize) else 1
    assert quality(sign * resumed.f) > quality(sign * opened.f)
    if not problem.constraints:
        assert_true_values(resumed, problem)


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.name)
def test_a_saved_result_opens(path):
    result = tg.Result.load(path)
    assert (result.stop, result.seed, result.feasible) == (tg.Stop.MAX_EVALS, 1, True)
    assert result.history["evaluations"][-1] == result.evaluations
    assert result.history["hypervolume"][-1] == pytest.approx(
        tg.hypervolume(result.f, result.reference)
    )
    assert_true_values(result, BY_NAME["mo-gray"].problem())
