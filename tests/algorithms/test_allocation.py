from math import inf, isnan, nan

import pytest
import torch

from tests.boxes import answer
from tests.run.cases import sphere
from torchgomea.algorithms.allocation import Allocator
from torchgomea.search.requests import Points

LUMPS = {"small": 1.0, "large": 50.0}


def play(allocator, weights, gains=None, turns=10_000):
    """Each turn spends its member's lump, and gains at its pace."""
    for _ in range(turns):
        name = allocator.choose(weights)
        allocator.book(LUMPS[name], LUMPS[name] * (gains or {}).get(name, 0))
    return allocator.metrics()


@pytest.mark.parametrize(
    ("weights", "share"),
    [((1, 1), 0.5), ((3, 1), 0.735), ((1, 0), 0.97), ((0, 0), 0.5), ((inf, 1e9), 0.97)],
)
def test_work_follows_the_weights_whatever_a_turn_costs(weights, share):
    metrics = play(Allocator(LUMPS), dict(zip(LUMPS, weights, strict=True)))
    assert metrics["small_share"] == pytest.approx(share, abs=0.01)
    assert metrics["large_share"] == pytest.approx(1 - share, abs=0.01)


def test_a_member_with_a_costly_turn_waits_until_it_has_earned_one():
    assert play(Allocator(LUMPS), {"small": 1, "large": 0}, turns=1_000)["large_share"] == 0


def test_a_member_that_was_left_out_is_owed_nothing():
    allocator = Allocator(LUMPS)
    play(allocator, {"large": 1}, turns=100)
    play(allocator, {"small": 1, "large": 1}, turns=102)
    assert allocator["small"].work == pytest.approx(100, abs=2)


def test_the_pace_is_that_of_recent_turns():
    allocator = Allocator(LUMPS)
    play(allocator, {"small": 1}, {"small": 100}, turns=500)
    assert play(allocator, {"small": 1}, {"small": 2}, turns=500)["small_gain"] == pytest.approx(2)
    assert len(allocator["small"].works) < 12


def test_a_member_that_trails_has_an_outlook_only_if_it_is_catching_up():
    allocator = Allocator(LUMPS)
    play(allocator, {"small": 1}, {"small": 2}, turns=100)
    outlooks = [allocator.outlook("small", gap) for gap in (0, 100, 400, inf)]
    assert outlooks == pytest.approx([200, 150, 0, 0])


@pytest.mark.parametrize("gain", [inf, nan, -5])
def test_any_gain_leaves_a_finite_outlook(gain):
    allocator = Allocator(LUMPS)
    reported = play(allocator, {"small": 1}, {"small": gain}, turns=50)["small_gain"]
    assert 0 <= allocator.outlook("small") < inf
    assert isnan(reported) if gain == inf else reported == 0


def test_empty_turns_do_not_keep_the_others_waiting():
    allocator = Allocator(LUMPS)
    play(allocator, {"small": 1}, turns=10)
    for _ in range(200):
        allocator.book(50 * (allocator.choose({"small": 1, "large": 1}) == "large"), 0)
    assert allocator["large"].work


def test_metered_steps_are_charged_and_get_their_answers():
    allocator, answers = Allocator(LUMPS, lambda request: 10 + len(request)), []

    def steps():
        for rows in (2, 5):
            answers.append((yield Points(torch.ones(rows, 3).double())))

    allocator.choose({"large": 1})
    answer(allocator.meter(steps()), sphere())
    assert (allocator["large"].evaluations, allocator["large"].work) == (7, 27)
    assert [f.sum() for (f,) in answers] == [6, 15]
