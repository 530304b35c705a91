"""The guard's problems run, its switches find their places, and its ratios are right."""

from dataclasses import replace

import pytest

from experiments.guard.comparison import Ratio
from experiments.guard.runs import Cost, run
from experiments.guard.suite import TRIALS
from experiments.guard.switches import SWITCHES, switched_off


@pytest.mark.parametrize("name", TRIALS)
def test_a_target_is_not_met_at_the_start(name):
    trial = replace(TRIALS[name], max_evals=8)
    assert trial.solve(trial.build(), 1).stop in ("max_evals", "no_valid_point")


@pytest.mark.parametrize("switch", SWITCHES)
def test_a_switch_has_a_place_and_problems(switch):
    [trial, *_] = (trial for trial in TRIALS.values() if SWITCHES[switch].applies(trial.kind))
    with switched_off(switch):
        assert replace(trial, max_evals=30).solve(trial.build(), 1).evaluations


def test_a_switch_changes_a_run_and_is_undone():
    plain = run("chain of blocks", 1).evaluations
    assert run("chain of blocks", 1, "Newton's method").evaluations > 3 * plain
    assert run("chain of blocks", 1).evaluations == plain


def test_a_ratio_is_clear_only_beyond_its_noise():
    def ratio(*evaluations):
        costs, base = ([Cost(n, 1, True) for n in side] for side in (evaluations, [10, 40]))
        return str(Ratio.of({"a": costs}, {"a": base}, "evaluations"))

    assert ratio(20, 80) == "**2.00 ± 0.00**"
    assert ratio(40, 40) == "2.00 ± 1.39"
    assert ratio(10, 40) == "1.00 ± 0.00"
