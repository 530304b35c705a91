from math import inf, isnan, nan

import pytest
import torch

from tests.boxes import answer
from tests.run.cases import sphere
from torchgomea.algorithms.scheduler import Scheduler
from torchgomea.search.requests import Points

COSTS = {"small": 1.0, "large": 50.0}


def play(scheduler, weights, gains=None, turns=10_000):
    """Each turn spends its member's least cost, and gains at its pace."""
    for _ in range(turns):
        name = scheduler.choose(weights)
        scheduler.book(COSTS[name], COSTS[name] * (gains or {}).get(name, 0))
    return scheduler.metrics()


@pytest.mark.parametrize(
    ("weights", "share"),
    [((1, 1), 0.5), ((3, 1), 0.735), ((1, 0), 0.97), ((0, 0), 0.5), ((inf, 1e9), 0.97)],
)
def test_work_follows_the_weights_whatever_a_turn_costs(weights, share):
    metrics = play(Scheduler(COSTS), dict(zip(COSTS, weights, strict=True)))
    assert metrics["small_share"] == pytest.approx(share, abs=0.01)
    assert metrics["large_share"] == pytest.approx(1 - share, abs=0.01)


def test_a_member_with_a_costly_turn_waits_until_it_has_earned_one():
    assert play(Scheduler(COSTS), {"small": 1, "large": 0}, turns=1_000)["large_share"] == 0


def test_a_member_that_was_left_out_is_owed_nothing():
    scheduler = Scheduler(COSTS)
    play(scheduler, {"large": 1}, turns=100)
    play(scheduler, {"small": 1, "large": 1}, turns=102)
    assert scheduler["small"].work == pytest.approx(100, abs=2)


def test_the_pace_is_that_of_recent_turns():
    scheduler = Scheduler(COSTS)
    play(scheduler, {"small": 1}, {"small": 100}, turns=500)
    assert play(scheduler, {"small": 1}, {"small": 2}, turns=500)["small_gain"] == pytest.approx(2)
    assert len(scheduler["small"].works) < 12


def test_a_member_that_trails_has_an_outlook_only_if_it_is_catching_up():
    scheduler = Scheduler(COSTS)
    play(scheduler, {"small": 1}, {"small": 2}, turns=100)
    outlooks = [scheduler.outlook("small", gap) for gap in (0, 100, 400, inf)]
    assert outlooks == pytest.approx([200, 150, 0, 0])


@pytest.mark.parametrize("gain", [inf, nan, -5])
def test_any_gain_leaves_a_finite_outlook(gain):
    scheduler = Scheduler(COSTS)
    reported = play(scheduler, {"small": 1}, {"small": gain}, turns=50)["small_gain"]
    assert 0 <= scheduler.outlook("small") < inf
    assert isnan(reported) if gain == inf else reported == 0


def test_empty_turns_do_not_keep_the_others_waiting():
    scheduler = Scheduler(COSTS)
    play(scheduler, {"small": 1}, turns=10)
    for _ in range(200):
        scheduler.book(50 * (scheduler.choose({"small": 1, "large": 1}) == "large"), 0)
    assert scheduler["large"].work


def test_metered_steps_are_charged_and_get_their_answers():
    scheduler, answers = Scheduler(COSTS, lambda request: 10 + len(request)), []

    def steps():
        for rows in (2, 5):
            answers.append((yield Points(torch.ones(rows, 3).double())))

    scheduler.choose({"large": 1})
    answer(scheduler.meter(steps()), sphere())
    assert (scheduler["large"].evaluations, scheduler["large"].work) == (7, 27)
    assert [f.sum() for (f,) in answers] == [6, 15]
