import pytest
import torch

import torchgomea as tg
import torchgomea_problems

pytestmark = pytest.mark.filterwarnings("error")
SINGLES = torch.arange(6)[:, None]
WEIGHTS = torch.arange(1.0, 7.0)


def black_box(fn, **keywords):
    return tg.Problem(fn, 6, lower=-1, upper=2, **keywords)


def gray_box(fn, data=(), **keywords):
    return tg.GrayBox(tg.Terms(SINGLES, fn, data), 6, lower=-1, upper=2, **keywords)


def weighted(x):
    return (WEIGHTS.to(x) * x**2).sum(-1)


@pytest.mark.parametrize("name", ["rosenbrock", "rastrigin", "soreb", "zdt3", "dtlz2", "wfg4"])
def test_sound_problems_pass(name, device):
    problem = getattr(torchgomea_problems, name)()
    assert tg.check(problem, problem.black_box(), gradients=True, device=device) is None


@pytest.mark.parametrize("seed", range(5))
def test_float32_kinks_and_holes_raise_no_false_alarm(seed):
    for fn in (
        lambda x: weighted(x.float()),
        lambda x: x.abs().amax(-1),
        lambda x: torch.where(x[:, 0] > 1.5, torch.nan, weighted(x)),
    ):
        assert tg.check(black_box(fn), gradients=True, seed=seed) is None


def test_a_gray_box_is_held_against_the_full_function():
    problem = gray_box(lambda v, w: w * v[..., 0] ** 2, [WEIGHTS])
    with torch.device("meta"):
        tg.check(problem, weighted)
    with pytest.raises(ValueError, match="disagrees with the full function"):
        tg.check(problem, lambda x: weighted(x) + 1e-3 * x[:, 0])


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (black_box(lambda x: weighted(x - x.mean(0))), "mixes the rows"),
        (black_box(lambda x: weighted(x).sort().values), "mixes the rows"),
        (black_box(lambda x: weighted(x).squeeze()), "mixes the rows"),
        (black_box(lambda x: (weighted(x), x[:, 0] - x.max()), constraints=1), "mixes the rows"),
        (black_box(lambda x: weighted(x) + torch.rand(len(x))), "noisy"),
        (black_box(lambda x: weighted(x) * torch.nan), "NaN or infinite at all"),
        (gray_box(lambda v: WEIGHTS * v[..., 0]), r"terms\[0\] depend on which others"),
        (gray_box(lambda v: v[..., 0].cumsum(-1)), r"terms\[0\] depend on which others"),
        (gray_box(lambda v: v[..., 0] / v.shape[-2]), r"terms\[0\] depend on which others"),
        (
            gray_box(lambda v: v[..., 0], combine=lambda s: torch.stack([s, -s], 1), objectives=2),
            "combine must take any leading batch shape",
        ),
    ],
)
def test_faults_are_named(problem, cause):
    with pytest.raises(ValueError, match=cause):
        tg.check(problem)


@pytest.mark.parametrize(
    ("fn", "cause"),
    [
        (lambda x: weighted(x).detach(), "objective 0 is missing"),
        (lambda x: weighted(x.round()), "objective 0 is missing"),
        (lambda x: torch.from_numpy(x.numpy().sum(-1)), "under autograd the function raises"),
        (lambda x: x[:, :5].sum(-1) + 1e-3 * x[:, 5].detach(), r"from \[5\]"),
        (lambda x: (x * x.detach()).sum(-1), "disagrees with finite differences"),
        (lambda x: weighted(x) + (x[:, 0] - x[:, 0]).sqrt(), "NaN or infinite"),
    ],
)
def test_a_missing_gradient_is_a_warning_or_a_fault_as_asked(fn, cause):
    tg.check(black_box(fn), gradients=False)
    with pytest.warns(UserWarning, match=cause):
        tg.check(black_box(fn))
    with pytest.raises(ValueError, match=cause):
        tg.check(black_box(fn), gradients=True)


def test_a_numpy_function_lacks_a_gradient_only_if_one_is_asked_for():
    problem = black_box(lambda x: x @ x, numpy=True, batched=False)
    tg.check(problem)
    with pytest.raises(ValueError, match="numpy=True"):
        tg.check(problem, gradients=True)
