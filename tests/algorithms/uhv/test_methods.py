import numpy as np
import pytest
import torch
from scipy.optimize import minimize as scipy_minimize
from torch.utils._python_dispatch import TorchDispatchMode

import torchgomea as tg
import torchgomea_problems as problems
from tests.algorithms.uhv.test_gradients import problem, spheres

METHODS = [tg.UHVAdam, tg.UHVGOMEA, tg.UHVHybrid]
BEST_OF_NINE = 120.787673074971  # on bi_sphere, by Newton's method
DIFFERENCES = {"gradients": "finite-difference"}


def reaches(posed, algorithm, volume, budget, **keywords):
    result = tg.minimize(posed, algorithm, target_hv=volume, max_evals=budget, seed=1, **keywords)
    assert result.stop == "target", tg.hypervolume(result.f, result.reference)
    return result


def best_volume(curve, start, reference):
    """The greatest hypervolume of points on a curve, found by SciPy and moocore."""

    def loss(t):
        return -tg.hypervolume(curve(t), reference)

    return -scipy_minimize(loss, start, method="SLSQP", bounds=[(0, 1)] * len(start), tol=1e-12).fun


BEST_OF_THREE = best_volume(lambda t: 3 * np.stack([t, 1 - t], 1) ** 2, [0.1, 0.5, 0.9], (11, 11))


def test_adam_needs_as_few_evaluations_as_the_authors(device):
    posed = problems.bi_sphere(10)
    result = reaches(posed, tg.UHVAdam(9, (11, 11)), BEST_OF_NINE - 1e-6, 4_218, device=device)
    assert result.x.shape == (9, 10)


def test_the_hybrid_solves_what_gradients_alone_cannot():
    posed = problems.sphere_rastrigin(4)
    reaches(posed, tg.UHVHybrid(9, (11, 11)), 119.630161430535 - 1e-3, 30_000)


@pytest.mark.parametrize(
    "algorithm",
    [
        *(tg.UHVAdam(3, 11, step=step) for step in ("ga-mo", "plain", "line")),
        tg.UHVAdam(3, 11, **DIFFERENCES),
        tg.UHVGOMEA(3, 11),
        tg.UHVGOMEA(3, 11, linkage=tg.linkage.Tree(), population=30),
        tg.UHVGOMEA(3, 11, width=1),
        tg.UHVHybrid(3, 11, step="ga-mo", distribution="random", improvement="average"),
        tg.UHVHybrid(3, 11, step="line", distribution="best-3", improvement="archive"),
        tg.UHVHybrid(3, 11, descent="restarted", distribution="best-3"),
        tg.UHVHybrid(3, 11, descent="restarted", distribution="all", improvement="count"),
        tg.UHVHybrid(3, 11, descent="restarted", improvement="archive", **DIFFERENCES),
        tg.UHVHybrid(3, 11, distribution="best-10%", improvement="count-best", **DIFFERENCES),
    ],
)
def test_every_setting_finds_the_best_three_points(algorithm, device):
    reaches(problem(), algorithm, BEST_OF_THREE - 1e-2, 12_000, device=device)


@pytest.mark.parametrize("method", METHODS)
def test_three_objectives(method, device):
    def corners(x):
        return (x.unsqueeze(1) - torch.eye(3, device=x.device)).square().sum(2)

    def on_the_plane(t):
        return corners(torch.tensor(t).view(-1, 3))

    volume = best_volume(on_the_plane, (0.1 + 0.5 * np.eye(3)).ravel(), (3, 3, 3))
    # Three points in a row are a local optimum, which gradients alone cannot leave.
    start = 2 * np.eye(3) - 0.5 if method is tg.UHVAdam else None
    posed = problem(corners, objectives=3)
    reaches(posed, method(3, 3), volume - 0.02, 6_000, device=device, x0=start)


@pytest.mark.parametrize(
    "algorithm", [*(m(3, 11) for m in METHODS), tg.UHVAdam(3, 11, **DIFFERENCES)]
)
def test_the_front_lies_on_an_active_constraint(algorithm):
    def on_the_edge(t):
        return 2 * np.stack([t, 1 - t], 1) ** 2 + [1, 4]

    posed = problem(lambda x: (spheres(x), 100 * (x[:, 0] + 1)), constraints=1)
    volume = best_volume(on_the_edge, [0.1, 0.5, 0.9], (11, 11))
    result = reaches(posed, algorithm, volume - 0.1, 15_000)
    assert result.x[:, 0].max() <= -1


