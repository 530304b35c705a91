"""The targets and the scoring of the thesis's experiments."""

import pytest

from experiments.harness import Runs
from experiments.papers.uhv_targets import BEST_VOLUMES, rosenbrock_volume
from experiments.papers.uhv_thesis import best_population, scores


def runs(evaluations, solved=30):
    return Runs({"evaluations": evaluations, "solved": seed < solved} for seed in range(30))


def test_the_search_for_a_target_finds_the_known_one():
    assert rosenbrock_volume(10, 4) == pytest.approx(BEST_VOLUMES["sphere_rosenbrock"], abs=1e-9)


def test_the_cheapest_population_that_solves_29_of_30_is_chosen_or_else_the_most_reliable():
    assert best_population({40: runs(1, 28), 80: runs(2, 29), 160: runs(3)}) == 80
    assert best_population({40: runs(1, 0), 80: runs(2, 5), 160: runs(3, 20)}) == 160


def test_a_score_sums_the_ratios_to_the_best_method_that_qualifies():
    chosen = {"a": [runs(10), runs(60)], "b": [runs(20), runs(20)], "c": [runs(1, 28), runs(20)]}
    assert scores(chosen) == {"a": 1 + 3, "b": 2 + 1, "c": None}
