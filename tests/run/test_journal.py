import pytest
import torch

import torchgomea as tg
from tests.run.cases import BY_NAME, Spy, assert_same, cases, sphere
from tests.run.toy import Toy
from torchgomea.run import journal
from torchgomea.run.open_requests import OpenRequest
from torchgomea.search.requests import Points


@pytest.fixture(autouse=True)
def _never_time_for_a_snapshot(monkeypatch):
    monkeypatch.setattr(journal, "SNAPSHOT_SHARE", 0)


def logged(path):
    return [entry["answer"] for entry in torch.load(path)["working"]["answers"]]


def test_the_log_starts_anew_when_it_is_large(tmp_path):
    problem = tg.Problem(
        lambda x: (x.sum(-1), -x.new_ones(len(x), 1_000)), 2, bounds=(0, 1), constraints=1_000
    )
    path, generation = tmp_path / "state.pt", 3 * 8 * 1_001 * 8
    tg.minimize(problem, Toy(), max_evals=1_000, seed=1, checkpoint=path)
    size = sum(table.nbytes for answer in logged(path) for table in answer)
    assert 0 < size <= journal.LEAST_LOG_BYTES + generation
    resumed = tg.minimize(problem, Toy(), max_evals=1_100, checkpoint=path)
    assert_same(resumed, tg.minimize(problem, Toy(), max_evals=1_100, seed=1))


def test_an_optimizer_does_not_pile_up_small_answers(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "LEAST_LOG_BYTES", 10_000)
    optimizer = tg.Optimizer(sphere(), Toy(rows=1), seed=1)
    for _ in range(100):
        optimizer.tell(optimizer.ask().sum(-1))
    optimizer.save(tmp_path / "state.pt")
    assert len(logged(tmp_path / "state.pt")) < 25


@cases(lambda case: case.gray and case.kind != "Hybrid")  # whose descents ask for whole points
def test_terms_that_do_not_fit_are_evaluated_again(case, tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "TERM_LOG_BYTES", 0)
    path = tmp_path / "state.pt"
    for budget in (101, 203):
        before = case.minimize(checkpoint=path, max_evals=budget)
        assert None in logged(path)
    assert_same(case.minimize(checkpoint=path, max_evals=1), before)
    assert_same(case.minimize(checkpoint=path, max_evals=300), case.minimize(max_evals=300))


def test_a_black_box_is_never_evaluated_again(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "TERM_LOG_BYTES", 0)
    case, spy = BY_NAME["rv"], Spy()
    for budget in (101, 300):
        case.minimize(case.problem(spy), checkpoint=tmp_path / "state.pt", max_evals=budget)
    assert spy.evaluations == 300 + 2  # by which the function is known again


def test_answers_are_kept_on_the_host():
    class OnDevice:
        def to(self, device, copy):
            return torch.ones(1, 1, device=device)

    (log := journal.Journal({})).record(OpenRequest(0, Points(torch.zeros(2, 3))), [OnDevice()])
    assert log.answers[0]["answer"][0].device.type == "cpu"