@pytest.mark.parametrize("method", METHODS)
def test_a_chosen_reference_closes_in_on_the_front_and_is_reported(method):
    posed = problem(lower=-100, upper=100)
    result = tg.minimize(
        posed, method(3), max_evals=9_000 if method is tg.UHVGOMEA else 3_000, seed=1
    )
    assert (result.f < result.reference).all()
    assert result.reference.max() < 400  # the first points lie near 30,000
    assert result.history["uhv"][-1] == pytest.approx(tg.hypervolume(result.f, result.reference))
    assert tg.hypervolume(result.f, 11) > 0.98 * BEST_OF_THREE


def test_a_chosen_reference_gives_way_to_a_front_beyond_the_start():
    result = tg.minimize(
        problem(init=(0.45, 0.55)), tg.UHVAdam(3, step="ga-mo"), max_evals=900, seed=1
    )
    assert tg.hypervolume(result.f, 11) > 0.98 * BEST_OF_THREE


def test_one_start_point_spreads_over_the_front():
    reaches(problem(), tg.UHVAdam(3, 11), BEST_OF_THREE - 1e-2, 1_500, x0=[0.5] * 3)


def test_of_many_start_points_the_best_are_kept():
    x0 = torch.cat([torch.linspace(0, 1, 41), torch.full((9,), 2)])[:, None].expand(-1, 3)
    reaches(problem(), tg.UHVGOMEA(3, 11), 0.99 * BEST_OF_THREE, 50, x0=x0)


def test_the_hybrid_logs_what_each_method_earns_and_spends():
    history = tg.minimize(problem(), tg.UHVHybrid(3, 11), max_evals=800, seed=1).history
    assert history["gomea_share"][-1] + history["gradient_share"][-1] == pytest.approx(1)
    assert history["gomea_reward"][-1] + history["gradient_reward"][-1] > 0
    assert history["step_size"][-1] > 0
    assert history["uhv"][-1] == pytest.approx(history["hypervolume"][-1])


def test_many_variables_need_no_square_matrix():
    class Largest(TorchDispatchMode):
        numbers = 0

        def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
            made = operation(*args, **kwargs or {})
            self.numbers = max(self.numbers, made.numel() if torch.is_tensor(made) else 0)
            return made

    posed, algorithm = (
        problem(dim=100_000),
        tg.UHVHybrid(2, population=6, linkage=tg.linkage.Tree()),
    )
    with Largest() as largest:
        result = tg.minimize(posed, algorithm, max_evals=60, seed=1)
    assert result.history["gradient_share"][-1] > 0
    assert largest.numbers <= 6 * 2 * 100_000


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("objectives", "advice"), [(1, "RVGOMEA"), (4, "MO-RV-GOMEA")])
def test_other_numbers_of_objectives_are_refused_with_advice(method, objectives, advice):
    with pytest.raises(ValueError, match=f"two or three objectives.*{advice}"):
        tg.minimize(problem(objectives=objectives), method())


@pytest.mark.parametrize(
    "setting",
    [
        {"points": 0},
        {"reference": (1, float("nan"))},
        {"reference": (1, 2, 3)},
        {"gradients": "numeric"},
        {"step": "sgd"},
        {"descent": "paper"},
        {"improvement": "worst"},
        {"decay": 1.5},
        {"linkage": tg.linkage.Full()},
        {"population": 2},
    ],
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(ValueError, match=f"{next(iter(setting))} must be"):
        tg.minimize(problem(), tg.UHVHybrid(**setting))


def test_a_population_that_cannot_fit_is_refused_at_once():
    with pytest.raises(ValueError, match="use fewer sets or points, or UHVAdam"):
        tg.minimize(problem(dim=100), tg.UHVGOMEA(1_000, population=1_000_000))


def test_the_reference_of_minimize_steers_a_method_that_has_none():
    problem, limits = problems.bi_sphere(3), {"max_evals": 300, "seed": 0}
    own = tg.minimize(problem, tg.UHVAdam(reference=(2, 9)), **limits)
    given = tg.minimize(problem, tg.UHVAdam(), reference=(2, 9), **limits)
    assert torch.equal(own.x, given.x)
