"""The rules that judge changes, for one objective and for several."""

from math import inf

import numpy as np
import pytest
import torch

from tests.boxes import task_for
from tests.generations import on_plane, problem_of, slope, table
from torchgomea.mixing.acceptance import Improvement, Outcome
from torchgomea.mixing.pareto_acceptance import ParetoAcceptance, Scalarisation
from torchgomea.pareto.archive import Archive


def improvement(record=0, p_accept=0):
    task = task_for(problem_of(slope, 1))
    return Improvement(task, np.random.default_rng(0), table([record]), p_accept)


def test_only_a_strictly_lower_value_is_an_improvement():
    verdict = improvement().judge(table([[[1], [2], [3], [inf]]]), table([[2]]))
    assert verdict.taken.tolist() == [[True, False, False, False]]


def test_a_worse_change_is_never_invalid_nor_for_the_best_nor_in_place_of_a_better_one():
    old = table([[1], [2], [2], [2]])
    new = table([[5, 5], [inf, inf], [0, 0], [5, 5]])[..., None]
    verdict = improvement(p_accept=1 - 1e-12).judge(new, old)
    assert verdict.sideways.sum(1).tolist() == [0, 0, 0, 1]


def test_a_success_beats_the_best_value_from_before_its_linkage_set():
    rule, delta = improvement(record=5), table([[-2, 0, -1], [-1, -2, -3]])
    # The totals are 4, 4, 3 and 7, 5, 2, against records of 5, 4, 4.
    successes = rule.successes(table([[6], [8]]), Outcome(delta < 0, delta))
    assert successes.tolist() == [[1, 0, 1], [0, 0, 1]]
    later = table([[-0.5], [-0.5]])
    assert rule.successes(table([[3], [2]]), Outcome(later < 0, later)).tolist() == [[0], [1]]


def pareto(count=1, weights=None, utopia=None, by_archive=True):
    """The rule for `count` solutions of a middle cluster. The archive has (1, 5) and (5, 1)."""
    archive = Archive(2)
    archive.offer(on_plane([[1, 5], [5, 1]]))
    distance = weights and Scalarisation(np.array([weights] * count), utopia and np.array(utopia))
    focus, may_trade = torch.ones(2, count, 1, dtype=torch.float64), np.ones(count, bool)
    random = np.random.default_rng(0)
    return ParetoAcceptance(archive, random, focus, may_trade, distance, by_archive)


def taken(rule, *changes):
    """Which of these values a solution at (6, 6) takes, if they come in one wave."""
    return rule.judge(table([changes]), table([[6, 6]])).taken[0].tolist()


@pytest.mark.parametrize(
    ("change", "usually", "when_forced"),
    [
        ((5.5, 5.5), True, True),
        ((6, 5.5), True, True),
        ((6, 6), False, False),
        ((6, 7), False, False),
        ((0, 7), True, False),
        ((2, 7), False, False),
        ((inf, inf), False, False),
    ],
    ids=["better", "better-in-one", "equal", "worse", "admitted", "not-admitted", "invalid"],
)
def test_a_change_must_dominate_or_enter_the_archive(change, usually, when_forced):
    assert taken(pareto(), change) == [usually]
    assert taken(pareto().for_rows(torch.tensor([0]), strict=True), change) == [when_forced]


def test_a_solution_takes_all_changes_that_dominate_but_one_trade_off():
    found = taken(pareto(), (5, 5), (4, 6), (0, 7), (7, 0))
    assert found[:2] == [True, True]
    assert sum(found[2:]) == 1


@pytest.mark.parametrize(
    ("utopia", "change", "expected"),
    [
        # From the origin the distance is max(0.75 * 6, 0.25 * 6) = 4.5.
        ([0, 0], (5.9, 17.9), True),
        ([0, 0], (2, 18), False),
        ([0, 0], (6.1, 2), False),
        # From the best values so far, (1, 1), it is 3.75.
        (None, (5.9, 15.9), True),
        (None, (2, 16), False),
        # A new best value moves that point to (0, 1) first, which makes it 4.5.
        (None, (0, 18.9), True),
    ],
)
def test_a_trade_off_must_shorten_the_tchebycheff_distance(utopia, change, expected):
    rule = pareto(weights=[0.75, 0.25], utopia=utopia, by_archive=False)
    assert taken(rule, change) == [expected]


def test_of_several_trade_offs_the_nearest_to_the_utopian_point_is_taken():
    changes = [(first, 7) for first in (5.5, 5, 4.5, 3, 4, 5.2, 5.7, 3.5)]
    found = taken(pareto(weights=[0.75, 0.25], utopia=[0, 0]), *changes)
    assert found == [change == (3, 7) for change in changes]


def test_a_success_is_an_accepted_change_of_a_solution_that_the_archive_admits():
    rule, accepted = pareto(3), torch.tensor([[True, False]] * 3)
    rule.notice(on_plane([[3, 3], [5.5, 5.5], [0, 9]]))
    successes = rule.successes(table([[6, 6]] * 3), Outcome(accepted))
    assert successes.tolist() == [[True, False], [False, False], [True, False]]
    assert sorted(rule.archive.scores.f.tolist()) == [[0, 9], [1, 5], [3, 3], [5, 1]]


def test_any_accepted_change_ends_a_stretch_of_several_objectives():
    progressed = pareto(3).progressed(table([[6, 6], [5, 6], [0, 7]]), table([[6, 6]] * 3))
    assert progressed.tolist() == [False, True, True]


def test_changes_stay_together_only_if_that_is_worth_the_best_one_alone():
    kept = improvement().keeps(table([[1], [2], [3]]), table([[2]] * 3))
    assert kept.tolist() == [True, True, False]
    kept = pareto(4).keeps(table([[5, 6], [6, 6], [6, 7], [2, 7]]), table([[6, 6]] * 4))
    assert kept.tolist() == [True, True, False, False]
