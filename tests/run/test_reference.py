"""A target, the curve and the result share one reference point."""

import pytest
import torch

import torchgomea as tg
from tests.run.cases import assert_same, cases, spheres, two_spheres
from torchgomea_problems import zdt1


def volume(result, maximize=False):
    return tg.hypervolume(result.f, result.reference, maximize=maximize)


def test_a_uhv_method_is_judged_by_the_reference_of_the_front():
    result = tg.minimize(zdt1(30), tg.UHVHybrid(), target_hv=0.8, max_evals=30_000, seed=1)
    assert result.stop == "target"
    assert result.reference.tolist() == pytest.approx([1.1, 1.1])
    assert 0.8 <= volume(result) == pytest.approx(result.history["hypervolume"][-1])


@pytest.mark.parametrize("kind", [tg.UHVAdam, tg.UHVGOMEA, tg.UHVHybrid, tg.MORVGOMEA, tg.MAMaLGaM])
def test_the_reference_stays_while_maximising(kind):
    signs = torch.tensor([1, -1])
    front, seen = two_spheres().front * signs, []
    keywords = {"lower": -2, "upper": 3, "objectives": 2, "maximize": (False, True)}
    problem = tg.Problem(lambda x: spheres(x, 2) * signs, 3, front=front, **keywords)
    result = tg.minimize(problem, kind(), target_hv=10, max_evals=500, seed=1, callback=seen.append)
    assert result.stop == "max_evals"  # the whole front has 9.39
    for each in [*seen, result]:
        assert each.reference.tolist() == pytest.approx([3.3, -3.3])
    assert result.history["hypervolume"][-1] == pytest.approx(volume(result, (False, True)))


def test_the_keyword_judges_also_after_resuming(tmp_path):
    keywords = {"target_hv": 16, "checkpoint": tmp_path / "run.pt", "seed": 1}
    settings = tg.UHVAdam(reference=(40, 40))
    first = tg.minimize(two_spheres(), settings, reference=4, max_evals=50, **keywords)
    second = tg.minimize(two_spheres(), settings, max_evals=100, **keywords)
    assert first.stop == second.stop == "max_evals"
    assert first.reference.tolist() == second.reference.tolist() == [4, 4]


def test_the_algorithms_reference_comes_before_the_fronts():
    result = tg.minimize(two_spheres(), tg.UHVAdam(reference=40), target_hv=1_500, seed=1)
    assert (result.stop, result.reference.tolist()) == ("target", [40, 40])


def test_a_target_on_resuming_is_not_judged_by_a_moving_reference(tmp_path):
    path = tmp_path / "run.pt"
    tg.minimize(two_spheres(), tg.UHVAdam(), max_evals=50, seed=1, checkpoint=path)
    with pytest.raises(ValueError, match="give reference="):
        tg.minimize(two_spheres(front=None), target_hv=10, checkpoint=path)
    result = tg.minimize(two_spheres(), target_hv=10, max_evals=100, checkpoint=path)
    assert result.stop == "max_evals"
    assert result.reference.tolist() == pytest.approx([3.3, 3.3])


@cases(lambda case: case.name in ("mo", "mamalgam", "uhv-gomea", "uhv-adam", "uhv-hybrid"))
@pytest.mark.parametrize("again", [{}, {"reference": (9, 9)}, {"reference": 8}], ids=str)
def test_the_reference_comes_from_the_file_unless_given(case, again, tmp_path):
    settings = case.algorithm(**{"reference": None} if "reference" in case.settings else {})
    keywords = {"seed": 1, "target_hv": 81, "max_evals": 200}
    whole = tg.minimize(case.problem(), settings, reference=9, **keywords)
    keywords["checkpoint"] = tmp_path / "run.pt"
    tg.minimize(case.problem(), settings, reference=9, **keywords | {"max_evals": 99})
    resumed = tg.minimize(case.problem(), settings, **again, **keywords)
    assert_same(resumed, whole)
    assert resumed.reference.tolist() == [8 if again == {"reference": 8} else 9] * 2


def test_another_reference_in_the_settings_is_refused(tmp_path):
    keywords = {"max_evals": 20, "checkpoint": tmp_path / "run.pt"}
    tg.minimize(two_spheres(), tg.UHVAdam(), reference=9, **keywords)
    with pytest.raises(ValueError, match="another algorithm"):
        tg.minimize(two_spheres(), tg.UHVAdam(reference=8), **keywords)
