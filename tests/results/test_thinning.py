"""`Result.thin`, against exhaustive search, pymoo's directions and moocore."""

from itertools import combinations

import moocore
import numpy as np
import pytest
import torch
from pymoo.util.ref_dirs import get_reference_directions

import torchgomea as tg
import torchgomea_problems as problems
from torchgomea.pareto import thinning


def result_of(f, **more):
    f = torch.as_tensor(np.asarray(f), dtype=torch.float64)
    rows = torch.arange(len(f), dtype=torch.float64)
    return tg.Result(rows[:, None], f, 0 * rows, True, 1.0, 1.0, tg.Stop.MAX_EVALS, **more)


def rows_of(result):
    return result.x[:, 0].long().tolist()


def on_sphere(count, objectives, seed=0):
    points = abs(np.random.default_rng(seed).standard_normal((count, objectives)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def test_points_are_evenly_spaced_where_the_front_is_not():
    u = np.linspace(0, 1, 1_000) ** 2
    few = result_of(np.stack([u, 1e6 * (1 - u)], 1)).thin(11).f[:, 0]
    assert (few[0], few[-1]) == (0, 1)
    assert 0.07 < few.diff().min() <= few.diff().max() < 0.13


def test_it_matches_nsga3s_directions_on_a_sphere():
    directions = get_reference_directions("das-dennis", 3, n_partitions=12)
    ideal = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    result, front = result_of(on_sphere(1_200, 3)), on_sphere(5_000, 3, seed=1)
    spread, voluminous = result.thin(91).f.numpy(), result.thin(91, reference=1.1).f.numpy()
    assert moocore.igd(spread, front) < 1.03 * moocore.igd(ideal, front)
    assert moocore.hypervolume(voluminous, ref=1.1) > 0.98 * moocore.hypervolume(ideal, ref=1.1)
    assert (spread.min(0) == result.f.numpy().min(0)).all()


@pytest.mark.parametrize("objectives", [2, 3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_the_hypervolume_is_near_the_best_of_all_subsets(objectives, seed):
    f = on_sphere(12, objectives, seed) * 10.0 ** np.arange(objectives)
    corner = 1.2 * f.max(0)
    best = max(
        moocore.hypervolume(f[list(rows)], ref=corner) for rows in combinations(range(12), 4)
    )
    few = result_of(f).thin(4, corner).f.numpy()
    assert moocore.hypervolume(few, ref=corner) > 0.98 * best


@pytest.mark.parametrize("reference", [None, 1.1, 0.6, -1])
@pytest.mark.parametrize("seed", range(8))
def test_any_front_gives_so_many_of_its_own_rows_in_order(seed, reference, monkeypatch):
    monkeypatch.setattr(thinning, "_MOST_POINTS", 25)
    random = np.random.default_rng(seed)
    f = on_sphere(int(random.integers(1, 60)), int(random.integers(2, 7)), seed).round(seed % 3 + 1)
    f[:, 0] *= seed % 4 > 0
    for count in (1, 2, int(random.integers(1, 70))):
        few = result_of(f).thin(count, reference)
        assert rows_of(few) == sorted(set(rows_of(few)))
        assert len(few.f) == len(few.violation) == min(count, len(f))
        assert np.array_equal(few.f, f[rows_of(few)])


@pytest.mark.parametrize("reference", [None, (1.1, 1.1, 1.1)])
def test_maximised_objectives_are_mirrored(reference):
    f, signs = on_sphere(100, 3), np.array([1, -1, 1])
    mirrored = result_of(f * signs, maximize=(False, True, False))
    few = mirrored.thin(9, reference and reference * signs)
    assert rows_of(few) == rows_of(result_of(f).thin(9, reference))


def test_huge_values_do_not_overflow():
    u = np.linspace(-1, 1, 7)
    assert rows_of(result_of(np.stack([u, -u], 1) * 1.7e308).thin(3)) == [0, 3, 6]


def test_one_point_or_none_stays_as_it_is():
    best = tg.minimize(problems.sphere(3), max_evals=50, seed=1)
    assert best.thin(5).x.equal(best.x)
    assert result_of(np.empty((0, 2))).thin(5).f.shape == (0, 2)


def test_a_thinned_result_is_saved_and_says_what_its_figures_are_for(tmp_path):
    whole = tg.minimize(problems.zdt1(5), max_evals=500, seed=1)
    (few := whole.thin(7)).save(tmp_path / "few.json")
    assert tg.Result.load(tmp_path / "few.json").x.equal(few.x)
    assert f"whole front  {len(whole.f)} points" in repr(few)
    assert "whole front" not in repr(whole)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((0,), ValueError, "points must be at least 1"),
        ((2.5,), TypeError, "points must be a whole number"),
        ((3, (1, 1, 1)), ValueError, "reference must be 2 finite numbers"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        result_of(on_sphere(9, 2)).thin(*arguments)


@pytest.mark.parametrize("objectives", [2, 3])
def test_outliers_get_no_point_but_the_best_in_an_objective(objectives):
    clean, outliers = 3 * on_sphere(300, objectives), np.zeros((40, objectives))
    outliers[:, :-1], outliers[:, -1] = -1e-4 * np.arange(40)[:, None], np.geomspace(10, 4000, 40)
    f = np.concatenate([clean, outliers])
    rows = rows_of(result_of(f).thin(15))
    assert [row for row in rows if row >= 300] == [339]
    alone = result_of(clean).thin(14).f.numpy()
    assert moocore.igd(f[rows], clean) < 1.1 * moocore.igd(alone, clean)
    assert rows_of(result_of(f * 2.0 ** (40 * np.arange(objectives))).thin(15)) == rows
    assert rows_of(result_of(f).thin(310))[:300] == list(range(300))


@pytest.mark.parametrize("crowding", [1, 8, 100])
@pytest.mark.parametrize("power", [1, 4])
def test_the_thinly_covered_end_of_a_front_is_no_outlier(crowding, power):
    angles = np.linspace(0, 1, 1_000) ** crowding * np.pi / 2
    f = np.stack([np.sin(angles), np.cos(angles)], 1) ** power
    few = result_of(f).thin(9).f.numpy()
    assert np.linalg.norm(np.diff(few, axis=0), axis=1).max() < 0.35
