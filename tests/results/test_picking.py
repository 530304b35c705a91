import json
from dataclasses import replace
from math import inf, nan

import pytest
import torch

import torchgomea as tg
from tests.run.cases import sphere, spheres, two_spheres

pytestmark = pytest.mark.filterwarnings("error")
T = torch.linspace(0, 1, 101, dtype=torch.float64)
CONCAVE = torch.stack([T, 1 - T**2], 1)
# Two straight lines, which meet at row 10, far from where the losses are equal.
KINKED = torch.stack([T, torch.maximum(1 - 5 * T, (1 - T) / 1.8)], 1)


def front(f, **fields):
    """Each point is the number of its row."""
    f = torch.as_tensor(f, dtype=torch.float64)
    x = torch.arange(len(f), dtype=torch.float64)[:, None]
    return tg.Result(x, f, torch.zeros(len(f)), True, 1, 1, tg.Stop.MAX_EVALS, **fields)


def row(result, weights=None):
    return int(result.pick(weights).x)


@pytest.mark.parametrize("scale", [(1, 1), (1e-200, 1e9), (1.7e308, 1)])
def test_the_knee_does_not_depend_on_units(scale):
    assert row(front((2 * KINKED - 1) * T.new_tensor(scale))) == 10


def test_a_front_without_a_knee_gives_its_middle():
    assert row(front(CONCAVE)) == 62
    assert row(front(torch.stack([T, 1 - T - 1e-3 * (T[3] == T)], 1))) == 50


def test_weights_reach_a_concave_part_and_favour_their_objective():
    rows = [row(front(CONCAVE), (w, 1 - w)) for w in (0, 0.2, 0.4, 0.6, 0.8, 1)]
    assert rows == sorted(set(rows), reverse=True)
    assert (rows[0], rows[-1]) == (100, 0)


def test_a_tie_goes_to_the_point_that_is_better_elsewhere():
    assert row(front([[0, 1, 0.9], [0, 0.1, 1], [1, 0, 0]]), (1, 0, 0)) == 1


@pytest.mark.parametrize("f", [[[1, 2]], [[1, 2], [1, 2]], [[1, 2], [1, 3]], [[1, 2], [nan, 0]]])
@pytest.mark.parametrize("weights", [None, (1, 0), (1, 3)])
def test_degenerate_fronts(f, weights):
    assert front(f).pick(weights).f.tolist() == [1, 2]


def maximised(flags):
    signs = torch.tensor([-1.0 if flag else 1.0 for flag in flags])
    problem = tg.Problem(
        lambda x: spheres(x, 2) * signs, 3, bounds=(-2, 3), objectives=2, maximize=flags
    )
    return tg.minimize(problem, max_evals=400, seed=1, reference=signs * 20), signs


@pytest.mark.parametrize("suffix", [".csv", ".json", ".npz"])
@pytest.mark.parametrize("flags", [(False, True), (True, True)])
def test_maximised_objectives_also_after_loading(tmp_path, suffix, flags):
    result, signs = maximised(flags)
    replace(result, history={}).save(path := tmp_path / f"r{suffix}")
    loaded = tg.Result.load(path)
    assert loaded.maximize == flags
    assert loaded.pick((0, 1)).f[1] == result.f[:, 1].max()
    mirrored = replace(result, f=result.f * signs, maximize=None)
    assert torch.equal(loaded.pick().x, mirrored.pick().x)


@pytest.mark.parametrize("flags", [(False, True), (True, True)])
def test_an_old_file_shows_its_senses_by_its_reference_point(tmp_path, flags):
    maximised(flags)[0].save(path := tmp_path / "r.json")
    fields = json.loads(path.read_text())
    del fields["maximize"]
    path.write_text(json.dumps(fields))
    assert tg.Result.load(path).maximize == flags


def test_points_that_are_no_front_hint_at_maximize():
    result = front(KINKED * torch.tensor([1, -1]))
    with pytest.warns(UserWarning, match=r"set result\.maximize"):
        result.pick()
    result.maximize = (False, True)
    assert row(result) == 10


def test_a_picked_point_prints_and_starts_a_run(device):
    problem = two_spheres(objective_names=["near", "far"])
    point = tg.minimize(problem, max_evals=300, seed=1, device=device).pick()
    assert (point.x.shape, point.f.shape, point.violation.shape) == ((3,), (2,), ())
    assert f"near = {float(point.f[0]):.10g}, far = " in repr(point)
    assert "hypervolume" not in repr(point)
    assert torch.equal(point.pick((1, 0)).f, point.f)
    assert torch.equal(tg.minimize(problem, x0=point, max_evals=1, device=device).x[0], point.x)


def test_one_objective_gives_the_one_point():
    result = tg.minimize(sphere(), max_evals=20, seed=1)
    assert torch.equal(result.pick().x, result.x)
    assert torch.equal(result.pick([2]).f, result.f)


@pytest.mark.parametrize(
    ("weights", "error", "cause"),
    [
        ((1, 2, 3), ValueError, r"shape \[2\], one per objective"),
        ((1, -1), ValueError, "at least 0"),
        ((0, 0), ValueError, "not all 0"),
        ((1, inf), ValueError, "finite"),
        ((1, nan), ValueError, "finite"),
        ("cost", TypeError, "weights must hold numbers"),
    ],
)
def test_bad_weights_are_refused(weights, error, cause):
    with pytest.raises(error, match=cause):
        front(CONCAVE).pick(weights)


@pytest.mark.parametrize("objectives", [1, 2])
def test_an_empty_result_is_refused(objectives):
    problem = tg.Problem(sum, 2, bounds=(0, 1), objectives=objectives)
    with pytest.raises(ValueError, match="no point to pick"):
        tg.Optimizer(problem).result().pick()


@pytest.mark.parametrize("scale", [(1, 1), (1e9, 1e-200), (1e-3, 1e300)])
@pytest.mark.parametrize(
    "outliers",
    [
        [[-1e-3, 4000]],
        [[-0.3, 4000]],
        [[-1e-3, 4000], [1e6, -1e-2]],
        [[-1e-4 * i, 5 * 1.15**i] for i in range(1, 51)],
    ],
)
def test_outliers_do_not_set_the_scale(outliers, scale):
    for clean in (KINKED, CONCAVE):
        result = front(torch.cat([clean, T.new_tensor(outliers)]) * T.new_tensor(scale))
        for weights in (None, (1, 1), (1, 4)):
            assert row(result, weights) == row(front(clean), weights)
        assert result.pick((1, 0)).f[0] == result.f[:, 0].min()


def test_the_middle_of_three_points_is_the_knee():
    assert row(front([[0, 1], [1, 0.1], [4000, 0]])) == 1
