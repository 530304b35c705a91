import itertools
import math

import moocore
import numpy as np
import pytest
import torch

import torchgomea as tg
from torchgomea.algorithms.uhv import sweep
from torchgomea.algorithms.uhv.indicator import uhv_and_weights

# Derived in exact fractions for the reference (11, 11): points, full, interior, weights.
WORKED = [
    ([(1, 5), (3, 3), (5, 1), (6, 5)], 86.75, 86.75, [(6, 2), (2, 2), (2, 6), (0.5, 1)]),
    ([(1, 5), (5, 1), (2, 10)], 251 / 3, 227 / 3, [(6, 4), (4, 6), (0, 10 / 3)]),
    ([(14, 15), (12, 3)], -13, -13, [(3, 4), (1, 0)]),
    ([(2, 2), (2, 2), (5, 6), (1, 13)], 77.75, 44.25, [(0, 0), (9, 9), (1.5, 2), (-0.5, 5.5)]),
    ([(1, 5), (1, 5), (5, 1), (5, 3)], 84, 84, [(0, 0), (6, 4), (4, 6), (0, 0)]),
]


def by_definition(points, reference, power=2):
    """moocore's hypervolume, less the distances to every grid node that nothing lies below."""
    axes = [[*column[column < r], r] for column, r in zip(points.T, reference, strict=True)]
    nodes = np.array(list(itertools.product(*axes)))
    free = nodes[~(points[None] < nodes[:, None]).all(2).any(1)]
    distances = (np.maximum(points[:, None] - free[None], 0) ** 2).sum(2).min(1)
    return moocore.hypervolume(points, ref=reference) - (distances ** (power / 2)).mean()


def on_a_sphere(sets, points, objectives):
    f = np.abs(np.random.default_rng(2).normal(size=(sets, points, objectives)))
    return f / np.linalg.norm(f, axis=2, keepdims=True)


@pytest.mark.parametrize(("points", "full", "interior", "weights"), WORKED)
def test_worked_values(points, full, interior, weights, device):
    assert tg.uhv(points, (11, 11)) == pytest.approx(full, abs=1e-12)
    assert tg.uhv(points, (11, 11), boundary="interior") == pytest.approx(interior, abs=1e-12)
    value, found = uhv_and_weights(torch.tensor([points], device=device).double(), (11, 11))
    assert value.item() == pytest.approx(full, abs=1e-12)
    np.testing.assert_allclose(found[0].cpu(), weights, atol=1e-12)


@pytest.mark.parametrize("objectives", [2, 3])
@pytest.mark.parametrize("points", [1, 2, 7])
@pytest.mark.parametrize("integers", [False, True])
def test_batches_equal_the_definition(objectives, points, integers, device):
    sets = np.random.default_rng(points).uniform(-4, 4, (60, points, objectives))
    sets = sets.astype(int) if integers else sets  # ties, and points on the reference's edges
    reference = [2, 3, 1][:objectives]
    f = torch.tensor(sets, device=device)
    full = tg.uhv(f, reference)
    np.testing.assert_allclose(full.cpu(), [by_definition(s, reference) for s in sets], atol=1e-11)
    assert (tg.uhv(f, reference, boundary="interior") <= full + 1e-11).all()
    torch.testing.assert_close(uhv_and_weights(f.double(), reference)[0], full)


@pytest.mark.parametrize("objectives", [2, 3])
def test_a_front_scores_its_hypervolume_which_no_added_point_lowers(objectives):
    front, reference = on_a_sphere(1, 40, objectives)[0] - 3, [-1.5] * objectives
    values = [tg.uhv(front[:count], reference) for count in range(41)]
    assert values == sorted(values)
    assert values[-1] == pytest.approx(moocore.hypervolume(front, ref=reference))
    assert tg.uhv(front, reference, boundary="interior") == pytest.approx(values[-1])


