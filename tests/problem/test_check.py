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


def test_points_are_drawn_as_a_search_would_give_them():
    seen = []

    def full(x):
        seen.append(x.detach())
        return x.square().sum(-1)

    kinds = dict(zip(["integer", "log", "periodic"], torch.eye(3, dtype=torch.bool), strict=True))
    squares = tg.Terms(SINGLES[:3], lambda v: v[..., 0].square())
    bounds = {"lower": [0.5, 1e-12, 2], "upper": [3.5, 1, 3]}
    for seed in range(3):
        tg.check(tg.GrayBox(squares, 3, **bounds, **kinds), full, gradients=True, seed=seed)
        tg.check(tg.Problem(full, 3, **bounds, **kinds), gradients=True, seed=seed)
    whole, rate, angle = torch.cat(seen).T
    assert set(whole.tolist()) == {1, 2, 3}
    assert 1e-12 <= rate.min() <= rate.median() < 1e-3
    assert 2 <= angle.min() <= angle.max() <= 3


FIRST_THREE = [True] * 3 + [False] * 3


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "problem",
    [
        black_box(lambda x: WEIGHTS[x.long()].sum(-1), integer=True),
        black_box(lambda x: x @ x, integer=True, numpy=True, batched=False),
        black_box(lambda x: WEIGHTS[x[:, 0].long()] * weighted(x), integer=FIRST_THREE),
        black_box(lambda x: x[:, :3].sum(-1), integer=FIRST_THREE),
        black_box(weighted, periodic=True, init=(2 - 1e-9, 2)),
        black_box(weighted, periodic=True, integer=FIRST_THREE),
        tg.GrayBox(
            tg.Terms(SINGLES, lambda v: v[..., 0].abs(), reduce="max"),
            6,
            bounds=(-2, 2),
            integer=FIRST_THREE,
        ),
        tg.GrayBox(
            tg.Terms(
                torch.cartesian_prod(SINGLES[:, 0], SINGLES[:, 0]),
                lambda v: (v[..., 0] - v[..., 1]).abs().clamp_min(0.1),
                reduce="max",
            ),
            6,
            bounds=(-2, 2),
        ),
    ],
)
def test_integers_seams_and_ties_raise_no_false_alarm(problem, seed):
    assert tg.check(problem, gradients=True, seed=seed) is None


@pytest.mark.parametrize(
    ("fn", "cause"),
    [
        (lambda x: weighted(x).detach(), "objective 0 is missing"),
        (lambda x: x[:, :5].sum(-1) + x[:, 5].detach(), r"from \[5\]"),
        (lambda x: (x * x.detach()).sum(-1), "disagrees with finite differences"),
    ],
)
def test_the_gradient_of_real_variables_is_still_checked_among_integers(fn, cause):
    with pytest.raises(ValueError, match=cause):
        tg.check(black_box(fn, integer=FIRST_THREE, periodic=True), gradients=True)


def with_everything(limit=lambda v: v - 1, over_groups=-1):
    """Groups, of which one is empty, an extreme, and constraints of each kind."""

    def combine(groups, least):
        return groups.square().sum(over_groups), torch.stack([least, groups[..., 0] - 1], -1)

    terms = [
        tg.Terms(SINGLES, lambda v: v[..., 0], groups=[0, 0, 0, 2, 2, 2]),
        tg.Terms(SINGLES, lambda v: v[..., 0], reduce="min"),
    ]
    limits = [tg.Terms([[0]], lambda v: -v[..., 0]), tg.Terms(SINGLES.view(3, 2), limit)]
    keywords = {"constraints": 2, "equalities": 1, "bounds": (-1, 2)}
    return tg.GrayBox(terms, 6, combine=combine, subject_to=limits, **keywords)


def everything_in_full(x, wrong=None):
    first, second = x[:, :3].sum(1, keepdim=True), x[:, 3:].sum(1, keepdim=True)
    g = torch.cat([-x[:, :1], x - 1, x.amin(1, keepdim=True), first - 1], 1)
    if wrong is not None:
        g[:, wrong] += 0.01
    return (first**2 + second**2)[:, 0], g


def test_groups_extremes_and_local_constraints_pass(device):
    problem = with_everything()
    with torch.device("meta"):
        assert tg.check(problem, everything_in_full, gradients=True, device=device) is None


@pytest.mark.parametrize("column", [0, 4, 7, 8])
def test_the_full_function_is_held_against_every_constraint(column):
    with pytest.raises(ValueError, match="disagrees with the full function"):
        tg.check(with_everything(), lambda x: everything_in_full(x, column))


def test_faults_of_local_constraints_and_of_groups_are_named():
    with pytest.raises(ValueError, match=r"subject_to\[1\] depend on which others"):
        tg.check(with_everything(limit=lambda v: v.cumsum(-2)))
    with pytest.raises(ValueError, match="combine must take any leading batch shape"):
        tg.check(with_everything(over_groups=1))
    with pytest.warns(UserWarning, match=r"gradient of subject_to\[1\] is missing"):
        tg.check(with_everything(limit=lambda v: v.detach()))


@pytest.mark.parametrize(
    "limit",
    [
        lambda v: v - v.flip(-1),
        lambda v: v.relu().sqrt().where(v > 0, torch.nan),
        lambda v: v.where(v > 0, -torch.inf),
        torch.zeros_like,
    ],
)
def test_local_constraints_with_two_sides_or_holes_raise_no_false_alarm(limit):
    assert tg.check(with_everything(limit), gradients=True) is None
