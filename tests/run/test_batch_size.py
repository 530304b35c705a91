"""`batch_size`: calls grow to it, a checkpoint keeps it, and bad values are refused."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import torchgomea as tg
from experiments.problems import noisy
from tests.fixtures.make import DIRECTORY
from tests.run.cases import BY_NAME, assert_same, assert_true_values, cases, sphere, spheres
from torchgomea.base import memory
from torchgomea.hybrid.front.device_rays import DeviceRays
from torchgomea.hybrid.front.rays import Frame
from torchgomea.run.checkpoint import file as checkpoint_file


# Adam moves one set, so its calls have that set's points, or their differences.
@cases(lambda case: case.kind not in ("UHVAdam", "UHVHybrid") and not case.gray)
def test_most_evaluations_are_made_in_large_calls(case):
    rows = []

    def count(f):
        rows.append(len(f))
        return f

    result = case.minimize(case.problem(then=count), batch_size=500, max_evals=15_000)
    assert sum(count for count in rows if count >= 250) > 0.6 * sum(rows)
    assert_true_values(result, case.problem())


def test_a_wave_of_terms_has_a_row_for_each_change():
    changes = []

    def term(v):
        changes.append(v.numel())
        return v[..., 0].square()

    problem = tg.GrayBox(tg.Terms(np.arange(20)[:, None], term), 20, init=(-1, 1))
    tg.minimize(problem, tg.RVGOMEA(), batch_size=2_000, max_evals=300, seed=0)
    assert 1_900 <= max(changes) <= 2_100


def test_a_given_population_stays_and_its_waves_widen():
    settings = tg.RVGOMEA(tg.linkage.Univariate(), population=11)
    optimizer = tg.Optimizer(sphere(100), settings, batch_size=500)
    x = optimizer.ask()
    assert len(x) == 11
    optimizer.tell(spheres(x))
    assert len(optimizer.ask()) == 500


def test_batches_grow_only_as_far_as_memory_allows(monkeypatch):
    assert len(tg.Optimizer(sphere(), batch_size=5_000).ask()) == 5_000
    monkeypatch.setattr(memory, "MEMORY_BUDGET", 1_000_000)
    assert 100 < len(tg.Optimizer(sphere(), batch_size=5_000).ask()) < 1_000


@pytest.mark.parametrize("name", ["hybrid", "hybrid-mo", "rv-gray", "mo"])
def test_a_checkpoint_keeps_it(name, tmp_path):
    case, path = BY_NAME[name], tmp_path / "run.pt"
    case.minimize(batch_size=100, max_evals=900, checkpoint=path)
    with pytest.raises(ValueError, match="batch_size 100, not 50"):
        case.minimize(batch_size=50, checkpoint=path)
    resumed = case.minimize(max_evals=2_500, checkpoint=path)
    assert_same(resumed, case.minimize(batch_size=100, max_evals=2_500))


def test_a_file_without_it_is_of_a_run_where_nothing_grew(tmp_path):
    case, path = BY_NAME["rv"], shutil.copy(DIRECTORY / "rv.pt", tmp_path)
    assert "batch_size" not in checkpoint_file.read(Path(path))["setup"]
    with pytest.raises(ValueError, match="batch_size 1, not 50"):
        case.minimize(batch_size=50, checkpoint=path)


@pytest.mark.parametrize("start", [tg.minimize, tg.Optimizer])
@pytest.mark.parametrize(
    ("value", "error"),
    [(0, ValueError), (10**6 + 1, ValueError), (2.5, TypeError), (True, TypeError)],
)
def test_a_bad_value_is_refused(start, value, error):
    with pytest.raises(error, match="batch_size"):
        start(sphere(), batch_size=value)


def test_rays_on_the_device_find_the_same_points(monkeypatch):
    monkeypatch.setattr("torchgomea.hybrid.front.device_rays._PAIRS_AT_ONCE", 1_000)
    random, frame = np.random.default_rng(0), Frame()
    front = random.dirichlet(np.ones(3), 60)
    frame.follow(front, np.full(3, 0.01), 1.0)
    rays = frame.rays(front, 70, random)
    there = DeviceRays(rays.origin, rays.directions, torch.device("cpu"))
    np.testing.assert_equal(there.nearest(front), rays.nearest(front))
    np.testing.assert_equal(there.crossings(front), rays.crossings(front))


@pytest.mark.parametrize("name", ["bowl", "two_bowls"])
def test_a_large_batch_does_not_ruin_a_noisy_search(name):
    def loss(batch_size):
        problem, true = noisy.TUNED[name](1)
        return true(tg.minimize(problem, batch_size=batch_size, max_evals=8_000, seed=1).x)

    assert loss(4_096) < 2 * loss(1)