@pytest.mark.parametrize("objectives", [2, 3])
def test_weights_on_the_front_are_finite_differences_of_the_hypervolume(objectives):
    sets, reference = on_a_sphere(3, 8, objectives), [1.1, 1.3, 1.7][:objectives]
    _, weights = uhv_and_weights(torch.tensor(sets), reference)
    for index in np.ndindex(sets.shape):
        moved = sets.copy()
        moved[index] -= 1e-7
        after, before = (moocore.hypervolume(s[index[0]], ref=reference) for s in (moved, sets))
        assert weights[index].item() == pytest.approx((after - before) / 1e-7, abs=1e-6)


def test_a_dominated_point_of_three_objectives_is_drawn_to_the_interior():
    f = torch.tensor([[(1, 5, 5), (5, 1, 5), (5, 5, 1), (6, 7, 9)]]).double()
    assert uhv_and_weights(f, (11, 11, 11))[1][0, 3].tolist() == [0.5, 1, 2]


def test_many_points_are_measured_in_parts():
    line = torch.linspace(0, 1, 2500, dtype=torch.float64)
    front = torch.stack([line, 1 - line], -1)
    f = torch.cat([front, torch.tensor([[3.0, 0]])])
    assert tg.uhv(f, (2, 2)) == pytest.approx(moocore.hypervolume(front, ref=2) - 1 / 2501)


def test_a_set_with_an_invalid_point_ranks_last():
    sets = [[[(1, 1), (math.nan, 0)], [(1, 1), (2, 0)]]]
    assert tg.uhv(sets, (3, 3)).tolist() == [[-math.inf, 5]]


@pytest.mark.parametrize(
    ("f", "reference", "message"),
    [
        ([1, 2], (3, 3), "f must have shape"),
        ([[1, 2, 3, 4]], (5,) * 4, "2 or 3"),
        ([[1, 2]], (3, 3, 3), "reference must be 2"),
        ([[1, 2]], (3, math.inf), "finite"),
        (np.zeros((5001, 3)), (1, 1, 1), "above the limit"),
    ],
)
def test_bad_input_is_named(f, reference, message):
    with pytest.raises(ValueError, match=message):
        tg.uhv(f, reference)


@pytest.mark.parametrize("objectives", [2, 3])
def test_cubed_distances_equal_the_definition(objectives, device):
    sets = np.random.default_rng(3).uniform(-4, 4, (40, 5, objectives))
    sets[:5] += 8  # no front
    f, reference = torch.tensor(sets, device=device), [2, 3, 1][:objectives]
    expected = [by_definition(s, reference, 3) for s in sets]
    np.testing.assert_allclose(tg.uhv(f, reference, power=3).cpu(), expected)
    for few in (slice(5), slice(None)):
        value, weights = uhv_and_weights(f[few], reference, 3)
        np.testing.assert_allclose(value.cpu(), expected[few])
        torch.testing.assert_close(sweep.uhv_and_weights(f[few], reference, 3), (value, weights))
    np.testing.assert_allclose(sweep.full_uhv(f, reference, 3).cpu(), expected)


@pytest.mark.parametrize("power", [2, 3])
def test_a_dominated_points_weights_are_the_slopes_of_its_penalty(power):
    f = torch.tensor([(1, 5, 2), (3, 3, 1), (5, 1, 3), (6, 5.5, 4.5)]).double()
    nudged = f.repeat(3, 1, 1)
    nudged[:, 3] -= 1e-7 * torch.eye(3)
    values = [tg.uhv(sets, 11, boundary="interior", power=power) for sets in (nudged, f)]
    weights = uhv_and_weights(f[None], (11, 11, 11), power)[1][0, 3]
    assert weights.min() > 0
    torch.testing.assert_close(weights, (values[0] - values[1]) / 1e-7, rtol=1e-4, atol=0)


def test_other_powers_are_refused():
    with pytest.raises(ValueError, match="power is 4, above the limit of 3"):
        tg.uhv([(1, 2)], (3, 3), power=4)
