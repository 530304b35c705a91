"""A member is one class and one row of priors."""

import pytest

import torchgomea as tg
from tests.run.cases import assert_same
from torchgomea.hybrid.point.board import PointMember
from torchgomea.hybrid.priors import FOR_A_POINT
from torchgomea.search.requests import Points


class Rounding(PointMember):
    name, starts_from_best = "rounding", True
    least_turn_cost = 10

    def step(self):
        x = (self.board.best_x() + self.task.normal(10, self.task.dim)).round()
        self.record.offer(x := self.task.clip(x), (yield Points(x)))


def needles(x):
    return (x - 0.2).square().sum(-1) - 9 * (x == x.round()).all(-1)


@pytest.mark.parametrize("prior", [0.5, None])
def test_a_new_member_gets_turns_counts_for_the_result_and_resumes(prior, tmp_path, monkeypatch):
    monkeypatch.setitem(FOR_A_POINT.members, Rounding, (prior,) * len(FOR_A_POINT.situations))
    problem, path = tg.Problem(needles, 3, bounds=(-4.5, 4.5)), tmp_path / "run.pt"
    for budget in (333, 1_000):
        result = tg.minimize(problem, max_evals=budget, seed=1, checkpoint=path)
    assert_same(result, tg.minimize(problem, max_evals=1_000, seed=1))
    assert (result.history["rounding_share"][-1] > 0) == (prior is not None)
    assert result.f == pytest.approx(0 if prior is None else 0.12 - 9)
