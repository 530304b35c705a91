"""What keeps the code right for a GPU, checked without one."""

from collections import Counter

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import torchgomea as tg
import torchgomea_problems as problems
from tests.boxes import answer, random_gray_box, task_for
from torchgomea import linkage

CASES = {
    "sum": (lambda: problems.rosenbrock(12), tg.RVGOMEA(linkage.FixedTree(4), "cma")),
    "portfolio": (lambda: problems.sphere(5).black_box(), tg.RVGOMEA()),
    "tree": (lambda: problems.zdt1(6), tg.MORVGOMEA(linkage.Tree())),
    "tchebycheff": (lambda: problems.dtlz2(8, 3), tg.MORVGOMEA(sampler="cma")),
    "long": (lambda: random_gray_box(0, "long"), tg.MORVGOMEA(population=12)),
    "additive": (lambda: random_gray_box(0, "vector-sum"), tg.MORVGOMEA()),
}


@pytest.mark.parametrize("case", CASES)
def test_no_tensor_is_made_without_a_device(case):
    make, settings = CASES[case]
    expected = tg.minimize(make(), settings, max_evals=1500, seed=0)
    with torch.device("meta"):
        result = tg.minimize(make(), settings, max_evals=1500, seed=0, device="cpu")
    assert torch.equal(result.x, expected.x)


@pytest.mark.parametrize("case", ["sum", "portfolio", "tchebycheff"])
def test_deterministic_mode_is_supported(case, device):
    make, settings = CASES[case]
    torch.use_deterministic_algorithms(True)
    try:
        runs = [tg.minimize(make(), settings, max_evals=500, seed=0, device=device) for _ in "ab"]
    finally:
        torch.use_deterministic_algorithms(False)
    assert torch.equal(runs[0].x, runs[1].x)


class Calls(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.counts = Counter()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.counts[function.overloadpacket.__name__] += 1
        return function(*args, **(kwargs or {}))


def most_calls_in_a_generation(problem, settings, monkeypatch):
    """Some branches, such as that of a lucky change, are not taken in every generation."""
    search, counts = settings.start(task_for(problem)), []
    answer(search.generation(), problem)
    for _ in range(7):
        with monkeypatch.context() as patch, Calls() as calls:
            # Reading a CPU tensor as an array is no torch call, but on a GPU it is a read-back.
            patch.setattr(torch.Tensor, "cpu", lambda t, c=calls: c.counts.update(["cpu"]) or t)
            answer(search.generation(), problem)
        reads = sum(calls.counts[name] for name in ("cpu", "nonzero", "_local_scalar_dense"))
        counts.append((calls.counts.total(), reads))
    return tuple(map(max, zip(*counts, strict=True)))


@pytest.mark.parametrize("black", [False, True])
@pytest.mark.parametrize("make", [problems.sphere, problems.zdt1])
def test_calls_and_read_backs_do_not_grow_with_the_batch(make, black, monkeypatch):
    counts = []
    for dim, population, clusters in ((10, 200, 4), (40, 600, 12)):
        problem = make(dim).black_box() if black else make(dim)
        settings = tg.RVGOMEA(population=population, width=dim)
        if problem.objectives > 1:
            settings = tg.MORVGOMEA(population=population, clusters=clusters, width=dim)
        counts.append(most_calls_in_a_generation(problem, settings, monkeypatch))
    (few_calls, few_reads), (calls, reads) = counts
    assert calls <= 1.1 * few_calls
    assert reads <= 1.1 * few_reads
