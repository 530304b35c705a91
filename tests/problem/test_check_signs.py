import pytest
import torch

import torchgomea as tg

pytestmark = pytest.mark.filterwarnings("error")
DIM = 5
PAIRS = torch.arange(DIM).unfold(0, 2, 1)


def steep(v):
    """So rarely negative that random points do not show it."""
    return (v[..., 0] - v[..., 1]).abs() - 1e-4


def road(constraint=lambda total: total, term=steep, reduce="sum", pairs=PAIRS, **keywords):
    heights = tg.Terms(torch.arange(DIM)[:, None], lambda v: v[..., 0] - 4)
    return tg.GrayBox(
        [heights, tg.Terms(pairs, term, reduce=reduce)],
        DIM,
        combine=lambda cost, total: (cost, constraint(total)),
        **{"bounds": (1, 10), "constraints": 1} | keywords,
    )


def hinge_and_signed(v):
    return torch.stack([steep(v).relu(), steep(v)], -1)


@pytest.mark.parametrize(
    ("problem", "column"),
    [
        (road(), 0),
        (road(log=True), 0),
        (road(integer=True), 0),
        (road(lambda total: total / 4), 0),
        (road(lambda total: -total, lambda v: -steep(v)), 0),
        (road(term=lambda v: steep(v).where(v[..., 0] < 9, torch.nan)), 0),
        (road(term=hinge_and_signed, constraints=2), 1),
        (road(subject_to=tg.Terms(PAIRS, steep)), 4),
    ],
)
def test_a_plain_sum_of_signed_terms_is_a_warning(problem, column):
    message = rf"constraint {column} is the plain sum of terms\[1\].*subject_to"
    with pytest.warns(UserWarning, match=message) as caught:
        tg.check(problem)
    assert [warning.filename for warning in caught] == [__file__]


def test_each_family_in_such_a_sum_is_named():
    rises = tg.Terms(PAIRS, lambda v: v[..., 1] - v[..., 0] - 0.1)
    falls = tg.Terms(PAIRS, lambda v: v[..., 0] - v[..., 1] - 0.1)
    problem = tg.GrayBox(
        [rises, falls], DIM, combine=lambda a, b: (a * a, a + b), constraints=1, bounds=(0, 1)
    )
    with pytest.warns(UserWarning, match="plain sum") as caught:
        tg.check(problem)
    assert [f"terms[{i}]" in str(warning.message) for i, warning in enumerate(caught)] == [True] * 2


def refusing_even_points(v):
    if (v[..., 0] == v[..., 1]).any():
        raise ZeroDivisionError
    return steep(v).relu()


@pytest.mark.parametrize(
    "problem",
    [
        road(term=lambda v: steep(v).relu()),
        road(lambda total: -total, lambda v: -steep(v).relu()),
        road(lambda total: total - 100),
        road(lambda total: total.square()),
        road(lambda total: total[..., 0], hinge_and_signed),
        road(reduce="max"),
        road(lambda total: -total, reduce="min"),
        road(equalities=1),
        road(pairs=PAIRS[:1]),
        road(term=refusing_even_points),
    ],
)
def test_sound_constraints_are_not(problem):
    assert tg.check(problem) is None
