import numpy as np
import pytest

from torchgomea.algorithms.uhv.improvement import Gain
from torchgomea.algorithms.uhv.phases import check_distribution, distribute
from torchgomea.algorithms.uhv.ras import RAS, Turn


def calls_made(allocation, base, gain_per_call, generations, most=40):
    made = []
    for _ in range(generations):
        allocation.record(base)
        made.append(allocation.calls)
        if made[-1]:
            allocation.settle(Turn(9 * made[-1], gain_per_call * made[-1]), most)
    return made


def test_the_plan_equals_one_measured_with_the_authors_program():
    allocation = RAS(0.75)
    allocation.record(Turn(1791, 3.0991))
    assert allocation.calls == 10
    allocation.settle(Turn(2466, 7.9732), 200)
    assert allocation.plan == pytest.approx(11.24, abs=0.005)
    assert allocation.calls == 11


def test_a_method_that_earns_nothing_decays_and_waits():
    allocation = RAS(0.75)
    # Plans of 7.5, 5.6, 4.2 and 3.2 wait for 1, 1, 2 and 3 generations.
    assert calls_made(allocation, Turn(400, 1), 0, 12) == [
        10,
        0,
        10,
        0,
        10,
        0,
        0,
        10,
        0,
        0,
        0,
        10,
    ]
    calls_made(allocation, Turn(400, 1), 0, 1_000)
    assert allocation.plan == 0.1
    assert sum(calls_made(allocation, Turn(400, 1), 0, 101)) == 10
    assert len(allocation.costs) <= 500


@pytest.mark.parametrize(("gain_per_call", "calls"), [(1e-9, 40), (0, 10), (-1, 10)])
def test_when_the_base_earns_nothing_the_second_never_waits(gain_per_call, calls):
    assert calls_made(RAS(0.75), Turn(400, 0), gain_per_call, 4) == [10] + [calls] * 3


def test_the_base_is_judged_over_as_many_evaluations():
    allocation = RAS(0.75)
    for gain in (1000, 5, 2, 1):
        allocation.record(Turn(100, gain))
    allocation.settle(Turn(250, 10), 40)
    assert allocation.rewards == [8 / 300, 10 / 250]


@pytest.mark.parametrize(
    ("name", "targets", "counts"),
    [
        ("best-1", [19], [10]),
        ("best-3", [19, 18, 17], [4, 3, 3]),
        ("best-2.5%", [19], [10]),
        ("best-10%", [19, 18], [5, 5]),
        ("best-50", list(range(19, 9, -1)), [1] * 10),
        ("all", list(range(10)), [1] * 10),
    ],
)
def test_distributions(name, targets, counts):
    check_distribution(name)
    found = distribute(name, 10, np.arange(20)[::-1], np.random.default_rng(1))
    assert [part.tolist() for part in found] == [targets, counts]


def test_random_targets_are_drawn_with_replacement():
    targets, counts = distribute("random", 30, np.arange(20), np.random.default_rng(1))
    assert len(set(targets)) == len(targets) < counts.sum() == 30
    assert counts.tolist() == sorted(counts, reverse=True)


@pytest.mark.parametrize("name", ["best", "best-0", "best-0%", "best-101%", "best-1.5", 3, None])
def test_a_bad_distribution_is_refused(name):
    with pytest.raises(ValueError, match="distribution must be"):
        check_distribution(name)


@pytest.mark.parametrize(
    ("metric", "total"),
    [("best", 2), ("average", 0.5), ("count", 2), ("count-best", 1), ("archive", 2)],
)
def test_improvement_metrics(metric, total):
    gain = Gain(metric, 8, lambda: np.array([[1.0, 3], [3, 1]]))
    offered = np.array([[1.0, 3], [2, 2], [2, 2], [4, 4], [0, 9]])
    gain.add([5, 7, 9], [1, 4, 12], 3, lambda: offered)
    assert gain.total == total
    gain.add([1, 4, 12], [1, 4, 12], 3, lambda: offered)
    assert gain.total == total
