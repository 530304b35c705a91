import moocore
import numpy as np
import pytest
import torch
from pymoo.indicators.igd import IGD

import torchgomea as tg


def on_a_sphere(count, objectives, seed=0):
    points = abs(np.random.default_rng(seed).normal(size=(count, objectives)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@pytest.mark.parametrize("objectives", [1, 2, 3, 8])
@pytest.mark.parametrize("count", [1, 20, 300])
def test_igd_equals_moocore_and_pymoo(count, objectives, device):
    f, front = 1.1 * on_a_sphere(count, objectives), on_a_sphere(200, objectives, 1)
    value = tg.igd(torch.tensor(f, device=device, requires_grad=True), front.tolist())
    assert value == pytest.approx(moocore.igd(f, front), rel=1e-12)
    assert value == pytest.approx(IGD(front)(f), rel=1e-12)


@pytest.mark.parametrize("objectives", [1, 2, 3, 4, 6])
def test_hypervolume_equals_moocore_and_never_falls(objectives, device):
    # Whole numbers, negative ones, ties, and points on and beyond the reference.
    points = np.random.default_rng(objectives).integers(-5, 5, (25, objectives))
    reference = [3] * objectives
    tensor = torch.tensor(points, device=device)
    volumes = [tg.hypervolume(tensor[:count], reference) for count in range(26)]
    assert volumes[0] == 0
    assert volumes == sorted(volumes)
    assert volumes[1:] == [moocore.hypervolume(points[:k], reference) for k in range(1, 26)]


def test_worked_values():
    assert tg.hypervolume([[1, 2], [2, 1], [0, 9]], (3, 3)) == 3
    assert tg.hypervolume([[1, -2], [2, -1]], (3, -3), maximize=(False, True)) == 3
    assert tg.hypervolume([[1, 2], [2, 1]], 0, maximize=True) == 3
    assert tg.igd([[0, 0]], [[3, 4], [0, 1]]) == 3


def test_invalid_rows_are_left_out():
    f = [[1, 1], [np.nan, 0], [0, np.inf], [-np.inf, 0]]
    assert tg.hypervolume(f, [2, 2]) == 1
    assert tg.igd(f, [[1, 2]]) == 1
    assert tg.igd(f[1:], [[1, 2]]) == np.inf


@pytest.mark.parametrize("objectives", [2, 5, 8])
def test_the_estimate_is_close_and_repeats_in_any_units(objectives):
    units = 10.0 ** np.arange(objectives)
    f, reference = on_a_sphere(20, objectives) * units, 1.1 * units
    estimate = tg.hypervolume(f, reference, exact=False)
    assert estimate == pytest.approx(moocore.hypervolume(f, reference), rel=0.01)
    assert estimate == tg.hypervolume(f, reference, exact=False)


def test_exponential_work_is_not_started_unasked():
    with pytest.warns(UserWarning, match="is an estimate"):
        assert 0 < tg.hypervolume(on_a_sphere(100, 15), [1.1] * 15) < 1.1**15


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tg.igd([1, 2], [[1, 2]]), r"f must have shape \[k, objectives\]"),
        (lambda: tg.igd([[1, 2]], [[1, 2, 3]]), "f has 2 objectives, but front has 3"),
        (lambda: tg.igd([[1, 2]], [[1, np.nan]]), "only finite"),
        (lambda: tg.hypervolume([[1, 2]], [3]), "reference must be 2 finite"),
        (lambda: tg.hypervolume([[1, 2]], [3, np.inf]), "reference must be 2 finite"),
        (lambda: tg.hypervolume([[1, 2]], 3, maximize=[True]), "maximize must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("objectives", [16, 31, 32, 100])
def test_hypervolume_of_very_many_objectives(objectives):
    # Further objectives in which all points agree multiply the volume by a known factor.
    few = on_a_sphere(9, 5)
    f = np.hstack([few, np.full((9, objectives - 5), -0.9)])
    volume = moocore.hypervolume(few, [1.1] * 5) * 2.0 ** (objectives - 5)
    assert tg.hypervolume(f, 1.1) == pytest.approx(volume, rel=1e-12)
    assert tg.hypervolume(-f, -1.1, maximize=True, exact=False) == pytest.approx(volume, rel=0.02)
    assert tg.igd(f, f + 0.01) == pytest.approx(0.01 * objectives**0.5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("exact", [True, False])
def test_a_volume_beyond_a_float_is_infinite(exact):
    assert tg.hypervolume(on_a_sphere(3, 100), 1e10, exact=exact) == np.inf
