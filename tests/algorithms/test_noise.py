"""`noisy=True`: a good point, and a value for it that is not luck."""

import numpy as np
import pytest
import torch

import torchgomea as tg
from tests.run.cases import Spy, assert_same, cases, distances, sphere, spheres
from torchgomea.run.checkpoint.resuming import Checkpoint


def with_noise(seed, size=1.0):
    generator = torch.Generator().manual_seed(seed)
    return lambda f: f + size * torch.randn(f.shape, generator=generator, dtype=f.dtype)


def noisy_sphere(seed, size=1.0, **keywords):
    noise = with_noise(seed, size)
    keywords = {"bounds": (-3, 7), "noisy": True} | keywords
    return tg.Problem(lambda x: noise(spheres(x)), 5, **keywords)


@pytest.mark.parametrize("algorithm", [tg.Hybrid(), tg.RVGOMEA()], ids=repr)
@pytest.mark.parametrize("budget", [40, 700])
def test_the_reported_value_has_no_bias(algorithm, budget):
    results = [
        tg.minimize(noisy_sphere(s, 10), algorithm, max_evals=budget, seed=s) for s in range(100)
    ]
    errors = np.array([float(result.f - spheres(result.x)) for result in results])
    assert abs(errors.mean()) < 3 * errors.std() / len(errors) ** 0.5 < 3.5


@pytest.mark.parametrize("seed", range(1, 4))
def test_the_point_is_far_better_than_the_noise(seed, device):
    result = tg.minimize(noisy_sphere(seed), max_evals=5_000, seed=seed)
    assert spheres(result.x) < 0.15
    assert abs(result.f - spheres(result.x)) < 0.4
    lucky = tg.minimize(noisy_sphere(seed, noisy=False), max_evals=5_000, seed=seed)
    assert lucky.f < spheres(lucky.x) - 2


def test_slight_noise_does_not_stop_the_search_early():
    assert spheres(tg.minimize(noisy_sphere(1, 1e-8), max_evals=4_000, seed=1).x) < 1e-7


@cases()
@pytest.mark.parametrize("budget", [1, 37, 900])
def test_every_algorithm_keeps_its_budget_and_reports_fresh_values(case, budget):
    spy = Spy()
    problem = case.problem(spy, with_noise(0, 0.01), noisy=True)
    result = case.minimize(problem, max_evals=budget)
    assert spy.evaluations == result.evaluations == budget
    torch.testing.assert_close(result.f, case.problem()(result.x), rtol=0, atol=0.05)


def test_a_front_is_found_and_its_values_have_no_bias():
    noise = with_noise(0, 0.2)
    problem = tg.Problem(
        lambda x: noise(spheres(x, 2)), 3, bounds=(-2, 3), objectives=2, noisy=True
    )
    results = [tg.minimize(problem, max_evals=4_000, seed=seed) for seed in range(5)]
    errors = torch.cat([result.f - spheres(result.x, 2) for result in results])
    assert errors.mean().abs() < 3 * errors.std() / errors.numel() ** 0.5
    assert min(tg.hypervolume(spheres(result.x, 2), 3) for result in results) > 6.5  # of 7.5


def test_constraints_signs_and_failed_draws():
    noise, fails = with_noise(0, 0.01), with_noise(1)

    def function(x):
        f = noise(-spheres(x))
        return f.where(fails(0 * f) < 1.3, torch.nan), 1 - x[:, :1]

    problem = tg.Problem(function, 3, bounds=(-2, 3), constraints=1, maximize=True, noisy=True)
    result = tg.minimize(problem, max_evals=4_000, seed=1)
    assert result.feasible
    assert result.f == pytest.approx(-1, abs=0.05)


@pytest.mark.parametrize("objectives", [1, 2])
def test_a_run_in_many_parts_is_the_unbroken_one(objectives, tmp_path, monkeypatch):
    def problem(generator, noisy=True):
        def function(x):
            noise = generator.standard_normal((len(x), objectives))
            return distances(x[..., None]).sum(-2)[:, :objectives] + torch.from_numpy(noise)

        return tg.Problem(function, 3, bounds=(-2, 3), objectives=objectives, noisy=noisy)

    monkeypatch.setattr("torchgomea.run.journal.SNAPSHOT_SHARE", 1e12)
    monkeypatch.setattr(Checkpoint, "verify", lambda *_: None)  # which would take some draws
    first, path = problem(np.random.default_rng(0)), tmp_path / "state.pt"
    for budget in (1, 20, 38, 101, 444, 900, 1_500):
        resumed = tg.minimize(first, max_evals=budget, seed=1, checkpoint=path)
    assert_same(resumed, tg.minimize(problem(np.random.default_rng(0)), max_evals=1_500, seed=1))
    with pytest.raises(ValueError, match="noisy True, not False"):
        tg.minimize(problem(None, noisy=False), checkpoint=path)


def test_a_given_value_is_not_reported():
    result = tg.minimize(noisy_sphere(1, 0.01), x0=[1] * 5, f0=-99, max_evals=1, seed=1)
    assert result.f == pytest.approx(5, abs=0.05)


def test_check_accepts_noise_that_is_declared():
    tg.check(noisy_sphere(1))
    with pytest.raises(ValueError, match="noisy=True"):
        tg.check(noisy_sphere(1, noisy=False))


def test_noisy_must_be_a_bool():
    with pytest.raises(TypeError, match="noisy"):
        sphere(noisy=0.1)
