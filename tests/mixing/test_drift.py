"""Sums that a huge term has passed through."""

import shutil
from collections import Counter

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import torchgomea as tg
from tests.boxes import answer, task_for
from tests.fixtures.make import DIRECTORY
from tests.run.cases import BY_NAME, assert_true_values, quality
from torchgomea.mixing import partial
from torchgomea.mixing.acceptance import Improvement
from torchgomea.mixing.factory import MixingFactory
from torchgomea.search.requests import AllTerms


class Bench:
    """Solutions of a box of one term for each variable, which are changed by hand."""

    def __init__(self, x, term=lambda v: v[..., 0], combine=None, device="cpu"):
        x = torch.as_tensor(x, dtype=torch.float64, device=device)
        terms = tg.Terms(np.arange(x.shape[1])[:, None], term)
        self.box, self.requests = tg.GrayBox(terms, x.shape[1], combine=combine, init=(0, 1)), []
        task = task_for(self.box, device)
        mixing = MixingFactory(task, tg.linkage.Univariate()).mixing()
        self.mixer, self.schedule = mixing.mixer, mixing.schedule
        self.solutions = answer(self.mixer.evaluate(x), self.box)
        record = self.solutions.scores.f.amin(0)
        self.rule = Improvement(task, np.random.default_rng(0), record, p_accept=0)

    def offer(self, values, wave=0):
        """Try `[n, width]` values. Returns the successes."""
        values = self.solutions.x.new_tensor(values).unsqueeze(-1)
        wave = self.schedule.waves(lambda kind: values.shape[1])[wave]
        before = self.solutions.scores.f.clone()
        steps = self.mixer.mix(self.solutions, wave, values, self.rule)
        return self.rule.successes(before, answer(steps, self.box, self.requests))

    @property
    def f(self):
        return self.solutions.scores.f[:, 0].tolist()


class Calls(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.counts = Counter()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.counts[function.overloadpacket.__name__] += 1
        return function(*args, **(kwargs or {}))


@pytest.mark.parametrize("combine", [None, torch.clone])
@pytest.mark.parametrize("few", [0, 100], ids=["as-if-large", "small"])
def test_a_sum_that_falls_step_by_step_stays_true(combine, few, device, monkeypatch):
    monkeypatch.setattr(partial, "_FEW_NUMBERS", few)
    bench = Bench([[1e60] + [1.0] * 7], combine=combine, device=device)
    for power in range(58, -1, -2):
        bench.offer([[10.0**power]])
        assert bench.f == pytest.approx([10.0**power + 7], rel=1e-11)


@pytest.mark.parametrize("combine", [None, torch.clone])
def test_a_cancelled_sum_is_no_success_and_spoils_none(combine):
    bench = Bench([[1e60, 50], [5, 5]], combine=combine)
    assert bench.offer([[1], [4]]).tolist() == [[0], [1]]
    assert bench.f == [51, 9]


def test_a_change_that_only_seemed_better_is_undone():
    bench = Bench([[1e60, 7]], combine=lambda total: torch.where(total > 100, 5, total))
    bench.offer([[1]])
    assert (bench.f, bench.solutions.x.tolist()) == ([5], [[1e60, 7]])


@pytest.mark.parametrize("combine", [None, torch.clone])
def test_a_sum_that_overflows_is_never_the_best(combine):
    bench = Bench([[0, 0]], combine=combine)
    bench.offer([[-1e308, -1e308]])
    assert bench.f in ([np.inf], [-1e308])


def test_terms_that_are_not_kept_are_evaluated_anew_only_where_they_must_be():
    bench = Bench(
        [[1e60, 2, 2], [5, 2, 2]], lambda v: v.expand(-1, -1, 6_000), lambda total: total[..., 0]
    )
    bench.offer([[1], [1]])
    assert bench.f == [5, 5]
    assert [len(r) for r in bench.requests if isinstance(r, AllTerms)] == [1]


def test_long_sums_that_pass_zero_need_no_evaluation():
    random = np.random.default_rng(0)
    matrix = random.normal(size=(12, 2_000))
    wanted = torch.from_numpy(random.normal(size=12) @ matrix)
    terms = tg.Terms(np.arange(12)[:, None], torch.mul, data=[matrix])
    box = tg.GrayBox(terms, 12, combine=lambda s: (s - wanted).square().mean(-1), init=(-3, 3))
    search, seen = tg.RVGOMEA(population=10).start(task_for(box)), []
    for _ in range(9):
        answer(search.generation(), box, seen)
    # The start points, and the mean shift from the second generation of mixing on.
    assert sum(isinstance(request, AllTerms) for request in seen) == 1 + 7


def test_a_plain_sum_reads_nothing_back_within_a_wave(device):
    bench = Bench([[1e60, 1], [2, 3]], device=device)
    with Calls() as calls:
        bench.offer([[1], [1]])
    assert not calls.counts["nonzero"] + calls.counts["_local_scalar_dense"]


@pytest.mark.filterwarnings("ignore:checkpoint .* does not replay exactly")
def test_false_values_in_a_checkpoint_of_the_first_release_do_not_last(tmp_path):
    case, path = BY_NAME["mo-gray"], shutil.copy(DIRECTORY / "mo-gray.pt", tmp_path)
    saved = torch.load(path, weights_only=True)
    honest = quality(saved["best"]["f"])
    member = saved["journal"]["search"]["archive"]["solutions"]
    for table in (member["scores"]["f"], member["kept"][1], saved["best"]["f"]):
        table[0] = -1e77
    saved["carried"] = saved["best"]
    torch.save(saved, path)

    seen = []
    result = case.minimize(checkpoint=path, callback=seen.append)
    assert quality(result.f) > honest
    for report in (*seen, result):
        assert_true_values(report, case.problem())
