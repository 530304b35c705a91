from math import inf

import pytest
import torch

import torchgomea as tg

SINGLES, X = [[0], [1], [2], [3]], [3.0, -1.0, 4.0, 2.0]


def first(v):
    return v[..., 0]


def both_signs(v):
    return torch.cat([v, -v], -1)


@pytest.mark.parametrize(
    ("keywords", "totals"),
    [
        ({"reduce": "min"}, [-1, -4]),
        ({"reduce": "max"}, [4, 1]),
        ({"groups": [2, 0, 2, 0]}, [1, -1, 0, 0, 7, -7]),
        ({"groups": [2, 0, 2, 0], "reduce": "min"}, [-1, -2, inf, inf, 3, -4]),
        ({"groups": [2, 0, 2, 0], "reduce": "max"}, [2, 1, -inf, -inf, 4, -3]),
    ],
)
def test_combine_gets_each_total_and_that_of_nothing_for_an_empty_group(keywords, totals):
    seen = []
    terms = tg.Terms(SINGLES, both_signs, **keywords)
    tg.GrayBox(terms, 4, combine=lambda t: seen.append(t) or t.new_zeros(1), init=(0, 1))(X)
    assert seen[0].flatten().tolist() == totals


@pytest.mark.parametrize("reduce", ["min", "max"])
@pytest.mark.parametrize("groups", [None, [0, 0, 0, 0]])
def test_an_extreme_does_not_hide_a_failed_term(reduce, groups):
    terms = tg.Terms(SINGLES, lambda v: first(v).sqrt(), reduce=reduce, groups=groups)
    assert tg.GrayBox(terms, 4, combine=lambda t: t.view(-1), init=(0, 1))(X).isnan()


def test_local_constraints_come_first_and_equalities_last():
    limits = [tg.Terms(SINGLES[:2], both_signs), tg.Terms([[2, 3]], lambda v: v.prod(-1))]
    problem = tg.GrayBox(
        tg.Terms(SINGLES, first),
        4,
        combine=lambda s: (s, torch.stack([s - 10, s - 7], -1)),
        subject_to=limits,
        constraints=2,
        equalities=1,
        init=(0, 1),
    )
    assert (problem.constraints, problem.equalities) == (7, 1)
    for box in (problem, problem.black_box()):
        assert box(X)[1].tolist() == [3, -3, -1, 1, 8, -2, 1]


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"reduce": "mean"}, ValueError, "reduce"),
        ({"groups": [0, 1]}, ValueError, "one group for each of the 4 terms"),
        ({"groups": [0, 1, -1, 0]}, ValueError, "negative"),
        ({"groups": [0.0, 1, 1, 0]}, TypeError, "whole-number"),
        ({"reduce": "max", "total": first}, ValueError, "takes no reduce or groups"),
    ],
)
def test_bad_reductions_are_refused(keywords, error, message):
    with pytest.raises(error, match=message):
        tg.Terms(SINGLES, first, **keywords)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"terms": tg.Terms(SINGLES, first, groups=[0, 0, 1, 1])}, ValueError, "needs a combine"),
        ({"subject_to": tg.Terms(SINGLES, first, reduce="max")}, ValueError, r"subject_to\[0\]"),
        ({"subject_to": tg.Terms([[4]], first)}, ValueError, r"subject_to\[0\] reads variable 4"),
        ({"subject_to": first}, TypeError, "subject_to must be a Terms"),
        ({"subject_to": tg.Terms(SINGLES, first), "equalities": 1}, ValueError, "equalities is 1"),
        ({"equality_tolerance": -1}, ValueError, "equality_tolerance"),
    ],
)
def test_bad_statements_are_refused(keywords, error, message):
    with pytest.raises(error, match=message):
        tg.GrayBox(**{"terms": tg.Terms(SINGLES, first), "dim": 4, "init": (0, 1)} | keywords)
